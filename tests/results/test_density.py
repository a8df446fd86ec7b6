import dataclasses
import pickle
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import credens as cr
from tests.support.helpers import FAITHFUL, GALAXY, total_variation

R = np.random.default_rng(0)
Z = R.normal(size=500)
GP = cr.LogisticGP()
FITS = {
    "open": lambda: cr.density(GALAXY, model=GP),
    "coarse": lambda: cr.density(Z, model=GP, grid=cr.Grid(12)),
    "tight": lambda: cr.density(
        np.tanh(Z), model=GP, grid=cr.Grid(limits=(-1, 1)), bounds=(-1.01, None)
    ),
    "bounded": lambda: cr.density(stats.norm.cdf(Z), model=GP, bounds=(0, 1)),
    "heavy": lambda: cr.density(stats.t(2).ppf(stats.norm.cdf(Z)), model=GP),
    "marginal": lambda: cr.density(FAITHFUL, model=GP, grid=cr.Grid(20)).marginal("waiting"),
}


@pytest.fixture(scope="module", params=FITS)
def fit(request):
    return FITS[request.param]()


@pytest.fixture(scope="module")
def normal():
    return cr.density(Z, model=GP)


@pytest.fixture(scope="module")
def joint():
    return cr.density(FAITHFUL, model=GP, grid=cr.Grid(24))


def test_pdf_cdf_ppf_and_rvs_describe_one_distribution(fit):
    levels = np.r_[
        tail := np.geomspace(1e-7, 5e-4, 20), np.linspace(0.001, 0.999, 200), 1 - tail[::-1]
    ]
    edges = fit.ppf(levels)
    assert_allclose(fit.cdf(edges), levels, atol=1e-10)
    t = np.linspace(edges[:-1], edges[1:], 2001)
    assert_allclose(np.trapezoid(fit.pdf(t), t, axis=0), np.diff(levels), atol=2e-5)
    assert stats.kstest(fit.rvs(50_000, random_state=0), fit.cdf).pvalue > 1e-3


def test_the_density_is_the_mean_of_its_draws(fit):
    t = fit.ppf(np.linspace(0.02, 0.98, 30))
    assert_allclose(fit.pdf_draws(t).mean(axis=0), fit.pdf(t), rtol=0.01)


def test_bands_hold_the_stated_share_of_draws(fit):
    t = fit.ppf(np.linspace(0.02, 0.98, 30))
    draws = fit.pdf_draws(t)
    lower, upper = fit.band(t, 0.8)
    assert_allclose(((lower <= draws) & (draws <= upper)).mean(axis=0), 0.8, atol=0.02)
    lower, upper = fit.band(t, 0.8, simultaneous=True)
    assert ((lower <= draws) & (draws <= upper)).all(axis=1).mean() == pytest.approx(
        0.81, abs=0.011
    )


def test_evaluation_keeps_shape_order_and_nan(fit):
    t = fit.ppf([[0.9, 0.1, np.nan], [0.5, 0.3, 0.7]])
    for method in (fit.pdf, fit.logpdf, fit.cdf, fit.outlier_score, lambda t: fit.band(t)[0]):
        values = method(t)
        assert_array_equal(np.isnan(values), np.isnan(t))
        assert isinstance(method(t[1, 1]), float)
        assert method(t[1, 1]) == pytest.approx(values[1, 1])
        assert method([]).shape == (0,)
    assert fit.pdf([-np.inf, np.inf]).tolist() == [0, 0]
    assert fit.cdf([-np.inf, np.inf]).tolist() == [0, 1]
    assert fit.rvs((2, 3)).shape == (2, 3)
    assert isinstance(fit.rvs(), float)


def test_a_coarse_grid_gives_a_smooth_and_unbiased_curve():
    x = np.random.default_rng(1).normal(size=200_000)
    fit = cr.density(x, model=GP, grid=cr.Grid(20))
    t = np.linspace(-4, 4, 4001)
    assert total_variation(fit, stats.norm.pdf, t) < 0.004
    assert np.abs(np.diff(fit.pdf(t), 2)).max() / np.diff(t)[0] ** 2 < 0.5


def test_tails_fall_beyond_the_grid_and_stop_at_bounds(normal):
    for side in (-1, 1):
        tail = normal.logpdf(side * np.array([3, 5, 10, 50, 1e6]))
        assert np.isfinite(tail).all()
        assert (np.diff(tail) < 0).all()
    bounded = FITS["bounded"]()
    assert bounded.pdf([-1e-9, 1 + 1e-9]).tolist() == [0, 0]
    assert bounded.pdf([0, 1]) == pytest.approx([1, 1], abs=0.3)
    assert bounded.ppf([0, 1]).tolist() == [0, 1]


