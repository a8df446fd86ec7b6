"""Inputs on which density estimators commonly fail in silence."""

import datetime as dt
import re
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import credens as cr
from credens.data.observe import observe
from tests.support.helpers import quietly, total_variation, wrong_on_purpose

FLEXIBLE = {"default": None, "gp": cr.LogisticGP(), "pspline": cr.PSpline()}
EVERY = FLEXIBLE | {
    "logspline": cr.Logspline(),
    "mixture": cr.GaussianMixture(),
    "gaussian": cr.Gaussian(),
    "histogram": cr.Histogram(),
    "kde": cr.KDE(),
    "stack": cr.Average([cr.KDE(), cr.Histogram()]),
}
flexible = pytest.mark.parametrize("model", FLEXIBLE.values(), ids=FLEXIBLE)
every = pytest.mark.parametrize("model", EVERY.values(), ids=EVERY)
Z = np.random.default_rng(0).normal(size=500)
T = np.linspace(-4, 4, 401)


@pytest.fixture
def r():
    return np.random.default_rng(0)


@flexible
def test_a_bound(model, r):
    fit = cr.density(r.exponential(size=500), bounds=(0, None), model=model)
    assert fit.cdf(0) == fit.pdf(-1e-9) == 0
    assert fit.pdf(0) == pytest.approx(1, abs=0.2)


@flexible
def test_two_bounds(model, r):
    fit = cr.density(x := r.uniform(size=2000), bounds=(0, 1), model=model)
    assert_allclose(fit.pdf([0, 0.5, 1]), 1, atol=0.15)
    with pytest.raises(ValueError, match="2 of the values"):
        cr.density([*x, 1.1, -3], bounds=(0, 1), model=model)


@flexible
def test_a_far_bound(model, r):
    x = r.normal(10, 0.1, 100)
    fits = (cr.density(x, bounds=bounds, model=model) for bounds in (None, (0, None)))
    assert total_variation(*fits, 10 + T / 8) < 0.02


@flexible
def test_no_bound(model):
    tail = cr.density(Z, model=model).logpdf([5, 10, 50])
    assert np.isfinite(tail).all()
    assert (np.diff(tail) < 0).all()


@flexible
def test_an_outlier(model):
    assert quietly([*Z, 1e6], model=model).pdf(0) == pytest.approx(0.4, abs=0.06)


@flexible
def test_heavy_tails(model, r):
    assert cr.density(r.standard_cauchy(2000), model=model).pdf(0) == pytest.approx(0.32, abs=0.05)


@flexible
def test_many_decades(model, r):
    fit, levels = (
        cr.density(r.lognormal(0, 2, 1000), bounds=(0, None), model=model),
        np.arange(1, 10) / 10,
    )
    assert_allclose(np.log(fit.ppf(levels)), stats.norm(0, 2).ppf(levels), atol=0.3)


@flexible
def test_rounding(model, r):
    fit = cr.density(np.round(r.normal(0, 2, 5000)), model=model)
    assert_allclose(fit.pdf([0, 0.5]), stats.norm(0, 2).pdf([0, 0.5]), atol=0.012)
    assert "rounded to a step of 1\n" in repr(fit)


@flexible
def test_a_spike(model, r):
    spending = r.lognormal(3, 1, 500) * (r.random(500) > 0.3)
    for x, value, bounds in (
        ([3.0] * 40 + [4, 6, 9], 3, None),
        (spending, 0, (0, None)),
        (spending.round(), 0, None),
    ):
        if model is None:
            fit = cr.density(x, bounds=bounds)
            assert fit.pmf(value) == pytest.approx(np.mean(np.equal(x, value)), abs=0.03)
        else:
            with pytest.warns(cr.FitWarning) as caught:
                fit = cr.density(x, model=model, bounds=bounds)
            assert f"repeats of {value}." in str(caught[0].message)
        assert np.isfinite(fit.logpdf(x)).all()


@every
@pytest.mark.parametrize(
    ("x", "cause"),
    [
        ([2.5] * 20, "are equal"),
        ([], "at least 2"),
        ([1.0], "at least 2"),
        (np.column_stack([Z, 2 * Z]), "x0, x1 are collinear"),
        ([*Z, np.nan, np.inf], "2 of 502"),
        (np.ma.masked_greater(Z, 2), "of 500 rows"),
        (pd.Series([1, 2, pd.NA], dtype="Int64"), "1 of 3"),
        (pl.Series([1, 2, None]), "1 of 3"),
    ],
)
def test_refusals(model, x, cause):
    with pytest.raises(ValueError, match=cause):
        cr.density(x, model=model)


