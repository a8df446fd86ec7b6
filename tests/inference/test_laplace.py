import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import digamma, gammaln, polygamma

import credens as cr
from credens.diagnostics.diagnosis import diagnose
from credens.inference.design import axial, central_composite, spread_over_hyperparameters
from credens.inference.evidence import maximise_evidence
from credens.inference.importance import SplitGaussian
from credens.inference.newton import find_mode
from credens.inference.weights import effective_size, pareto_smoothed, power_for, systematic_counts
from tests.support import targets
from tests.support.helpers import GALAXY, bind


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_a_gaussian_is_exact(rng):
    mean, covariance = np.array([1.0, -2.0]), np.array([[2.0, 1.3], [1.3, 1.0]])
    draws = cr.Laplace().run(targets.gaussian(mean, covariance), rng)
    evidence = np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
    assert draws.log_evidence == pytest.approx(evidence, abs=4 * draws.log_evidence_error)
    assert_allclose(draws.positions.mean(axis=0), mean, atol=4 * np.sqrt(2 / draws.ess))
    assert_allclose(np.cov(draws.positions.T), covariance, atol=4 * np.sqrt(8 / draws.ess))


def test_importance_sampling_corrects_skewness_that_plain_laplace_misses(rng):
    shapes = np.linspace(3, 9, 12)
    sd = np.sqrt(polygamma(1, shapes))
    corrected, plain = (
        cr.Laplace(importance=on).run(targets.log_gamma(shapes), rng) for on in (True, False)
    )
    tolerance = 4 / np.sqrt(corrected.ess)
    assert np.abs((corrected.positions.mean(axis=0) - digamma(shapes)) / sd).max() < tolerance
    assert np.abs((plain.positions.mean(axis=0) - digamma(shapes)) / sd).max() > 2 * tolerance
    # Stirling's series gives Laplace's error.
    assert plain.log_evidence == pytest.approx(
        (gammaln(shapes) - 1 / (12 * shapes)).sum(), abs=1e-3
    )


def test_the_split_gaussian_is_continuous_and_reports_its_own_density(rng):
    target = targets.log_gamma(np.array([1.5]))
    proposal = SplitGaussian.fitted(target, find_mode(target, target.start))
    positions, log_density = proposal.sample(20_000, rng)
    order = np.argsort(positions[:, 0])
    x, pdf = positions[order, 0], np.exp(log_density[order])
    assert np.abs(np.diff(pdf)).max() < 0.01
    cdf = np.cumsum(np.diff(x) * (pdf[1:] + pdf[:-1]) / 2)
    assert np.abs(cdf - np.arange(1, len(x)) / len(x)).max() < 2 / np.sqrt(len(x))
    assert stats.skew(x) < -0.3


def test_newton_leaves_a_convex_region():
    cauchy = targets.Plain(
        [8.0],
        lambda x: -np.log1p(x**2).sum(axis=-1),
        lambda x: -2 * x / (1 + x**2),
        lambda x: np.diag(2 * (1 - x**2) / (1 + x**2) ** 2),
    )
    mode = find_mode(cauchy, cauchy.start)
    assert mode.converged
    assert mode.position == pytest.approx([0], abs=1e-4)


def test_conjugate_gradients_reach_the_same_mode():
    target = bind(cr.LogisticGP(kernel=cr.kernels.Matern32(magnitude=2, length_scale=0.3)), GALAXY)
    density = target.given(np.empty(0))
    direct, iterative = (find_mode(density, target.start, size) for size in (10**6, 0))
    assert iterative.log_evidence == pytest.approx(direct.log_evidence, abs=1e-3)


@pytest.mark.parametrize("ndim", range(1, 9))
@pytest.mark.parametrize("design", [central_composite, axial])
def test_the_design_integrates_a_standard_normal(design, ndim):
    points, log_volumes = design(ndim)
    weights = np.exp(log_volumes) * stats.norm.pdf(points).prod(axis=1)
    assert weights.sum() == pytest.approx(1)
    assert_allclose((points.T * weights) @ points, np.eye(ndim), atol=1e-12)


@pytest.mark.parametrize("design", ["ccd", "axes"])
def test_hyperparameters_are_maximised_and_integrated_correctly(rng, design):
    target = targets.RandomEffects(rng.normal(0, 2, 30))
    nodes, joint = target.exact()
    assert maximise_evidence(target).hyper[0] == pytest.approx(nodes[joint.argmax()], abs=0.04)
    draws = cr.Laplace(hyperparameters=design).run(target, rng)
    assert draws.log_evidence == pytest.approx(np.log(np.trapezoid(joint, nodes)), abs=0.03)
    mean = np.average(nodes, weights=joint)
    assert draws.hypers.mean() == pytest.approx(mean, abs=0.04)
    assert draws.hypers.var() == pytest.approx(
        np.average((nodes - mean) ** 2, weights=joint), rel=0.15
    )


@pytest.mark.parametrize("shape", [0.3, 0.9])
def test_pareto_k_recovers_the_weights_tail(rng, shape):
    weights = stats.genpareto(shape).rvs(100_000, random_state=rng)
    # The fit uses the largest 3√n weights.
    assert pareto_smoothed(np.log(weights))[1] == pytest.approx(shape, abs=4 * (1 + shape) / 30)


def test_a_posterior_far_from_gaussian_is_reported(rng):
    draws = cr.Laplace().run(targets.log_gamma(np.full(120, 0.4)), rng)
    assert any("effective size" in doubt for doubt in diagnose(draws).warnings)
    assert any("Pareto k" in doubt for doubt in diagnose(draws).warnings)


def test_a_doubtful_fit_warns_its_caller():
    with pytest.warns(cr.FitWarning) as caught:
        fit = cr.density(GALAXY, model=cr.LogisticGP(), method=cr.Laplace(draws=100))
    assert not fit.diagnose().ok
    assert caught[0].filename == __file__


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=30), st.integers(1, 500))
def test_resampling_gives_each_draw_its_share(weights, total):
    weights = np.array(weights)
    counts = systematic_counts(weights, total, np.random.default_rng(total))
    assert counts.sum() == total
    assert np.abs(counts - total * weights / weights.sum()).max() < 1


def test_tempering_reaches_the_size_asked_for(rng):
    log_weights = rng.normal(0, 20, 1000)
    assert effective_size(log_weights * power_for(log_weights, 100)) == pytest.approx(100)


@pytest.mark.parametrize("design", ["ccd", "axes"])
def test_each_fit_of_a_design_is_at_its_own_mode(design):
    # Where a density is nearly zero, the curvature is far off while the value is all but reached.
    optimum = maximise_evidence(bind(cr.LogisticGP(), GALAXY))
    for fit in spread_over_hyperparameters(optimum, design)[0]:
        afresh = find_mode(fit.target.given(fit.hyper), fit.target.start)
        assert fit.mode.log_evidence == pytest.approx(afresh.log_evidence, abs=0.01)