def test_functionals_match_the_normal_theory(normal):
    mean = normal.functional("mean")
    assert mean.mean() == pytest.approx(Z.mean(), abs=0.005)
    assert mean.std() == pytest.approx(Z.std() / np.sqrt(500), rel=0.1)
    assert normal.functional("sd").mean() == pytest.approx(Z.std(), rel=0.01)
    assert normal.functional("entropy").mean() == pytest.approx(
        stats.norm(0, Z.std()).entropy(), abs=0.01
    )
    assert np.median(normal.functional("n_modes")) == 1
    assert_allclose(normal.functional(lambda t, pdf: np.trapezoid(t * pdf, t)), mean, atol=1e-3)
    assert normal.outlier_score([Z.mean() + 1.96 * Z.std(), 50]) == pytest.approx(
        [0.95, 1], abs=0.02
    )


def test_a_marginal_is_the_integral_of_the_joint_density(joint):
    waiting, eruptions = np.linspace(0, 140, 2000), np.array([2.0, 3.1, 4.4])
    points = np.stack(np.broadcast_arrays(eruptions[:, None], waiting), axis=-1)
    assert_allclose(
        np.trapezoid(joint.pdf(points), waiting), joint.marginal(0).pdf(eruptions), rtol=1e-4
    )
    assert joint.marginal([1, 0]).pdf([80, 4.4]) == pytest.approx(joint.pdf([4.4, 80]))
    assert_allclose(joint.functional("mean").mean(axis=0), FAITHFUL.mean(), rtol=0.005)
    assert np.corrcoef(joint.rvs(20_000, 0).T)[0, 1] == pytest.approx(0.90, abs=0.02)


def test_points_in_a_frame_are_matched_by_name(joint):
    assert_array_equal(
        joint.pdf(FAITHFUL[["waiting", "eruptions"]]), joint.pdf(FAITHFUL.to_numpy())
    )
    with pytest.raises(ValueError, match="need the columns"):
        joint.pdf(pd.DataFrame({"waiting": [1.0], "other": [2.0]}))


def test_misuse_names_the_cure(joint, normal):
    for call, message in [
        (lambda: joint.cdf([1, 2]), "marginal"),
        (lambda: joint.pdf([1, 2, 3]), r"\(\.\.\., 2\)"),
        (lambda: joint.marginal("depth"), "eruptions"),
        (lambda: normal.band(0, 90), "such as 0.9"),
        (lambda: normal.ppf(95), "between 0 and 1"),
        (lambda: normal.functional("median"), "callable"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_seed_fixes_the_result_and_nothing_changes_it(normal):
    x = Z.copy()
    again = cr.density(x, model=GP)
    x[:] = 0
    again.to_datatree()["posterior"]["coefficients"].values[:] = 0
    assert_array_equal(again.pdf_draws(0.0), normal.pdf_draws(0.0))
    assert repr(pickle.loads(pickle.dumps(again))) == repr(normal)
    assert cr.density(Z, model=GP, random_seed=1).pdf(0) != normal.pdf(0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        GP.polynomial = False


def test_arviz_reads_the_datatree(normal, joint):
    tree = normal.to_datatree()
    density = tree["posterior"]["density"]
    assert density.dims == ("chain", "draw", "point")
    assert_allclose(density.mean(["chain", "draw"]), normal.pdf(density["point"]), rtol=0.01)
    assert_array_equal(tree["observed_data"]["x"], Z)
    assert len(az.summary(tree, var_names="density", kind="stats")) == 200
    assert joint.to_datatree()["posterior"]["location"].shape == (1024, 2)


def test_the_summary_names_the_variable_and_the_checks(joint):
    for part in ("eruptions, waiting", "272 observations", "LogisticGP()", "Pareto k"):
        assert part in repr(joint)


def test_the_fast_path_imports_no_compiler():
    script = (
        "import sys, credens as cr; cr.density([0.1, 0.5, 0.7, 1.9, 2.4]).band(1.0);"
        "heavy = {'pymc', 'pytensor', 'nutpie', 'matplotlib.pyplot', 'scipy.interpolate'};"
        "print(heavy & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_labelled_points_are_matched_by_name():
    rows = pd.DataFrame(np.random.default_rng(0).normal([0, 5], size=(50, 2)), columns=["a", "b"])
    fit = cr.density(rows, model=cr.Gaussian())
    assert fit.pdf(pd.Series({"b": 5.0, "a": 0.0})) == fit.pdf([0, 5])
    assert_allclose(fit.pdf({"b": [4, 5], "a": 0}), fit.pdf([[0, 4], [0, 5]]))


def test_the_band_for_a_normal_median_is_students_interval():
    x = np.random.default_rng(0).normal(size=200)
    expected = stats.t.interval(0.9, 199, x.mean(), stats.sem(x))
    error = 2.11 * stats.sem(x) / 4000**0.5  # of the 5% point of 4,000 normal draws
    assert_allclose(cr.density(x, model=cr.Gaussian()).ppf_band(0.5), expected, atol=4 * error)