@flexible
def test_four_values_give_wide_bands(model):
    lower, upper = quietly([0.0, 1.0, 1.0, 5.0], model=model).band(1.0)
    assert upper > 2 * lower


@every
def test_units_order_and_missing_values_do_not_matter(model):
    expected = cr.density(Z, model=model).pdf
    for shift, scale, x in [
        (0, 1e-9, Z * 1e-9),
        (1e12, 1, Z + 1e12),
        (0, 1, Z.astype(np.float32)[::-1]),
        (0, 1e7, (Z * 1e7).astype(int)),
        (0, 1, [np.nan, *Z, np.inf]),
    ]:
        found = cr.density(x, model=model, missing="drop").pdf(shift + scale * T) * scale
        assert total_variation(expected, lambda _, found=found: found, T) < 0.01


@every
def test_counts_equal_repeats_and_zero_weights_absence(model, r):
    x, counts = Z[:200], r.integers(0, 4, 200)
    repeated, counted = (
        quietly(np.repeat(x, counts), model=model),
        quietly(x, counts=counts, model=model),
    )
    assert_array_equal(repeated.pdf(T), counted.pdf(T))
    weighted = quietly([*x, 1e3], weights=[*counts, 0], model=model)
    assert_array_equal(weighted.pdf(T), quietly(x, weights=counts, model=model).pdf(T))


@flexible
def test_weights(model, r):
    x = r.uniform(-4, 4, 2000)
    weights = np.exp(-(x**2) / 2)
    fit = cr.density(x, weights=weights, model=model)
    assert total_variation(fit, stats.norm, T) < 0.04
    assert stats.kstest(fit.rvs(5000, 0), "norm").statistic < 0.04
    assert total_variation(fit, cr.density(x, weights=weights * 1e-200, model=model), T) < 0.003
    size = round(weights.sum() ** 2 / (weights @ weights))
    assert f"effective {size}" in repr(fit)
    assert fit.functional("mean").std() == pytest.approx(size**-0.5, rel=0.15)


@pytest.mark.parametrize("model", [*FLEXIBLE.values(), cr.KDE()], ids=[*FLEXIBLE, "kde"])
def test_a_circle(model, r):
    fit = cr.density(r.vonmises(np.pi, 4, 500), bounds=(-np.pi, np.pi), periodic=True, model=model)
    assert fit.pdf(np.pi) == pytest.approx(0.77, abs=0.07)
    assert fit.pdf(np.pi) == pytest.approx(fit.pdf(-np.pi), rel=1e-3)
    assert np.median(fit.functional("n_modes")) == 1


def test_whole_hours_wrap_round_the_clock(r):
    hours = np.round(r.vonmises(0, 2, 4000) * 12 / np.pi) % 24
    fit, t = cr.density(hours, bounds=(0, 24), periodic=True), np.linspace(0, 24, 241)
    assert total_variation(fit, stats.vonmises(2, scale=12 / np.pi), t) < 0.025


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        pd.Series,
        pl.Series,
        np.ndarray.tolist,
        lambda d: pd.Series(d).dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"),
    ],
)
@pytest.mark.filterwarnings("ignore:x is in the time zone")
def test_dates(wrap):
    middle = np.datetime64("2020-06-01", "us")
    fit = cr.density(
        wrap(middle + (Z * 864e9).astype("timedelta64[us]")), bounds=(dt.date(2019, 1, 1), None)
    )
    assert abs(fit.ppf(0.5) - middle) < np.timedelta64(2, "D")
    assert fit.pdf(middle) == fit.pdf(dt.datetime(2020, 6, 1)) == pytest.approx(0.04, rel=0.1)
    assert fit.rvs(2, 0).dtype.kind == "M"
    assert "measured in days" in repr(fit)
    assert "Jun" in [label.get_text() for label in fit.plot().get_xticklabels()]


def test_durations_and_dates_as_covariates(r):
    days = np.datetime64("2020-01-01") + np.arange(200)
    waits = pd.to_timedelta(60 + np.arange(200) + 5 * Z[:200], unit="min")
    assert "measured in seconds" in repr(cr.density(waits))
    median = cr.conditional_density(waits, given=days).ppf(0.5, days[100])
    assert abs(median - np.timedelta64(160, "m")) < np.timedelta64(3, "m")


