"""The GP-LVM on columns as they come, and on many rows."""

from dataclasses import replace
from itertools import product

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import credens as cr
from credens.models.gplvm.checking import read_table
from credens.models.gplvm.collapsed import inducing_bound
from credens.models.gplvm.declaration import declare
from tests.support.helpers import central_differences


def curve(n, seed, noise=0.15, columns=5):
    rng = np.random.default_rng(seed)
    t = rng.normal(size=n)
    return t, np.sin(t[:, None] + np.arange(columns)) + rng.normal(0, noise, (n, columns))


def table(n, seed):
    t, rows = curve(n, seed, columns=3)
    kind = np.array(["low", "mid", "top"])[np.digitize(t, [-0.5, 0.5])]
    return pd.DataFrame(rows * [1, 1e3, 1e-3], columns=list("abc")).assign(kind=kind, on=t > 0)


@pytest.fixture(scope="module")
def mixed():
    return cr.embed(table(150, 0), 1, standardise=True, n_inducing=15)


def test_standardising_makes_units_irrelevant():
    rows, units = curve(60, 0)[1], np.array([1, 1024, 1 / 1024, 1, 2])
    first, second = (cr.embed(data, 1, standardise=True) for data in (rows, rows * units))
    assert_allclose(first.latent, second.latent, atol=1e-6)
    assert_allclose(first.logpdf(rows), second.logpdf(rows * units) + np.log(2), atol=1e-4)


def test_each_column_gets_its_own_noise():
    noise = np.array([0.1, 0.1, 0.1, 0.2, 0.3, 0.6])
    fit = cr.embed(curve(400, 0, noise, 6)[1], 1, model=cr.GPLVM(noise="column"), n_inducing=15)
    assert_allclose([fit.parameters[f"noise_y{j}"] for j in range(3, 6)], noise[3:], rtol=0.15)


def test_the_bound_with_a_noise_for_each_column_is_the_declared_density_and_has_its_gradient():
    rows = np.where(np.eye(12, 5), np.nan, curve(12, 0)[1])
    problem = cr.GPLVM(noise="column").bind(read_table(rows), 1)
    hyper = problem.covariance.hyperparameters.starts[0] + np.linspace(-0.5, 0.5, 8)
    latent, kernel = np.linspace(-3, 3, 12)[:, None], problem.covariance.at(hyper)

    def bound(free):
        return inducing_bound(problem, problem.covariance.at(free), latent, latent)

    exact = sum(
        stats.multivariate_normal(
            cov=kernel.between(latent[seen], latent[seen]) + noise * np.eye(11)
        ).logpdf(y[seen])
        for y, seen, noise in zip(problem.values.T, problem.seen.T, kernel.noise, strict=True)
    )
    assert bound(hyper)[0] == pytest.approx(exact, abs=0.01)
    assert_allclose(bound(hyper)[-1], central_differences(lambda h: bound(h)[0], hyper), atol=1e-4)

    prior, model = problem.covariance.hyperparameters, declare(problem)
    point = {f"{member.name}_log__": h for member, h in zip(prior.free, hyper, strict=True)}
    declared = model.compile_logp(mode="FAST_COMPILE")(point | {"latent": latent})
    log_prior = prior.log_prior(hyper) + stats.norm.logpdf(latent).sum()
    assert declared == pytest.approx(exact + log_prior)
    assert declared == pytest.approx(bound(hyper)[0] + log_prior, abs=0.01)


def test_labels_are_predicted_and_their_probabilities_sum_to_one(mixed, tmp_path):
    new = table(100, 1)
    guessed = mixed.impute(new.assign(kind=None, on=None))
    assert (guessed[:, 3:] == new[["kind", "on"]].to_numpy()).mean() > 0.8
    each = pd.DataFrame(product(["low", "mid", "top"], [False, True]), columns=["kind", "on"])
    each = each.assign(a=np.nan, b=np.nan, c=np.nan)
    assert np.exp(mixed.logpdf(each)).sum() == pytest.approx(1, abs=0.03)
    mixed.save(tmp_path / "fit.nc")
    assert_allclose(cr.load(tmp_path / "fit.nc").logpdf(new), mixed.logpdf(new))
    model = mixed.pymc_model()
    assert {"process", "noise_kind", "noise_on", "noise"} <= {rv.name for rv in model.free_RVs}
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(model.initial_point(0)))
    with pytest.raises(ValueError, match="kind has the label 'other'"):
        mixed.transform(new.assign(kind="other"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "inducing", "variational", "ivm"])
def test_the_corrected_noise_is_about_the_best_for_new_rows(method):
    """With a spare component, the points soak up noise."""
    fit, new = cr.embed(curve(120, 0)[1], 2, method=method, n_inducing=30), curve(300, 1)[1]
    others = (replace(fit._embedded, known_inflation=factor) for factor in (1, 1.5, 2, 3, 5))
    assert fit.logpdf(new).mean() > max(other.integrate(new)[0].mean() for other in others) - 0.1


def test_dask_rows_are_placed_and_imputed_lazily(mixed):
    new = table(20, 1).assign(a=np.nan)
    assert_allclose(mixed.transform(dd.from_pandas(new, 3)).compute(), mixed.transform(new))
    plain, rows = cr.embed(curve(40, 0)[1], 1), np.where(np.eye(9, 5), np.nan, curve(9, 1)[1])
    assert_allclose(plain.impute(da.from_array(rows, (4, 2))).compute(), plain.impute(rows))


def test_rows_beyond_the_subset_are_placed_in_order():
    t, rows = curve(7000, 0, columns=8)
    fit = cr.embed(rows, 1, n_inducing=15)
    assert abs(stats.spearmanr(t, fit.latent[:, 0]).statistic) > 0.97


def test_the_plot_explains_itself(mixed):
    ax = mixed.plot([f"_{k % 25}" for k in range(150)], uncertainty=True, ax=Figure().subplots())
    assert len(ax.get_legend().get_texts()) == 25
    assert "Shading" in ax.get_title()
    days = pd.Series(pd.date_range("2024-01-01", periods=150), name="day")
    assert mixed.plot(days, ax=Figure().subplots()).figure.axes[1].get_ylabel() == "day"
