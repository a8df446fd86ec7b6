"""ArviZ, leave-one-out scores, comparisons and checks."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, stats

import credens as cr
from tests.support.helpers import FAITHFUL, GALAXY, quietly, wrong_on_purpose

X = np.random.default_rng(0).gamma(4, size=150)
GP = cr.LogisticGP()
QUICK = cr.Laplace(draws=1000)


def refitted(x, **options):
    return np.array([quietly(np.delete(x, i), **options).logpdf(x[i]) for i in range(len(x))])


def assert_rows_match(scores, reseeded, exact, in_sample):
    """Leave-one-out scores are unbiased, and undo most of what each row gains by being fitted."""
    assert abs(np.mean(scores - exact)) < 0.03
    noise = np.abs(scores - reseeded).mean()
    assert np.abs(scores - exact).mean() < np.abs(in_sample - exact).mean() / 3 + noise


@pytest.fixture(scope="module")
def fit():
    return cr.density(X, model=GP, method=QUICK)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_works_on_the_datatree(fit):
    tree = fit.to_datatree(prior=True)
    assert set(tree.children) == {
        "posterior",
        "sample_stats",
        "observed_data",
        "log_likelihood",
        "log_prior",
        "posterior_predictive",
        "prior",
        "prior_predictive",
    }
    assert tree["log_likelihood"]["x"].dims == ("chain", "draw", "observation")
    theirs = az.loo(tree, pointwise=True)
    sound = theirs.pareto_k < 0.5
    assert sound.mean() > 0.9
    assert_allclose(theirs.elpd_i[sound], fit.loo().elpd_i[sound], atol=0.02)
    assert_allclose(az.loo_pit(tree)["x"], fit.loo_pit(), atol=0.07)
    assert stats.kstest(tree["posterior_predictive"]["x"][0, :, 0], fit.cdf).pvalue > 0.001
    other = cr.density(X, model=cr.Gaussian()).to_datatree()
    assert az.compare({"gp": tree, "normal": other}).index[0] == "gp"
    assert az.plot_ppc_dist(tree, num_samples=5).viz["figure"].item().axes
    assert (
        az.plot_trace(tree, var_names=["coefficients"], coords={"coefficient": [0]})
        .viz["figure"]
        .item()
        .axes
    )


def test_counts_get_a_column_for_each_observation():
    tree = cr.density(X[:20], counts=np.full(20, 3), model=cr.Gaussian()).to_datatree()
    assert tree["log_likelihood"].sizes["observation"] == 60


@pytest.mark.parametrize(
    "options",
    [{"model": cr.KDE()}, {"model": GP, "weights": X}, {"model": GP, "counts": [999] * 150}],
)
def test_a_wrong_or_huge_log_likelihood_is_left_out(options):
    fit = quietly(X, **options)
    with pytest.warns(cr.FitWarning, match=r"fit\.loo\(\)"):
        assert "log_likelihood" not in fit.to_datatree()


def test_joint_and_conditional_replicates_follow_the_data():
    joint = cr.density(FAITHFUL, model=GP, method=cr.Laplace(draws=500), grid=cr.Grid(24))
    conditional = cr.conditional_density(FAITHFUL["waiting"], FAITHFUL["eruptions"], method=QUICK)
    made = joint.to_datatree()["posterior_predictive"]
    assert xr.corr(made["eruptions"], made["waiting"]) == pytest.approx(0.9, abs=0.04)
    made = conditional.to_datatree()["posterior_predictive"]["waiting"]
    assert np.corrcoef(made[0, 0], FAITHFUL["eruptions"])[0, 1] == pytest.approx(0.9, abs=0.04)
    assert (made % 1 == 0).all()
    assert stats.kstest(joint.conditional(0).loo_pit(), "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "options",
    [
        {"model": cr.KDE(bandwidth=0.4)},
        {"model": cr.Histogram(bins=9), "grid": cr.Grid(limits=(0, 15), spacing="even")},
    ],
)
def test_loo_is_exact_for_the_classical_estimators(options):
    x = np.r_[X[:40], X[:3]]
    loo = cr.density(x, resolution=None, **options).loo()
    assert_allclose(loo.elpd_i, refitted(x, resolution=None, **options))


def test_an_influential_observation_is_refitted():
    # Much further out, no draw of the refit reaches the point, and its score is mostly noise.
    others, far = X[:30], 14
    # The conjugate predictive. Its prior adds 3 degrees of freedom, and 0.1 of a row to the mean.
    exact = stats.t.pdf(far, 33, others.mean(), others.std() * (31 / 33 * (1 + 1 / 30.1)) ** 0.5)
    ratios = []
    for seed in range(20):
        loo = cr.density(np.r_[others, far], model=cr.Gaussian(), random_seed=seed).loo()
        assert loo.pareto_k.max() < 0.7
        ratios.append(np.exp(loo.elpd_i[-1].item()) / exact)
    assert np.mean(ratios) == pytest.approx(1, abs=4 * stats.sem(ratios))


def test_loo_of_intervals_is_their_log_mass():
    ends = np.floor(X), np.where(X > 7, np.inf, np.floor(X) + 1)
    fit = cr.density(
        cr.Intervals(*ends), model=cr.GaussianMixture(n_components=1), bounds=(0, None)
    )
    assert_allclose(fit.loo().elpd_i, np.log(np.diff(fit.cdf(ends), axis=0))[0], rtol=0.2)


def test_comparisons_pair_the_rows_and_ignore_the_grid(fit):
    fits = {
        "fine": fit,
        "coarse": cr.density(X[::-1], model=GP, grid=cr.Grid(60)),
        "normal": cr.density(X, model=cr.Gaussian()),
    }
    table, draws = cr.compare(fits), cr.differences(fits, "fine")
    assert abs(table.loc["fine", "elpd"] - table.loc["coarse", "elpd"]) < 1
    differences = (fits["normal"].loo().elpd_i - fit.loo().elpd_i).to_numpy()
    assert draws["normal"].mean() == pytest.approx(differences.mean(), abs=0.003)
    assert draws["normal"].std() == pytest.approx(differences.std() / 151**0.5, rel=0.05)
    assert draws["coarse"].std() < 0.01
    assert [label.get_text() for label in cr.violin(draws).get_xticklabels()] == [
        "coarse",
        "normal",
    ]
    with pytest.raises(ValueError, match="different data"):
        cr.compare({"a": fit, "b": cr.density(2 * X, model=GP)})


@pytest.mark.parametrize("model", [None, cr.Gaussian(), cr.Histogram(), cr.Logspline()])
def test_predictive_checks_draw_the_data_over_replicates(model):
    fit, n, levels = cr.density(X, model=model), len(X), {}
    for kind in "posterior", "prior":
        *made, observed = (line.get_xdata() for line in fit.check(kind).lines)
        assert_allclose(observed, np.sort(X))
        assert np.shape(made) == (60, n)
        levels[kind] = fit.cdf(made)
    # A replicate's levels are uniform order statistics. The posterior doubles their variance.
    error = (2 * 0.25 / n / 60) ** 0.5
    assert_allclose(levels["posterior"].mean(axis=0), np.arange(1, n + 1) / (n + 1), atol=4 * error)
    posterior, prior = (sets.mean(axis=1).std() for sets in levels.values())
    assert posterior == pytest.approx((2 / 12 / n) ** 0.5, rel=3 / (2 * 60) ** 0.5)
    assert prior > 3 * posterior


@wrong_on_purpose
def test_loo_pit_shows_a_wrong_model():
    x = np.random.default_rng(0).exponential(size=400)
    ax = cr.density(x, model=cr.Gaussian()).check("loo_pit")
    assert np.abs(ax.lines[0].get_ydata()).max() > 1.36 / 400**0.5
    ax = cr.density(x, model=cr.PSpline(), bounds=(0, None)).check("loo_pit")
    assert np.abs(ax.lines[0].get_ydata()).max() < 1.36 / 400**0.5


def test_a_prior_that_cannot_be_simulated_names_one_that_can():
    with pytest.raises(ValueError, match="LogNormal"):
        cr.density(X, model=cr.PSpline()).to_datatree(prior=True)


def test_a_sticky_chain_counts_as_its_effective_size():
    rng = np.random.default_rng(0)
    moves = signal.lfilter([0.2], [1, -0.98], rng.normal(size=(4, 600)))
    chain = xr.DataArray(np.repeat(moves, 5, axis=1), dims=("chain", "draw"), name="slope")
    fit = cr.density(chain)
    assert fit._observations.n == pytest.approx(float(az.ess(chain.to_numpy())))
    assert np.median(fit.functional("n_modes")) <= 2
    assert np.median(quietly(chain.to_numpy().ravel(), model=GP).functional("n_modes")) > 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        None,
        GP,
        cr.PSpline(),
        cr.GaussianMixture(),
        cr.Gaussian(),
        cr.KDE(),
        cr.KDE(bandwidth="cv"),
    ],
    ids=repr,
)
def test_loo_matches_real_refits_on_the_galaxies(model):
    x = GALAXY.to_numpy(float)
    fits = [quietly(x, model=model, random_seed=seed) for seed in (0, 1)]
    scores = (fit.loo().elpd_i.to_numpy() for fit in fits)
    assert_rows_match(*scores, refitted(x, model=model), fits[0].logpdf(x))


@pytest.mark.slow
def test_a_logsplines_loo_matches_real_refits_in_total():
    # Its knots jump when a few rows go, so a fold's refit misses single rows by about 0.3.
    x, model = GALAXY.to_numpy(float), cr.Logspline()
    scores, exact = quietly(x, model=model).loo().elpd_i.to_numpy(), refitted(x, model=model)
    assert scores.mean() == pytest.approx(exact.mean(), abs=0.03)
    assert np.corrcoef(scores, exact)[0, 1] > 0.9


@pytest.mark.slow
@pytest.mark.parametrize("model", [None, GP], ids=repr)
@pytest.mark.filterwarnings("ignore::credens.FitWarning")
def test_conditional_loo_matches_real_refits(model):
    x, y = FAITHFUL.to_numpy()[:80].T
    exact = [
        cr.conditional_density(np.delete(y, i), np.delete(x, i), model=model).logpdf(y[i], x[i])
        for i in range(80)
    ]
    fits = [cr.conditional_density(y, x, model=model, random_seed=seed) for seed in (0, 1)]
    scores = (fit.loo().elpd_i.to_numpy() for fit in fits)
    assert_rows_match(*scores, np.array(exact), fits[0].logpdf(y, x))


@pytest.mark.slow
def test_loo_on_a_million_has_the_right_standard_error():
    x = np.random.default_rng(0).normal(size=10**6)
    loo, terms = cr.density(x).loo(), stats.norm.logpdf(x)
    assert loo.n_data_points == 10**6
    assert loo.elpd == pytest.approx(terms.sum(), abs=20)
    assert loo.se == pytest.approx(terms.std() * 1000, rel=0.01)


def test_chains_may_be_boolean_and_their_spikes_are_reported():
    rng = np.random.default_rng(0)
    draws = xr.DataArray(rng.gamma(2, size=(4, 250)), dims=("chain", "draw"))
    share = (draws < 1).mean().item()
    assert cr.density(draws < 1, model=cr.Bernoulli()).pdf(1) == pytest.approx(share, abs=0.01)
    with pytest.warns(cr.FitWarning, match="repeats of 0"):
        cr.density(draws * (rng.random(draws.shape) < 0.7), model=cr.Gaussian())