@every
def test_one_distribution(model):
    fit, t, levels = (
        cr.density(Z, model=model),
        np.linspace(-9, 9, 20001),
        np.array([1e-4, 0.3, 0.999]),
    )
    assert np.trapezoid(fit.pdf(t), t) == pytest.approx(1, abs=1e-3)
    assert_allclose(fit.cdf(fit.ppf(levels)), levels, atol=1e-8)
    assert stats.kstest(fit.rvs(5000, 0), fit.cdf).pvalue > 0.001
    assert total_variation(fit, lambda t: fit.pdf_draws(t).mean(axis=0), T) < 0.005
    points = np.array([[1.0, np.nan], [-np.inf, -1e300]])
    for method in fit.pdf, fit.logpdf, fit.cdf, fit.outlier_score, lambda t: fit.band(t)[1]:
        assert_array_equal(np.isnan(method(points)), np.isnan(points))
        assert method(1.0) == pytest.approx(method(points)[0, 0], rel=1e-5)
    if not isinstance(model, cr.Histogram):  # whose score leaves out the point's whole bin
        assert fit.outlier_score(1.96) == pytest.approx(0.95, abs=0.04)
    higher = fit.pdf(fit.rvs(20_000, 0)) > fit.pdf(1.96) * (1 + 1e-9)
    assert fit.outlier_score(1.96) == pytest.approx(higher.mean(), abs=0.01)


@flexible
def test_a_gap(model, r):
    fit = quietly(np.r_[r.normal(-6, 1, 50), r.normal(6, 1, 50)], model=model)
    assert 0 < fit.band(0.0)[1] < 0.02


def test_large_n_is_not_copied(r):
    x = r.normal(size=4 * 10**6).astype(np.float32)
    cr.density(Z)
    tracemalloc.start()
    observations = observe(x)[0]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 2
    assert observations.n == len(x)
    assert total_variation(cr.density(x), stats.norm, T) < 0.002


def test_too_many_dimensions(r):
    x = r.normal(size=(300, 6))
    assert cr.density(x).logpdf(x).mean() == pytest.approx(-3 * np.log(2 * np.pi * np.e), abs=0.2)
    with pytest.raises(ValueError, match=r"GaussianMixture.*embed"):
        cr.density(x, model=cr.PSpline())


def test_names_reach_the_result(r):
    values = r.normal(size=(50, 2))
    frame = pd.DataFrame(values, columns=["a", "b"])
    for data in (
        frame,
        pl.from_pandas(frame),
        xr.DataArray(frame),
        frame.to_xarray(),
        frame.to_dict("list"),
    ):
        assert cr.density(data, model=cr.Gaussian()).names == ("a", "b")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"counts": [1, 2.5, 1]}, "whole numbers"),
        ({"weights": [1, -1, 1]}, "negative"),
        ({"weights": [1, 1]}, "x has 3 rows but weights has 2"),
        ({"weights": [1, 1, 1], "counts": [1, 1, 1]}, "not both"),
        ({"weights": [1, 1e-9, 1e-9]}, "effective observations"),
        ({"periodic": True}, "both ends"),
        ({"resolution": -1}, "positive"),
        ({"bounds": (0, None), "model": cr.Gaussian()}, "cannot honour bounds or truncation. Use"),
        ({"bounds": (0, 9), "periodic": True, "model": cr.Logspline()}, "no periodic form. Use"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ValueError, match=cause):
        cr.density([1.0, 2.0, 4.0], **options)


@settings(max_examples=10)
@given(st.integers(0, 999), st.floats(-1e4, 1e4), st.floats(1e-3, 1e6))
def test_a_change_of_units_and_order_moves_the_curve(seed, shift, scale):
    x = np.random.default_rng(seed).gamma(3, size=60)
    t, moved = np.linspace(-1, 12, 200), quietly(shift + scale * x[::-1], bounds=(None, None))
    assert (
        total_variation(
            quietly(x, bounds=(None, None)), lambda t: scale * moved.pdf(shift + scale * t), t
        )
        < 0.02
    )


