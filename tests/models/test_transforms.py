"""Every monotone map against its contract, and the choice among them against SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import credens as cr
from credens.distributions.quantiles import interpolate_quantiles, solve_quantiles
from credens.transforms import (
    Affine,
    Asinh,
    Bounds,
    Candidates,
    Chain,
    LogLink,
    MonotoneCubic,
    Power,
    QuadraticSpline,
)
from credens.transforms.elementary import SinhArcsinh, SoftBounds

KNOTS = np.array([1.0, 2.0, 4.0, 7.0])
# Each is defined between 0 and 10.
TRANSFORMS = [
    Affine(2, 3),
    Asinh(2, 0.5),
    Bounds(0, 10),
    *(LogLink(*ends) for ends in [(0, 10), (0, np.inf), (-np.inf, 10), (-np.inf, np.inf)]),
    SoftBounds(0, np.inf, 2.0),
    *(SinhArcsinh(power, 0.7) for power in (0, 0.25, 1)),
    *(Power(power) for power in (0, 0.3)),
    Chain((Affine(11, 2), Power(0.5, -1))),
    QuadraticSpline(KNOTS, np.array([0.2, 3, 1, 0.5])),
    MonotoneCubic(KNOTS, np.array([0, 0.5, 4, 5])),
    Chain((Bounds(0, 10), SinhArcsinh(0.5, 1), SoftBounds(0, 9, 0.1), Affine(1, 2))),
]


@pytest.mark.parametrize("transform", TRANSFORMS, ids=lambda t: type(t).__name__)
@given(seed=st.integers(0, 1000))
def test_a_transform_has_its_inverse_and_its_slope(transform, seed):
    x = np.random.default_rng(seed).uniform(0.1, 9.9, 5)
    slopes = (transform.forward(x + 1e-6) - transform.forward(x - 1e-6)) / 2e-6
    assert_allclose(transform.inverse(transform.forward(x)), x, atol=1e-5)
    assert_allclose(transform.log_slope(x), np.log(slopes), atol=1e-5)


@given(st.integers(0, 1000), st.floats(0.2, 0.9))
def test_the_best_power_is_that_of_box_and_cox(seed, power):
    x, powers = np.random.default_rng(seed).normal(5, 1, 300) ** (1 / power), np.arange(10) / 10
    best = Candidates([Power(p) for p in powers]).best(x, np.ones(len(x)))
    assert best.power == max(powers, key=lambda p: stats.boxcox_llf(p, x))


@given(st.integers(2, 70), st.floats(1e-6, 1 - 1e-6))
def test_both_inversions_of_a_cdf_give_normal_quantiles(count, level):
    means, nodes, levels = np.array([-1.0, 0.5]), np.linspace(-6, 5.5, count), np.full(2, level)
    expected, table = stats.norm.ppf(level, means), stats.norm.cdf(nodes, means[:, None])
    assert_allclose(interpolate_quantiles(nodes, table, levels), expected, atol=1e-5)
    for guess in None, np.zeros(2):
        found = solve_quantiles(lambda u, k: stats.norm.cdf(u, means[k]), levels, (-9, 9), guess)
        assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    "model", [cr.PSpline(), cr.KDE(), cr.Histogram()], ids=lambda m: type(m).__name__
)
def test_quantiles_at_the_last_levels_before_0_and_1_are_the_bounds(model):
    fit = cr.density(np.random.default_rng(0).random(60), model=model, bounds=(0, 1))
    assert_allclose(fit.ppf([5e-324, 1e-300, np.nextafter(1, 0)]), [0, 0, 1], atol=1e-9)
