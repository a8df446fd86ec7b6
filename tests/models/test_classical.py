"""The closed-form models, mixtures and logspline against independent answers."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.mixture import GaussianMixture
from sklearn.neighbors import KernelDensity

import credens as cr
from credens.models.logspline.knots import KnotFit
from tests.support.helpers import FAITHFUL, GALAXY, bind, quietly, total_variation, wrong_on_purpose

RNG = np.random.default_rng(0)
PAIRS = RNG.multivariate_normal([1, -2], [[1, 0.6], [0.6, 2]], 12, method="cholesky")


def test_bernoulli_has_the_beta_posterior():
    fit = cr.density([True] * 30 + [False] * 10, model=cr.Bernoulli())
    assert fit.parameters == {"p": 0.75}
    assert_allclose(fit.pdf([0, 0.5, 1]), [11 / 42, 0, 31 / 42])
    assert_allclose(fit.band(1), stats.beta(31, 11).interval(0.9), atol=0.01)
    assert_allclose(fit.outlier_score([1, 0, 2]), [0, 31 / 42, 1])
    assert fit.functional("mean").mean() == pytest.approx(31 / 42, abs=0.005)
    assert fit.ppf([0.2, 0.3]).tolist() == [0, 1]
    assert fit.plot().get_ylabel() == "probability"
    with pytest.raises(ValueError, match="zeros and ones"):
        cr.density([0, 1, 2], model=cr.Bernoulli())


def test_gaussian_has_the_normal_wishart_posterior():
    fit, (n, _) = cr.density(PAIRS, model=cr.Gaussian()), PAIRS.shape
    mean, covariance = PAIRS.mean(axis=0), np.cov(PAIRS.T, ddof=0)
    assert_allclose(fit.parameters["mean"], mean)
    assert_allclose(fit.parameters["covariance"], covariance)
    predictive = stats.multivariate_t(
        mean, covariance * (n + 1) / (n + 3) * (1 + 1 / (n + 0.1)), df=n + 3
    )
    assert_allclose(fit.pdf_draws(PAIRS).mean(axis=0), predictive.pdf(PAIRS), rtol=0.04)
    # Bayes's rule holds at any value of the parameters.
    prior, posterior = (
        stats.invwishart(4 + m, (1 + m) * covariance).logpdf(covariance)
        + stats.multivariate_normal(mean, covariance / (0.1 + m)).logpdf(mean)
        for m in (0, n)
    )
    likelihood = stats.multivariate_normal(mean, covariance).logpdf(PAIRS).sum()
    assert fit.log_evidence == pytest.approx(likelihood + prior - posterior)
    drawn = pm.draw(fit.pymc_model()["covariance"], 2000, random_seed=0, mode="FAST_COMPILE")
    assert_allclose(
        np.linalg.inv(drawn).mean(axis=0), 4 * np.linalg.inv(covariance), rtol=0.15, atol=0.2
    )


def test_a_gaussians_conditional_is_the_regression_line():
    x = np.random.default_rng(1).normal(size=(5000, 3)) @ np.linalg.cholesky(np.eye(3) + 1).T
    design = np.column_stack([np.ones(5000), x[:, 2], x[:, 0]])
    line, (squares,), *_ = np.linalg.lstsq(design, x[:, 1])
    expected = stats.norm(line @ [1, 1, 2], (squares / 5000) ** 0.5).ppf([0.5, 0.841])
    conditional = cr.density(x, model=cr.Gaussian()).conditional([2, 0])
    assert_allclose(conditional.ppf([0.5, 0.841], [1, 2]), expected, atol=0.007)


@pytest.mark.parametrize(
    ("model", "data", "point"),
    [
        (cr.Bernoulli(), [0, 1, 1, 1, 0], {"p": np.array(0.3)}),
        (cr.Histogram(bins=3), PAIRS[:, 0], {"mass": np.array([0.2, 0.5, 0.3])}),
    ],
)
def test_the_declared_joint_density_is_the_evidence_times_the_posterior(model, data, point):
    fit = cr.density(data, model=model)
    declared = pm.model.transform.conditioning.remove_value_transforms(fit.pymc_model())
    if "p" in point:
        posterior = stats.beta(4, 3).logpdf(0.3)
    else:
        posterior = stats.dirichlet(fit.parameters["counts"] + 1 / 3).logpdf(point["mass"])
    assert declared.compile_logp(mode="FAST_COMPILE")(point) == pytest.approx(
        fit.log_evidence + posterior
    )


@wrong_on_purpose
def test_a_histogram_matches_numpys():
    x = np.random.default_rng(0).normal(size=(700, 2))
    density, edges = np.histogram(x[:, 0], "fd", density=True)
    parameters = cr.density(x[:, 0], model=cr.Histogram()).parameters
    assert_allclose(parameters["edges"], edges)
    assert_allclose(parameters["density"], density)
    fit = cr.density(x, model=cr.Histogram(bins=(4, 6)))
    assert_allclose(fit.parameters["counts"], np.histogramdd(x, (4, 6))[0])
    counts, (first, second) = np.histogramdd(x, (4, 6))
    # The prior adds one observation in all, and so moves a share of n by less than 1 / n.
    shares = counts.sum(axis=0).cumsum() / 700
    assert_allclose(fit.marginal(1).cdf(second[1:]), shares, atol=1 / 700)
    within = counts[:, 3]
    assert_allclose(
        fit.conditional(1).cdf(first[1:], second[3:5].mean()),
        within.cumsum() / within.sum(),
        atol=1 / within.sum(),
    )


def test_silvermans_rule_matches_scipys():
    t = np.linspace(5000, 40000, 50)
    assert_allclose(
        cr.density(GALAXY, model=cr.KDE()).pdf(t), stats.gaussian_kde(GALAXY, "silverman")(t)
    )


@pytest.mark.parametrize("kernel", ["gaussian", "epanechnikov", "cosine"])
@wrong_on_purpose
def test_kernels_match_scikit_learns_and_keep_their_mass_within_bounds(kernel):
    x, t = np.random.default_rng(0).uniform(size=(300, 1)), np.linspace(0, 1, 2001)
    expected = KernelDensity(kernel=kernel, bandwidth=0.3).fit(x).score_samples(t[:, None])
    model = cr.KDE(kernel=kernel, bandwidth=0.3)
    assert_allclose(cr.density(x, model=model).logpdf(t), expected, atol=1e-9)
    bounded = cr.density(x, model=model, bounds=(0, 1))
    assert_allclose(bounded.pdf([0, 1]), 2 * np.exp(expected[[0, -1]]), rtol=0.01)
    assert bounded.cdf(0.4) == pytest.approx(np.trapezoid(bounded.pdf(t[:801]), t[:801]), abs=1e-5)
    assert bounded.cdf(1) == pytest.approx(1)
    assert stats.kstest(bounded.rvs(4000, 0), bounded.cdf).pvalue > 0.001


@pytest.mark.parametrize(("ndim", "tolerance"), [(1, 1e-3), (2, 0.02), (3, 0.08)])
def test_binning_and_the_transform_match_the_plain_sum(ndim, tolerance):
    x = np.abs(np.random.default_rng(0).normal(size=(6000, ndim)))
    points = x[:40] * 0.9
    kernels = stats.norm.pdf(points[:, None], x, 0.3) + stats.norm.pdf(-points[:, None], x, 0.3)
    fit = cr.density(x, model=cr.KDE(bandwidth=0.3), bounds=[(0, None)] * ndim)
    assert_allclose(fit.pdf(points).ravel(), kernels.prod(axis=-1).mean(axis=1), rtol=tolerance)


def test_cross_validation_maximises_the_left_out_likelihood():
    x, widths = GALAXY.to_numpy(), np.geomspace(200, 2000, 300)
    kernels = stats.norm.pdf(x[:, None], x, widths[:, None, None]) * (1 - np.eye(len(x)))
    best = widths[np.log(kernels.sum(axis=-1)).sum(axis=-1).argmax()]
    found = cr.density(x, model=cr.KDE(bandwidth="cv")).parameters["bandwidth"]
    assert found == pytest.approx(best, rel=0.01)
    assert cr.density(FAITHFUL["waiting"], model=cr.KDE(bandwidth="cv")).parameters["bandwidth"] > 1


def test_bootstrap_bands_have_the_estimates_standard_error():
    x = np.random.default_rng(0).normal(size=400)
    draws = cr.density(x, model=cr.KDE(bandwidth=0.4)).pdf_draws(0.5)
    assert draws.std() == pytest.approx(stats.norm.pdf(0.5, x, 0.4).std() / 401**0.5, rel=0.05)


@pytest.mark.parametrize("ndim", [1, 2, 5])
def test_a_mixture_finds_scikit_learns_components(ndim):
    rng = np.random.default_rng(ndim)
    x = np.vstack(
        [
            rng.normal(mean, sd, (n, ndim))
            for mean, sd, n in [(0, 1, 600), (5, 0.5, 300), (10, 1.5, 400)]
        ]
    )
    fit, peer = (
        quietly(x, model=cr.GaussianMixture()),
        GaussianMixture(3, tol=1e-7, random_state=0).fit(x),
    )
    order = np.argsort(peer.means_[:, 0])
    assert_allclose(fit.parameters["means"], peer.means_[order], atol=0.03)
    assert_allclose(fit.parameters["covariances"], peer.covariances_[order], atol=0.08)
    assert fit.functional("mean").std(axis=0) == pytest.approx(x.std(axis=0) / 1300**0.5, rel=0.2)


def test_a_mixtures_evidence_matches_plain_monte_carlo():
    x = np.array([-1.3, -1.1, -0.9, -1.0, -0.7, 0.8, 1.2, 0.9, 1.05, 1.1]) * np.linspace(1, 1.1, 10)
    x, rng, size = (x - x.mean()) / x.std(), np.random.default_rng(0), 10**6
    sd = rng.gamma(1, 1 / rng.gamma(0.3, 1 / 0.3, (size, 1, 1)).clip(1e-30), (size, 2, 1)) ** -0.5
    terms = rng.dirichlet([2, 2], size)[..., None] * stats.norm.pdf(
        x, rng.normal(0, 1.5, (size, 2, 1)), sd
    )
    expected = np.log(terms.sum(axis=1).prod(axis=1).mean())
    assert quietly(x, model=cr.GaussianMixture(n_components=2)).log_evidence == pytest.approx(
        expected, abs=0.6
    )


def test_no_component_collapses_onto_a_point():
    x = np.r_[np.random.default_rng(0).normal(size=100), [0.5] * 15, 9]
    assert (
        quietly(x, model=cr.GaussianMixture(n_components=3)).parameters["covariances"].min() > 0.01
    )


def test_a_mixture_on_the_log_scale_finds_a_lognormal():
    x = np.random.default_rng(0).lognormal(1, 0.7, 3000)
    found = cr.density(
        x, bounds=(0, None), model=cr.GaussianMixture(at_bounds="transform")
    ).parameters
    assert_allclose([found["means"].item(), found["covariances"].item()], [1, 0.49], atol=0.04)


def test_logsplines_score_and_wald_tests_approximate_the_likelihood_ratio():
    target = bind(
        cr.Logspline(), np.random.default_rng(0).logistic(size=3000), cr.Grid(spacing="even")
    )
    small, large = (
        KnotFit.at(np.array(k), target.likelihood)
        for k in ([100.0, 300, 500], [100.0, 260, 300, 500])
    )
    ratio = 2 * (large.log_likelihood - small.log_likelihood)
    assert small.score_statistics(np.array([260.0]))[0] == pytest.approx(ratio, rel=0.15)
    assert large.wald_statistics()[1] == pytest.approx(ratio, rel=0.15)


def test_logspline_has_linear_tails_and_matches_its_moments():
    fit = quietly(x := np.random.default_rng(0).logistic(size=500), model=cr.Logspline())
    target = fit._fit.bound
    latent = target.basis.expand(target.start)
    assert_allclose(np.diff(latent[:20], 2), 0, atol=1e-9)
    expected = target.basis.project(target.likelihood.counts)
    assert_allclose(target.basis.project(500 * special.softmax(latent)), expected, atol=0.05)
    assert total_variation(fit, stats.logistic, np.sort(x)) < 2 / 500**0.5
    assert fit.log_evidence is None


def test_a_histograms_outlier_score_leaves_out_the_points_own_bin():
    x = np.repeat([0.5, 1.5, 2.5], [10, 60, 30]) + np.random.default_rng(0).uniform(-0.4, 0.4, 100)
    fit = cr.density(x, bounds=(0, 3), model=cr.Histogram(bins=3))
    assert_allclose(fit.outlier_score([0.5, 1.5, 2.5]), [0.9, 0, 0.6], atol=0.01)