@pytest.mark.slow
@settings(max_examples=60)
@example([0.0, 0.0, 2e8, 1e-300], "default")
@example([0.0, 1.0, 1e-300], "default")
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.floats(-5, 5), max_size=12),
    st.sampled_from(list(EVERY)),
)
def test_finite_input_gives_a_proper_density_or_a_value_error(x, name):
    try:
        fit = quietly(x, model=EVERY[name])
    except ValueError as error:
        message = str(error)
    else:
        quantiles = fit.ppf([0.01, 0.5, 0.99])
        assert np.isfinite(quantiles).all()
        assert (np.diff(quantiles) >= 0).all()
        assert np.isfinite(fit.pdf(x)).all()
        # Tails that are powers may leave a little mass beyond the largest float.
        assert_allclose(fit.cdf([-1e308, 1e308]), [0, 1], atol=0.01)
        return
    assert any(word in message for word in ("at least", "equal", "floating point", "last digits"))


@pytest.mark.parametrize("ndim", [2, 3])
@pytest.mark.parametrize(
    "model", [None, cr.LogisticGP(), cr.PSpline(knots=4), cr.GaussianMixture(), cr.KDE()], ids=str
)
def test_bounds_that_the_data_reach_in_several_dimensions(model, ndim):
    x = np.random.default_rng(0).random((400, ndim))
    fit = quietly(x, model=model, bounds=[(0, 1)] * ndim, grid=cr.Grid(8))
    densities = fit.pdf(np.random.default_rng(1).random((4000, ndim)))
    assert densities.mean() == pytest.approx(1, abs=4 * stats.sem(densities))
    assert_allclose(fit.marginal(0).cdf([0, 0.5, 1]), [0, np.mean(x[:, 0] < 0.5), 1], atol=0.05)
    assert np.isfinite(fit.band(np.zeros(ndim))).all()
    assert ((fit.rvs(100, 0) >= 0) & (fit.rvs(100, 0) <= 1)).all()


def test_values_rounded_twice_give_no_comb():
    x = np.round(np.round(np.random.default_rng(0).normal(68, 3, 4000)) * 2.54, 1)
    assert_allclose(cr.density(x).pdf([172.7, 174]), 0.052, atol=0.004)


def test_a_density_without_limit_at_its_bound():
    x, t = np.random.default_rng(0).gamma(0.3, size=5000), [1e-6, 1e-3, 1]
    assert_allclose(cr.density(x, bounds=(0, None)).cdf(t), stats.gamma.cdf(t, 0.3), rtol=0.2)


def test_one_far_row_is_not_collinearity():
    x = np.random.default_rng(0).normal(size=(400, 2))
    x[0] = 1e7
    assert quietly(x, model=cr.GaussianMixture()).pdf([0, 0]) == pytest.approx(0.159, abs=0.02)


def test_a_moment_that_the_tails_decide_warns():
    fit = cr.density(np.r_[np.random.default_rng(0).normal(size=500), 1e6])
    with pytest.warns(cr.FitWarning, match="tails beyond the data"):
        fit.functional("mean")


def test_moments_on_a_circle():
    x = np.random.default_rng(0).vonmises(0, 8, 500) % (2 * np.pi)
    fit = cr.density(x, bounds=(0, 2 * np.pi), periodic=True)
    assert np.cos(fit.functional("mean").mean() - stats.circmean(x)) > 0.999
    assert fit.functional("sd").mean() == pytest.approx(stats.circstd(x), abs=0.02)


@pytest.mark.slow
def test_a_table_of_millions():
    edges, counts = np.array([0, 10, 25, 50, 100, 200, np.inf]), np.array([7, 15, 28, 38, 26, 11])
    fit = quietly(cr.Intervals(edges[:-1], edges[1:]), counts=counts * 1e6, bounds=(0, None))
    assert_allclose(fit.cdf(edges[1:]), counts.cumsum() / counts.sum(), atol=0.003)


@pytest.mark.parametrize("n", [2005, 10_000])
def test_a_narrow_far_cluster_is_resolved_or_reported(n):
    x = np.random.default_rng(0).normal(size=n) + 1000 * (np.arange(n) % 5 == 0)
    assert cr.density(x).pdf(1000) == pytest.approx(0.2 * stats.norm.pdf(0), rel=0.15)
    with pytest.warns(cr.FitWarning) as caught:
        cr.density(x, model=cr.PSpline())
    assert any("more cells" in str(warning.message) for warning in caught)


def test_a_ridge_in_more_rows_than_are_kept():
    rows = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.99], [0.99, 1]], 140_000)
    fit = cr.density(rows, model=cr.GaussianMixture(n_components=1))
    assert fit.pdf([0, 0]) == pytest.approx(1 / (2 * np.pi * (1 - 0.99**2) ** 0.5), rel=0.02)


