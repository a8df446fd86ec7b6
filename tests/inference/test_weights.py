"""Pareto smoothing, held to ArviZ's."""

import numpy as np
from arviz_stats.base import array_stats
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from credens.inference.weights import smooth_tails


@given(st.integers(0, 1000), st.integers(30, 2000), st.floats(0.01, 6))
def test_smoothing_is_that_of_arviz(seed, draws, spread):
    log_weights = np.random.default_rng(seed).normal(0, spread, (3, draws))
    theirs = array_stats.psislw(-log_weights)
    for ours, expected in zip(smooth_tails(log_weights), theirs, strict=True):
        assert_allclose(ours, expected, atol=1e-8)


def test_equal_weights_are_perfect_and_a_tied_tail_is_doubted():
    rows = np.stack([np.zeros(100), np.minimum(np.linspace(-3, 3, 100), 0)])
    smoothed, shapes = smooth_tails(rows)
    assert shapes.tolist() == [0, np.inf]
    assert_allclose(np.exp(smoothed), np.exp(rows) / np.exp(rows).sum(axis=1, keepdims=True))
