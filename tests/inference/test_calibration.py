"""Simulation-based calibration (Talts et al., 2018), on data drawn from the declared priors."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import credens as cr
from credens.inference.newton import find_mode
from credens.models.grid.likelihood import Likelihood
from tests.support.helpers import bind

K, P = cr.kernels, cr.priors
N = 40
MAGNITUDE = P.LogNormal(0, 0.4)
PENALTY = P.LogNormal(1, 0.5)
MODELS = {
    "gp": cr.LogisticGP(kernel=K.Matern52(magnitude=MAGNITUDE, length_scale=0.8), polynomial=False),
    # Of order 1, the penalty leaves nothing but the constant without a prior.
    "spline": cr.PSpline(knots=3, order=1, penalty=PENALTY, shared_penalty=True),
    "mixture": cr.GaussianMixture(n_components=2),
}
ENGINES = {
    "laplace": (cr.Laplace(draws=1000, hyperparameters="ccd"), 150),
    "smc": (cr.SMC(draws=300, particles=60, moves=1, progressbar=False), 100),
    "langevin": (cr.Langevin(draws=100, tune=100, chains=2, thin=3, progressbar=False), 80),
    "nuts": (cr.NUTS(draws=150, tune=150, chains=2, target_accept=0.9, progressbar=False), 80),
}
CASES = [(name, ndim) for name in ("gp", "spline") for ndim in (1, 2)] + [("mixture", 1)]


def given(target, counts, rng):
    """The target with other counts."""
    if not hasattr(target, "density"):
        return replace(target, likelihood=replace(target.likelihood, counts=counts))
    density = replace(target.density, likelihood=Likelihood(counts, np.empty((0, 16)), np.empty(0)))
    starts = target.mode + rng.normal(0, 0.5, (4, len(target.mode)))
    best = max((find_mode(density, start) for start in starts), key=lambda mode: mode.value)
    return replace(target, density=density, mode=best.position)


def by_nuts(engine, target):
    """The declaration is compiled once, and each replicate sets its counts."""
    import nutpie
    import pymc as pm

    names = list(target.variables(target.start[None], target.hyper_starts[:1]))
    model = target.declare()
    with model:
        data = pm.Data("seen", model.rvs_to_values[model["counts"]].eval())
    model.rvs_to_values[model["counts"]] = data
    compiled = nutpie.compile_pymc_model(model, var_names=names)

    def sample(counts, rng):
        options = {
            name: getattr(engine, name) for name in ("draws", "tune", "chains", "target_accept")
        }
        tree = nutpie.sample(
            compiled.with_data(seen=counts),
            seed=int(rng.integers(2**31)),
            progress_bar=False,
            **options,
        )
        return target.flatten({k: np.concatenate(tree["posterior"][k].values) for k in names})

    return sample


@pytest.mark.slow
@pytest.mark.parametrize("method", ENGINES)
@pytest.mark.parametrize(("name", "ndim"), CASES)
def test_the_truth_ranks_uniformly_among_the_draws(name, ndim, method):
    rng, (engine, replicates) = np.random.default_rng(0), ENGINES[method]
    grid = cr.Grid(16 if ndim == 1 else 5)
    target = bind(MODELS[name], rng.uniform(size=(N, ndim)), grid, bounds=[(0, 1)] * ndim)
    target = target.adapted(target.hyper_starts + 1, target.start)[0]
    nuts = by_nuts(engine, target) if method == "nuts" else None

    def described(adapted, positions, hypers, counts):
        masses = adapted.posterior(positions).cells[:].reshape(len(counts), -1).T
        # The log likelihood's rank catches a sampler that ignores the data.
        found = [masses[:, : len(counts) // 2].sum(axis=1), masses[:, 7], np.log(masses) @ counts]
        # The central composite design has three values of a hyperparameter, too few to rank.
        return np.column_stack([*found, hypers[:, : int(method != "laplace")]])

    ranks = []
    for position, hyper in zip(*target.flatten(target.simulate(replicates, rng)), strict=True):
        masses = target.posterior(position[None]).cells[:].ravel().astype(float)
        counts = rng.multinomial(N, masses / masses.sum()).astype(float)
        if nuts:
            found = described(target, *nuts(counts, rng), counts)
        else:
            draws = engine.run(given(target, counts, rng), rng)
            found = described(draws.target, draws.positions, draws.hypers, counts)
        truth = described(target, position[None], hyper[None], counts)
        ranks.append((found < truth).mean(axis=0) + rng.random() * (found == truth).mean(axis=0))
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.001