def test_a_ridge_that_is_finer_than_the_bins_is_fitted_on_a_sample():
    truth = 0.999 + 0.001 * np.eye(4)
    rows = np.random.default_rng(0).multivariate_normal(np.zeros(4), truth, 1_100_000)
    with pytest.warns(cr.FitWarning, match="uses one row in"):
        found = cr.density(rows, model=cr.Gaussian()).parameters["covariance"]
    assert np.linalg.eigvalsh(found)[0] == pytest.approx(0.001, rel=0.02)


def test_a_long_column_that_is_constant_or_nearly():
    x = np.zeros(400_000)
    with pytest.raises(ValueError, match="are equal"):
        cr.density(x)
    x[7] = 1
    # Laplace's rule of succession. Had the one been missed, it would be half of this.
    assert cr.density(x, model=cr.Bernoulli()).pdf(1) == pytest.approx(2 / (len(x) + 2))


@wrong_on_purpose
def test_a_spike_in_interleaved_rows_is_seen():
    x = np.random.default_rng(0).normal(5, 1, 200_000)
    x[1::4] = 0
    with pytest.warns(cr.FitWarning, match="25% of the values"):
        cr.density(x, model=cr.Gaussian())


@pytest.mark.parametrize("step", [7, np.int64(7), np.float32(7), np.timedelta64(7, "D")])
def test_a_rounding_step_for_dates_is_in_days(step):
    days = np.datetime64("2024-06-01") + 7 * np.arange(30)
    assert observe(days, resolution=step)[0].variables[0].resolution == 7


def test_points_and_the_summary_go_round_the_circle(r):
    fit = cr.density(r.vonmises(0, 3, 500) % (2 * np.pi), bounds=(0, 2 * np.pi), periodic=True)
    assert fit.pdf(-0.1) == pytest.approx(stats.vonmises.pdf(-0.1, 3), abs=0.06)
    assert_allclose(fit.band(-0.1), fit.band(2 * np.pi - 0.1))
    shown = np.array(re.search(r"5% (\S+), median (\S+), 95% (\S+)", repr(fit)).groups(), float)
    assert_allclose(np.sin(shown), np.sin(stats.vonmises.ppf([0.05, 0.5, 0.95], 3)), atol=0.08)


def test_single_precision_at_a_bound():
    fit = cr.density(np.float32([0, 0.1, 0.2, 0.3]), bounds=(0, 0.3))
    assert fit.cdf(0.3) == 1
    with pytest.raises(ValueError, match="outside the bounds"):
        cr.density(np.float32([0, 0.1, 0.2, 0.30001]), bounds=(0, 0.3))


@pytest.mark.parametrize(
    "wrap", [pd.Categorical, pd.Series, pd.IntervalIndex, lambda c: pd.DataFrame({"x": c})]
)
def test_brackets_are_intervals(wrap):
    brackets = pd.cut(Z, [-np.inf, -1, 0, 0.5, 1, np.inf])
    ends = pd.IntervalIndex(brackets)
    expected = observe(cr.Intervals(ends.left, ends.right))[0]
    assert_allclose(observe(wrap(brackets))[0].boxes, expected.boxes)


@pytest.mark.parametrize("wrap", [pd.Series, pl.from_pandas, pd.DatetimeIndex])
def test_times_are_shown_in_their_own_zone(wrap, tmp_path):
    noon = pd.Timestamp("2024-03-01 12:00", tz="Asia/Tokyo")
    times = pd.Series(noon + pd.to_timedelta(np.r_[Z, -Z], "h")).dt.as_unit("us")
    cr.density(wrap(times), model=cr.Gaussian()).save(tmp_path / "fit.nc")
    fit = cr.load(tmp_path / "fit.nc")
    assert re.search("median 2024-03-01 1(2:00|1:59)", repr(fit))
    assert "shown in Asia/Tokyo" in repr(fit)
    ax = fit.plot()
    ax.figure.canvas.draw()
    assert "Asia/Tokyo" in ax.get_xlabel()
    assert "12:00" in [label.get_text() for label in ax.get_xticklabels()]
    assert abs(fit.ppf(0.5) - np.datetime64("2024-03-01T03:00")) < np.timedelta64(1, "m")
    assert fit.cdf(noon) == pytest.approx(0.5, abs=0.01)
    with pytest.warns(cr.FitWarning, match="these times have none"):
        fit.cdf(np.datetime64("2024-03-01T12:00"))
