"""How often the default's band holds a known density."""

import numpy as np
import pytest
from scipy import stats

import credens as cr
from benchmarks.truths import LINE, OPEN

# The mean for these truths at n = 1000 in docs/benchmarks.md. It is above 0.9 because a truth
# that is one of the default's members is nearly always covered.
DOCUMENTED = 0.925


def shares_covered(truth, rng, n=1000, replicates=14):
    """For each sample, the share of 50 quantiles of the truth at which the 90% band holds it."""
    at = np.quantile(truth.sample(40_000, rng), np.linspace(0.01, 0.99, 50))
    true = truth.pdf(at)
    bands = (cr.density(truth.sample(n, rng)).band(at) for _ in range(replicates))
    return [np.mean((lower <= true) & (true <= upper)) for lower, upper in bands]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::credens.FitWarning")
def test_the_defaults_band_is_neither_too_narrow_nor_too_wide():
    rng = np.random.default_rng(0)
    truths = {name: truth for name, truth in LINE.items() if truth.bounds == OPEN}
    shares = np.array([shares_covered(truth, rng) for truth in truths.values()])
    # The points of one band miss together, so only whole samples count as independent.
    means, errors = shares.mean(axis=1), stats.sem(shares, axis=1)
    error = np.linalg.norm(errors) / len(truths)
    assert 0.9 - 3 * error < means.mean() < DOCUMENTED + 3 * error < 1
    for name, mean, each in zip(truths, means, errors, strict=True):
        assert mean > 0.9 - 4 * each, name
