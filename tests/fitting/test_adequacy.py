"""A fit checks itself against its data, and corrects what it can."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats

import credens as cr
from tests.support.helpers import FAITHFUL, quietly


@pytest.fixture
def r():
    return np.random.default_rng(0)


@pytest.mark.parametrize("columns", [["waiting"], ["eruptions"], ["eruptions", "waiting"]])
def test_one_normal_misses_old_faithful(columns):
    with pytest.warns(cr.FitWarning, match="Try the default"):
        diagnosis = cr.density(FAITHFUL[columns], model=cr.Gaussian()).diagnose()
    assert diagnosis.converged
    assert not diagnosis.ok
    for name, misfit in zip(columns, diagnosis.misfits, strict=False):
        assert f"where {name} is between" in misfit


def test_mass_where_no_data_are_is_found_though_the_margins_are_right(r):
    x = r.normal(size=800)
    cross = pd.DataFrame({"a": x, "b": x * r.choice([-1, 1], 800) + r.normal(0, 0.03, 800)})
    (misfit,) = quietly(cross, model=cr.Gaussian()).diagnose().misfits
    assert "where no data are, as near a = " in misfit


@pytest.mark.parametrize("ndim", [1, 3])
@pytest.mark.parametrize("n", [10, 100, 3000])
def test_false_alarms_are_rare(r, n, ndim):
    samples = r.normal(size=(50, n, ndim))
    assert sum(bool(quietly(x, model=cr.Gaussian()).diagnose().misfits) for x in samples) <= 1


def test_a_misfit_too_small_to_matter_is_ignored(r):
    x = r.standard_t(15, 500_000)
    assert stats.kstest(x / x.std(), "norm").pvalue < 1e-20
    assert cr.density(x, model=cr.Gaussian()).diagnose().ok


def test_a_trend_that_is_too_stiff_for_many_cycles(r):
    t = np.arange(7300)
    y = 10 * np.sin(2 * np.pi * t / 365) + r.normal(0, 2, 7300)
    with pytest.warns(cr.FitWarning, match=r"Where x is between \d+.* and .*(above|below) the fit"):
        cr.conditional_density(y, t, model=cr.PSpline(knots=8))


def test_a_trend_that_is_too_stiff_for_many_groups(r):
    codes = np.repeat(np.arange(60), 50)
    y = r.normal(0, 3, 60)[codes] + r.normal(size=3000)
    with pytest.warns(cr.FitWarning, match=r"Where x is .*(above|below) the fit"):
        cr.conditional_density(y, codes, model=cr.PSpline(knots=8))


@pytest.mark.slow
def test_a_right_regression_seldom_raises_an_alarm(r):
    for _ in range(30):
        x = r.uniform(0, 6, 500)
        assert cr.conditional_density(np.sin(x) + r.normal(0, 0.2 + x / 10), x).diagnose().ok


@pytest.mark.slow
def test_a_margin_that_the_joint_fit_misses_is_corrected(r, tmp_path):
    scores = r.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 1500)
    x = np.column_stack([scores[:, 0] + 1.5 * np.tanh(4 * scores[:, 0]), scores[:, 1]])
    assert quietly(x, model=cr.Gaussian()).diagnose().misfits
    fit = cr.density(x, model=cr.Average([cr.Gaussian()], mend_margins=True))
    assert "missed the shape of x0," in fit.diagnose().notes[0]
    t = np.linspace(-9, 9, 721)
    joint = fit.pdf(np.stack(np.meshgrid(t, t, indexing="ij"), axis=-1))
    margin = integrate.trapezoid(joint, t)
    assert integrate.trapezoid(margin, t) == pytest.approx(1, abs=0.002)
    assert_allclose(fit.marginal(0).pdf(t), margin, atol=0.002)
    assert_allclose(fit.marginal(0).pdf_draws(t).mean(axis=0), margin, atol=0.005)
    assert stats.kstest(fit.rvs(5000, 0)[:, 0], fit.marginal(0).cdf).pvalue > 0.001
    assert stats.kstest(x[:, 0], fit.marginal(0).cdf).pvalue > 0.1
    fit.save(tmp_path / "fit.nc")
    assert_allclose(cr.load(tmp_path / "fit.nc").band(x[:3]), fit.band(x[:3]))


@pytest.mark.parametrize(
    ("ndim", "member"), [(5, "transformed mixture"), (32, "transformed normal")]
)
def test_many_bounded_and_skewed_columns(r, ndim, member):
    normal = stats.multivariate_normal(np.zeros(ndim), 0.5 + 0.5 * np.eye(ndim))
    train, test = np.exp(normal.rvs((2, 1000), r))
    fit = cr.density(train, bounds=[(0, None)] * ndim)
    assert fit.parameters["weights"] == {member: 1}
    lost = normal.logpdf(np.log(test)) - np.log(test).sum(axis=1) - fit.logpdf(test)
    assert lost.mean() / ndim < 0.02
    assert fit.pdf(-np.ones(ndim)) == 0
    assert fit.rvs(100, 0).min() > 0


def test_skewed_columns_get_a_learned_transformation(r):
    normal = stats.multivariate_normal(np.zeros(3), 0.8 + 0.2 * np.eye(3))
    train, test = np.exp(normal.rvs((2, 500), r))
    true = normal.logpdf(np.log(test)) - np.log(test).sum(axis=1)
    plain = quietly(train, model=cr.GaussianMixture())
    assert (
        (true - cr.density(train).logpdf(test)).mean() < 0.06 < (true - plain.logpdf(test)).mean()
    )


@pytest.mark.parametrize(("whole", "digits"), [(1, 3), (1, 5), (100, 0)])
def test_shares_of_a_whole_are_refused(r, whole, digits):
    shares = (whole * r.dirichlet([2, 3, 4], 500)).round(digits)
    for table in shares, np.column_stack([shares, r.normal(size=500)]):
        with pytest.raises(ValueError, match=f"x0, x1, x2 sum to {whole} .*Drop one"):
            cr.density(table)


def test_a_stuck_chain_warns(r):
    draws = r.normal(size=(4, 500))
    draws[2] = 0.3
    with pytest.warns(cr.FitWarning) as caught:
        cr.density(xr.DataArray(draws, dims=("chain", "draw")))
    assert "Chain 2 of x is stuck" in " ".join(str(warning.message) for warning in caught)


def test_quantiles_past_the_last_censoring_time_warn(r):
    lives = r.exponential(size=400)
    fit = cr.density(
        cr.Intervals(lives.clip(0, 1), np.where(lives < 1, lives, np.inf)), bounds=(0, None)
    )
    fit.ppf_band(0.3)
    for quantiles in fit.ppf, fit.ppf_band:
        with pytest.warns(cr.FitWarning, match="beyond 1, the last censoring"):
            quantiles(0.9)
