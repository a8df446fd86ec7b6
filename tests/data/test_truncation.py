"""Truncation, against the product-limit estimate with late entry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import credens as cr

RNG = np.random.default_rng(0)
LIVES, ENTRY = 5 * RNG.weibull(2, 3000), RNG.uniform(-1, 6, 3000).clip(0)
LIVES, ENTRY = LIVES[LIVES > ENTRY], ENTRY[LIVES > ENTRY]
TIMES = np.array([2.0, 3.0, 4.16, 6.0, 8.0])


def kaplan_meier(entry, end, died):
    """The cdf at TIMES, and Greenwood's standard errors."""
    deaths = np.sort(end[died])
    at_risk = ((entry < deaths[:, None]) & (deaths[:, None] <= end)).sum(axis=1)
    index = np.searchsorted(deaths, TIMES, "right") - 1
    survival = np.cumprod(1 - 1 / at_risk)[index]
    return 1 - survival, survival * np.sqrt(np.cumsum(1 / (at_risk * (at_risk - 1 + 1e-9))))[index]


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, cr.PSpline()])
@pytest.mark.parametrize("followed", [np.inf, 4])
def test_late_entry_agrees_with_kaplan_meier(model, followed):
    end, died = np.minimum(LIVES, ENTRY + followed), ENTRY + followed > LIVES
    fit = cr.density(
        cr.Intervals(end, np.where(died, end, np.inf)), truncated=(ENTRY, None), model=model
    )
    cdf, errors = kaplan_meier(ENTRY, end, died)
    assert (np.abs(fit.cdf(TIMES) - cdf) < 1.5 * errors).all()
    assert_allclose(fit.cdf_draws(TIMES).std(axis=0), errors, rtol=0.4)
    assert fit.ppf(0.5) == pytest.approx(4.16, abs=0.2)


def test_checks_and_scores_are_within_each_rows_window(tmp_path):
    x, entry = LIVES[:400].copy(), ENTRY[:400]
    x[5] = np.nan
    fit = cr.density(x, truncated=(entry, None), model=cr.PSpline(), missing="drop")
    x, entry = np.delete(x, 5), np.delete(entry, 5)
    assert_allclose(
        fit.loo().elpd_i.mean(), np.log(fit.pdf(x) / (1 - fit.cdf(entry))).mean(), atol=0.03
    )
    assert stats.kstest(fit.loo_pit(), "uniform").pvalue > 0.05
    assert (fit.to_datatree()["posterior_predictive"]["x"] > entry - 0.01).all()
    fit.save(tmp_path / "fit.nc")
    assert cr.load(tmp_path / "fit.nc").loo().elpd == fit.loo().elpd


def test_one_window_for_all_rows_is_a_bound_and_says_so():
    x = LIVES[LIVES > 3]
    fit = cr.density(x, truncated=(3, None), model=cr.PSpline())
    assert fit.pdf(4) == cr.density(x, bounds=(3, None), model=cr.PSpline()).pdf(4)
    assert "No value below 3 could have been seen" in repr(fit)


def test_counts_that_were_seen_only_from_some_number_up():
    x, least = RNG.poisson(3, 4000), RNG.integers(0, 5, 4000)
    fit = cr.density(x[x >= least], truncated=(least[x >= least], None))
    assert_allclose(fit.pmf(range(6)), stats.poisson.pmf(range(6), 3), atol=0.02)


@pytest.mark.parametrize(
    ("truncated", "options", "cause"),
    [
        ((ENTRY + 1, None), {}, "could not have been seen"),
        ((ENTRY[:5], None), {}, "one limit for every"),
        (ENTRY, {}, "must be a pair"),
        ((9, 2), {}, "below the upper"),
        ((ENTRY, None), {"model": cr.KDE()}, "cannot allow for truncation"),
    ],
)
def test_bad_limits_are_refused(truncated, options, cause):
    with pytest.raises(ValueError, match=cause):
        cr.density(LIVES, truncated=truncated, **options)
