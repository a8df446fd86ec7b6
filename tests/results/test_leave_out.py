"""Leave-one-out scores of rounded, weighted and periodic rows, and of views of a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import credens as cr
from tests.support.helpers import quietly

RNG = np.random.default_rng(0)
PAIRS = RNG.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 40)
CLASSICAL = {
    "kde": {"model": cr.KDE(bandwidth=0.3)},
    "histogram": {"model": cr.Histogram(bins=14)},
}


def fixed(name, ndim):
    """Options under which a refit keeps the bandwidth and the edges."""
    return CLASSICAL[name] | {"grid": cr.Grid(limits=[(-4.5, 4.5)] * ndim, spacing="even")}


def ceiling(x):
    """No model gives rounded rows a higher likelihood than their own frequencies do."""
    counts = np.unique(x, axis=0, return_counts=True)[1]
    return counts @ np.log(counts / counts.sum())


@pytest.mark.parametrize("name", CLASSICAL)
def test_a_rounded_value_scores_its_mass_without_it(name):
    x, options = PAIRS[:, 0].round(), fixed(name, 1) | {"resolution": 1}
    masses = [
        np.diff(cr.density(np.delete(x, i), **options).cdf([x[i] - 0.5, x[i] + 0.5]))[0]
        for i in range(len(x))
    ]
    assert_allclose(cr.density(x, **options).loo().elpd_i, np.log(masses), atol=0.02)


@pytest.mark.parametrize("ndim", [1, 2])
def test_spikes_at_rounded_values_earn_nothing(ndim):
    x = np.random.default_rng(1).normal(size=(1000, ndim)).round()
    # Nor are they punished: the kernels spill little of their mass into the next class.
    assert 1.05 * ceiling(x) < cr.density(x, model=cr.KDE()).loo().elpd < ceiling(x)


@pytest.mark.parametrize("name", CLASSICAL)
def test_marginals_and_conditionals_of_classical_fits_match_refits(name):
    rows, options = PAIRS.copy(), fixed(name, 2) | {"resolution": None}
    rows[1, 0] = rows[0, 0]
    fit = cr.density(rows, **options)
    refits = [cr.density(np.delete(rows, i, axis=0), **options) for i in range(len(rows))]
    joint = np.array([each.logpdf(row) for each, row in zip(refits, rows, strict=True)])
    first = np.array(
        [each.marginal(0).logpdf(x) for each, x in zip(refits, rows[:, 0], strict=True)]
    )
    assert_allclose(fit.marginal([1, 0]).loo().elpd_i, joint)
    assert_allclose(fit.marginal(0).loo().elpd_i, first)
    assert_allclose(fit.conditional(0).loo().elpd_i, joint - first)


def test_a_weighted_row_is_left_out_whole():
    x, weights = PAIRS[:, 0], np.random.default_rng(1).lognormal(0, 1, len(PAIRS))
    kernels = stats.norm.pdf(x[:, None], x, 0.3) * (1 - np.eye(len(x)))
    scores = np.log(kernels @ weights / (weights.sum() - weights))
    loo = cr.density(x, weights=weights, model=cr.KDE(bandwidth=0.3)).loo()
    assert loo.elpd == pytest.approx(weights @ scores * weights.sum() / (weights @ weights))


@pytest.mark.parametrize("classes", [True, False])
def test_arcs_score_their_mass_across_the_seam_too(classes):
    angles = np.degrees(np.random.default_rng(0).vonmises(0.5, 2, 300))
    x = angles // 90 * 90 % 360 if classes else np.round(angles / 45) * 45 % 360
    data, width = (cr.Intervals(x, x + 90), 1) if classes else (x, 45)
    fit = cr.density(data, bounds=(0, 360), periodic=True, model=cr.LogisticGP())
    assert ceiling(x) - 10 < fit.loo().elpd + len(x) * np.log(width) < ceiling(x)
    assert stats.kstest(fit.loo_pit(), "uniform").pvalue > 0.01


def test_tied_observations_get_places_of_their_own():
    lives = np.random.default_rng(0).exponential(5, 400)
    seen = cr.Intervals(np.minimum(lives, 5), np.where(lives < 5, lives, np.inf))
    censored = quietly(seen, bounds=(0, None), model=cr.PSpline())
    values, counts = np.unique(RNG.normal(0, 2, 1000).round(), return_counts=True)
    counted = cr.density(values, counts=counts, model=cr.Gaussian())
    for fit, size in (censored, 400), (counted, 1000):
        assert len(np.unique(fit.loo_pit())) == size
        assert stats.kstest(fit.loo_pit(), "uniform").pvalue > 0.01
    assert np.abs(counted.check("loo_pit").lines[0].get_ydata()).max() < 1.63 / 1000**0.5


def test_fits_compare_only_under_the_same_limits():
    x = PAIRS[:, 0]
    near, backwards, far = (
        quietly(each, truncated=(each - reach, None), model=cr.LogisticGP())
        for each, reach in ((x, 1), (x[::-1], 1), (x, 5))
    )
    assert len(cr.compare({"near": near, "backwards": backwards})) == 2
    with pytest.raises(ValueError, match="model different things"):
        cr.compare({"near": near, "far": far})
