"""An unknown density as a likelihood."""

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import credens as cr

GRID = cr.Grid(30, limits=(-3, 6))
X = np.linspace(0, 2, 300)
Y = 1 + 2 * X + np.random.default_rng(0).gamma(2, 0.7, 300) - 1.4
SMOOTH = cr.LogisticGP(
    kernel=cr.kernels.Matern52(magnitude=1.0, length_scale=0.5), polynomial=False
)


@pytest.mark.parametrize("centred", [False, True])
def test_it_is_a_density_with_tails_whose_draws_follow_it(centred):
    t = np.sinh(np.linspace(-7, 7, 20_001))
    with pm.Model():
        error = SMOOTH.distribution("error", GRID, centred=centred)
        y = error.observe("y", np.zeros(5000))
    log_density, drawn = pm.draw([error.logp(t), y], random_seed=0, mode="FAST_COMPILE")
    masses = np.exp(log_density) * np.gradient(t)
    assert np.isfinite(log_density).all()
    assert masses.sum() == pytest.approx(1, abs=1e-4)
    assert (abs(masses @ t) < 1e-3) == centred
    assert stats.kstest(np.interp(drawn, t, np.cumsum(masses)), "uniform").pvalue > 0.001


def test_a_residual_means_what_location_and_scale_do():
    with pm.Model() as model:
        error, a, b = SMOOTH.distribution("error", GRID), pm.Normal("a", 1), pm.Normal("b", 2)
        s = pm.LogNormal("s", 0.5)
        found = (
            error.observe("y", (Y - a - b * X) / s),
            error.observe("z", Y, loc=a + b * X, scale=s),
        )
        with pytest.raises(ValueError, match="y - location"):
            error.observe("w", b * X - Y)
    by_hand = error.logp((Y - a - b * X) / s) - pm.math.log(s)
    terms = pm.draw(
        [by_hand, *(pm.logp(variable, Y, warn_rvs=False) for variable in found)],
        random_seed=0,
        mode="FAST_COMPILE",
    )
    assert_allclose(terms[1:], [terms[0]] * 2)
    assert_allclose(model.rvs_to_values[found[0]].data, Y)


@pytest.mark.slow
@pytest.mark.parametrize("model", [cr.LogisticGP(), cr.PSpline(knots=10)], ids=repr)
def test_skewed_errors_give_a_sharper_slope_than_least_squares_and_the_right_intercept(model):
    with pm.Model():
        error = model.distribution("error", GRID, centred=True)
        error.observe("y", Y - pm.Normal("level", 0, 5) - pm.Normal("slope", 0, 5) * X)
        options = {
            "chains": 2,
            "cores": 1,
            "progressbar": False,
            "compute_convergence_checks": False,
        }
        draws = pm.sample(300, random_seed=0, **options)["posterior"]
    assert draws["slope"].std() < 0.8 * stats.linregress(X, Y).stderr
    for name, truth in ("level", 1), ("slope", 2):
        assert draws[name].mean() == pytest.approx(truth, abs=3 * draws[name].std().item())
