import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import logsumexp

import credens as cr
from credens.distributions.bsplines import PenalisedSplines
from credens.inference.evidence import maximise_evidence
from credens.models.pspline.penalty import IntegratedPrior
from tests.support.helpers import FAITHFUL, GALAXY, bind, total_variation

ERUPTIONS = FAITHFUL["eruptions"]
PAPER = {"model": cr.PSpline(knots=20), "grid": cr.Grid(50, limits=(1, 6))}


@pytest.mark.parametrize(("knots", "degree", "order"), [(21, 3, 2), (8, 2, 3), (5, 1, 1)])
def test_the_rotated_basis_has_the_papers_penalty(knots, degree, order):
    splines, x = PenalisedSplines(knots, degree, order), np.linspace(0, 1, 100)
    plain = BSpline.design_matrix(x, np.arange(-degree, knots + degree) / (knots - 1), degree)
    assert splines.size == plain.shape[1] == knots + degree - 1
    rotated = np.random.default_rng(0).normal(size=splines.size)
    phi = np.linalg.lstsq(plain.toarray(), splines.at(x) @ rotated)[0]
    assert_allclose(plain @ phi, splines.at(x) @ rotated, atol=1e-10)
    assert (np.diff(phi, order) ** 2).sum() == pytest.approx(splines.roughness @ rotated**2)
    assert np.ptp(splines.at(x)[:, 0]) < 1e-12


@pytest.mark.parametrize("penalty", [cr.priors.GammaMixture(), cr.priors.Gamma(1e-4, 1e-4)])
def test_integrating_the_penalty_out_agrees_with_quadrature(penalty):
    optimum = maximise_evidence(bind(cr.PSpline(penalty=penalty), GALAXY))
    prior, position = optimum.target.prior, optimum.mode.position
    log_tau = np.linspace(-12, 12, 4001)
    joint = prior.given(log_tau[:, None]).value(position)
    integrated = IntegratedPrior(prior, penalty._gammas)
    assert integrated.value(position) == pytest.approx(logsumexp(joint) + np.log(24 / 4000))
    weights = np.exp(joint - logsumexp(joint))
    assert integrated.expected_penalty(position, np) == pytest.approx(weights @ np.exp(log_tau))
    each = np.array(
        [stats.gamma.pdf(np.exp(log_tau), g.shape, scale=1 / g.rate) for g in penalty._gammas]
    )
    shares = each / np.maximum(each.sum(axis=0), 1e-300)
    assert_allclose(integrated.gamma_weights(position), shares @ weights, rtol=1e-6)


def test_a_strong_penalty_leaves_a_normal_density():
    x = np.random.default_rng(0).normal(size=2000)
    fit = cr.density(x, model=cr.PSpline(penalty=1e9))
    assert total_variation(fit, stats.norm(x.mean(), x.std()).pdf, np.linspace(-5, 5, 500)) < 0.003


@pytest.mark.slow
@pytest.mark.parametrize("method", [cr.Langevin(progressbar=False), cr.NUTS(progressbar=False)])
@pytest.mark.parametrize(
    ("x", "options", "tolerance"),
    [(ERUPTIONS, PAPER, 0.02), (GALAXY, {"model": cr.PSpline()}, 0.04)],
)
def test_the_samplers_converge_and_agree_with_laplace(method, x, options, tolerance):
    sampled, quick = cr.density(x, method=method, **options), cr.density(x, **options)
    assert sampled.diagnose().r_hat <= 1.01
    assert sampled.diagnose().ess >= 400
    assert "penalty" in sampled.to_datatree()["posterior"]
    # Half the tolerance each, so that the two samplers agree with each other too.
    assert total_variation(sampled, quick, np.linspace(0, 1.3 * x.max(), 2000)) < tolerance / 2


@pytest.mark.slow
def test_sampling_the_penalty_and_integrating_it_out_agree():
    method = cr.Langevin(draws=2000)
    sampled = cr.density(ERUPTIONS, method="langevin", **PAPER)
    model = cr.PSpline(knots=20, integrate_penalty=True)
    integrated = cr.density(ERUPTIONS, method=method, model=model, grid=PAPER["grid"])
    tau = sampled.to_datatree()["posterior"]["penalty"]
    expected = integrated.to_datatree()["posterior"]["expected_penalty"]
    assert float(expected.mean()) == pytest.approx(
        float(tau.mean()), abs=4 * float(tau.std()) / 400**0.5
    )
    assert_allclose(
        *(fit.parameters["penalty_weights"] for fit in (sampled, integrated)), atol=0.005
    )
    assert total_variation(sampled, integrated, np.linspace(1, 6, 500)) < 0.005


def test_the_marginal_of_the_joint_fit_is_close_to_the_fit_alone():
    grid = cr.Grid(50, limits=[(1, 6), (35, 105)])
    joint = cr.density(FAITHFUL, model=cr.PSpline(knots=21), grid=grid)
    assert {"penalty_eruptions", "penalty_waiting_weights"} <= joint.parameters.keys()
    alone = cr.density(ERUPTIONS, **PAPER)
    assert total_variation(joint.marginal(0), alone, np.linspace(1, 6, 500)) < 0.05


@pytest.mark.parametrize(
    ("ndim", "model"),
    [(3, cr.PSpline(knots=4, shared_penalty=True)), (3, cr.LogisticGP()), (4, cr.PSpline(knots=2))],
)
def test_more_dimensions_recover_a_correlated_normal(ndim, model):
    truth = stats.multivariate_normal(np.zeros(ndim), 0.6 * np.eye(ndim) + 0.4)
    x = truth.rvs(20_000, random_state=0)
    fit = cr.density(x, model=model, grid=cr.Grid(12), method=cr.Laplace(draws=2000))
    new = truth.rvs(4000, random_state=1)
    assert np.mean(truth.logpdf(new) - fit.logpdf(new)) < 0.02


def test_impossible_requests_name_what_would_work():
    x = np.random.default_rng(0).normal(size=(50, 5))
    for data, model, message in [
        (x[:, :4], cr.PSpline(knots=500), "knots=6 would fit"),
        (x, cr.PSpline(), "up to 4 dimensions"),
        (x[:, :2], cr.PSpline(integrate_penalty=True), "shared_penalty=True"),
    ]:
        with pytest.raises(ValueError, match=message):
            cr.density(data, model=model)
