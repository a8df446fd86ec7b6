"""Simulation-based calibration (Talts et al., 2018), on data drawn from the declared priors."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import credens as cr
from tests.support.helpers import bind

K, P = cr.kernels, cr.priors
CHAINS = cr.Langevin(draws=100, tune=200, chains=2, progressbar=False)
CASES = {
    "laplace": (K.Matern52(magnitude=1.0, length_scale=0.6), cr.Laplace(draws=1000), 300),
    "langevin": (K.Matern52(magnitude=P.LogNormal(0, 0.4), length_scale=0.6), CHAINS, 150),
}


@pytest.mark.slow
@pytest.mark.parametrize(("kernel", "engine", "replicates"), CASES.values(), ids=CASES)
def test_the_truth_ranks_uniformly_among_the_draws(kernel, engine, replicates):
    rng = np.random.default_rng(0)
    model = cr.LogisticGP(kernel=kernel, polynomial=False)
    target = bind(model, rng.uniform(size=40), cr.Grid(16), bounds=(0, 1))
    declared = target.declare()
    wanted = [declared[name] for name in ("counts", "log_mass", "magnitude") if name in declared]
    ranks = []
    for counts, log_mass, *magnitude in zip(
        *pm.draw(wanted, replicates, random_seed=rng, mode="FAST_COMPILE"), strict=True
    ):
        draws = engine.run(
            replace(target, likelihood=replace(target.likelihood, counts=counts)), rng
        )
        masses = draws.target.posterior(draws.positions).masses[:].T
        # The log likelihood's rank catches a sampler that ignores the data.
        found = np.column_stack([masses[:, [0, 7]], np.log(masses) @ counts, np.exp(draws.hypers)])
        ranks.append(
            (found < np.r_[np.exp(log_mass[[0, 7]]), log_mass @ counts, magnitude]).mean(axis=0)
        )
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.002
