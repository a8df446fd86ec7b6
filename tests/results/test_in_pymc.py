"""credens inside a user's own PyMC model."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import credens as cr
from tests.support.helpers import FAITHFUL

DOSES, DEATHS = np.array([-0.86, -0.3, -0.05, 0.73]), np.array([0, 1, 3, 5])


def sample(**options):
    return pm.sample(
        500,
        tune=500,
        chains=2,
        cores=1,
        random_seed=0,
        progressbar=False,
        compute_convergence_checks=False,
        **options,
    )


def test_a_conjugate_posterior_its_evidence_and_its_dimensions():
    counts = np.array([3, 12])
    with pm.Model(coords={"site": ["a", "b"]}):
        rate = pm.Gamma("rate", 2, 1, dims="site")
        pm.Deterministic("wait", 1 / rate, dims="site")
        pm.Poisson("count", rate, observed=counts, dims="site")
        tree = cr.sample_laplace()
    posterior = tree["posterior"]
    assert_allclose(posterior["rate"].mean(("chain", "draw")), (2 + counts) / 2, rtol=0.03)
    assert_allclose(posterior["wait"].sel(site="b"), 1 / posterior["rate"].sel(site="b"))
    assert posterior.attrs["log_evidence"] == pytest.approx(
        stats.nbinom(2, 0.5).logpmf(counts).sum(), abs=0.015
    )
    assert tree["observed_data"]["count"].dims == ("site",)


@pytest.mark.slow
def test_the_bioassay_means_match_quadrature_which_plain_laplace_misses():
    nodes = np.stack(np.meshgrid(np.linspace(-6, 12, 400), np.linspace(-10, 80, 800))).reshape(
        2, -1
    )
    weights = stats.binom.pmf(DEATHS, 5, special.expit(nodes.T @ [np.ones(4), DOSES])).prod(axis=1)
    mean, sd = np.average(nodes, 1, weights), np.sqrt(np.diag(np.cov(nodes, aweights=weights)))
    with pm.Model():
        line = pm.Flat("line", shape=2)
        pm.Binomial("deaths", 5, logit_p=line[0] + line[1] * DOSES, observed=DEATHS)
        for options, right in (
            ({}, True),
            ({"tails": "student"}, True),
            ({"importance": False}, False),
        ):
            posterior = cr.sample_laplace(**options)["posterior"]
            errors = np.abs(posterior["line"].mean(("chain", "draw")).to_numpy() - mean) / sd
            assert (errors.max() < 0.1) == right


@pytest.mark.slow
def test_a_funnel_needs_its_scale_integrated_over():
    with pm.Model():
        pm.Normal("x", 0, pm.math.exp(pm.Normal("v", 0, 3) / 2), shape=9)
        with pytest.warns(cr.FitWarning, match="non-centred"):
            cr.sample_laplace(latent=["v", "x"])
        v = cr.sample_laplace()["posterior"]["v"]
    assert stats.kstest(v[0], stats.norm(0, 3).cdf).statistic < 0.05


def test_discrete_variables_are_refused():
    with pm.Model():
        pm.Poisson("k", 3)
        with pytest.raises(ValueError, match="continuous variables, and the model has k"):
            cr.sample_laplace()


def test_priors_are_densities_on_their_grids():
    grid = cr.Grid((6, 8), limits=[(0, 3), (-1, 1)])
    with pm.Model() as model:
        first = cr.LogisticGP().prior("f", grid)
        second = cr.PSpline(knots=4, penalty=2.0).prior("g", grid)
        with pytest.raises(ValueError, match="finite limits"):
            cr.PSpline().prior("h", cr.Grid(10))
    for values in pm.draw([first, second], random_seed=0, mode="FAST_COMPILE"):
        assert values.shape == (6, 8)
        assert np.exp(values).sum() * 0.5 * 0.25 == pytest.approx(1)
    assert "f::magnitude" in model.named_vars
    assert_allclose(grid.centres[0], np.arange(0.25, 3, 0.5))


@pytest.mark.parametrize("options", [{}, {"bounds": (40, None)}, {"model": cr.Histogram()}])
def test_as_prior_has_the_fits_log_density(options):
    fit, t = cr.density(FAITHFUL["waiting"], **options), np.array([45.2, 60.3, 81.4, 95.1])
    with pm.Model():
        wait = fit.as_prior("wait")
    assert_allclose(pm.logp(wait, t).eval(mode="FAST_COMPILE"), fit.logpdf(t), atol=0.003)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_nuts_samples_a_fitted_prior():
    fit = cr.density(np.random.default_rng(0).gamma(2, size=500), bounds=(0, None))
    with pm.Model():
        fit.as_prior("theta", shape=4)
        draws = sample()["posterior"]["theta"].to_numpy()
    assert stats.kstest(draws.ravel(), fit.cdf).statistic < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("model", [cr.LogisticGP(), cr.PSpline(knots=12)], ids=repr)
def test_deconvolution_finds_two_modes_that_noise_blurs(model):
    rng, grid = np.random.default_rng(0), cr.Grid(40, limits=(-3, 3))
    noisy = rng.normal(rng.choice([-1, 1], 400), 0.3) + rng.normal(0, 0.7, 400)
    with pm.Model():
        masses = 0.15 * pm.math.exp(model.prior("f", grid))
        pm.Potential(
            "fit", pm.math.log(stats.norm.pdf(noisy[:, None], grid.centres, 0.7) @ masses).sum()
        )
        density = np.exp(sample()["posterior"]["f"]).mean(("chain", "draw"))
    low, middle, high = np.interp([-1, 0, 1], grid.centres, density)
    assert min(low, high) > 2 * middle


@pytest.mark.filterwarnings("ignore:Newton's method found no clear maximum")
def test_laplace_draws_are_right_when_the_mode_is_at_a_kink():
    with pm.Model():
        pm.Normal("y", pm.Laplace("a", 0, 1), 1, observed=0.5)
        draws = cr.sample_laplace()["posterior"]["a"]
    a = np.linspace(-8, 8, 4001)
    masses = special.softmax(-np.abs(a) - (a - 0.5) ** 2 / 2)
    assert draws.mean() == pytest.approx(masses @ a, abs=0.06)
    assert draws.std() == pytest.approx((masses @ a**2 - (masses @ a) ** 2) ** 0.5, abs=0.05)
