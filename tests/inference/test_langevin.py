import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy.special import digamma, polygamma

import credens as cr
from credens.diagnostics.diagnosis import diagnose
from tests.support import targets


def assert_mean(draws, expected, chains):
    """Within four Monte Carlo standard errors."""
    by_chain = np.reshape(draws, (chains, -1))
    assert by_chain.mean() == pytest.approx(expected, abs=4 * float(az.mcse(by_chain)))


def test_moments_of_a_skewed_target_and_the_acceptance_rate():
    shapes = np.array([1.0, 2.0, 5.0, 50.0])
    draws = cr.Langevin().run(targets.log_gamma(shapes), np.random.default_rng(0))
    for column, shape in zip(draws.positions.T, shapes, strict=True):
        assert_mean(column, digamma(shape), draws.chains)
        assert_mean((column - digamma(shape)) ** 2, polygamma(1, shape), draws.chains)
    assert draws.statistics["acceptance_rate"].mean() == pytest.approx(0.57, abs=0.05)
    assert diagnose(draws).ok


def test_the_curvature_undoes_bad_scaling():
    covariance = np.array([[1e6, 0.999], [0.999, 1e-6]])
    draws = cr.Langevin().run(targets.gaussian(np.zeros(2), covariance), np.random.default_rng(0))
    assert_mean(draws.positions.prod(axis=1), 0.999, draws.chains)
    assert diagnose(draws).ess > 2000


def test_hyperparameters_follow_their_exact_posterior():
    rng = np.random.default_rng(0)
    target = targets.RandomEffects(rng.normal(0, 1.5, 8))
    nodes, joint = target.exact()
    draws = cr.Langevin(draws=2000).run(target, rng)
    for power in (1, 2):
        assert_mean(draws.hypers**power, np.average(nodes**power, weights=joint), draws.chains)
    shrinkage = np.average(1 / (1 + np.exp(-nodes)), weights=joint)
    assert_mean(draws.positions[:, 0], shrinkage * target.y[0], draws.chains)


def test_short_chains_are_reported():
    draws = cr.Langevin(draws=20, thin=1).run(
        targets.log_gamma(np.ones(9)), np.random.default_rng(0)
    )
    assert any("R-hat" in doubt for doubt in diagnose(draws).warnings)


def sample(**options):
    quiet = {"progressbar": False, "compute_convergence_checks": False}
    return pm.sample(5000, chains=2, cores=1, random_seed=0, **quiet, **options)


def test_the_pymc_step_samples_transformed_and_correlated_variables():
    with pm.Model():
        pm.Gamma("rate", 3, 2)
        pm.MvNormal("pair", [100, 0], cov=[[1e4, 0.95], [0.95, 1e-4]])
        pm.Dirichlet("shares", [2, 3, 5])
        tree = sample(step=cr.LangevinStep())
    posterior, statistics = tree["posterior"], tree["sample_stats"]
    assert_mean(posterior["rate"].values, 1.5, 2)
    assert_mean((posterior["rate"].values - 1.5) ** 2, 0.75, 2)
    assert_mean((posterior["pair"].values - [100, 0]).prod(axis=-1), 0.95, 2)
    assert_mean(posterior["shares"].values[..., 2], 0.5, 2)
    assert az.ess(posterior["pair"].values[..., 0]) > 500
    assert float(statistics["accepted"].mean()) == pytest.approx(0.57, abs=0.08)
    assert (statistics["step_size"].std("draw") < 1e-12).all()


def test_the_pymc_step_shares_a_model_with_discrete_variables():
    with pm.Model():
        side = pm.Bernoulli("side", 0.3)
        x = pm.Normal("x", side, 1)
        with pytest.raises(ValueError, match="side cannot have one"):
            cr.LangevinStep()
        tree = sample(step=cr.LangevinStep([x]))
    assert_mean(tree["posterior"]["x"].values, 0.3, 2)
