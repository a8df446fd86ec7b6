"""Fits a density regression, by its own fast path or by NUTS."""

from dataclasses import replace

import numpy as np

from credens.data.grid import Grid
from credens.diagnostics.diagnosis import Diagnosis, diagnose_chains
from credens.fitting.fit import DensityFit
from credens.fitting.recipe import DensityRecipe
from credens.fitting.threads import one_thread
from credens.inference.laplace import Laplace
from credens.inference.method import NamedDraws
from credens.inference.nuts import NUTS
from credens.models.regression.fast import solve
from credens.models.regression.model import DensityRegression

DRAWS = 1000
# Each of NUTS's draws has its own kernel to factorise, at every query.
CHAINS = NUTS(draws=500, target_accept=0.95)


def run_regression(recipe: DensityRecipe, model: DensityRegression) -> DensityFit:
    rows, rng = recipe.observations, np.random.default_rng(recipe.seed)
    method = CHAINS if recipe.method == "nuts" else recipe.method
    if isinstance(method, NUTS) and rows.stream:
        raise ValueError("NUTS needs all rows in memory. Leave `method` out, or pass a sample.")
    with one_thread():
        found = solve(model, rows, method.draws if isinstance(method, Laplace) else DRAWS, rng)
    bound, values, regressed = found.bound, found.values, found.regressed
    draws = NamedDraws(bound.named(values), regressed.n_draws)
    diagnosis = Diagnosis()
    if isinstance(method, NUTS):
        # nutpie refuses a start at which any gradient is exactly zero, as it can be at a mean.
        starts = {k: rng.normal(own.mean(axis=0), 0.01) for k, own in values.items()}
        values, statistics = method._sample(bound.declare(), list(values), rng, starts)
        bound, regressed = replace(bound, predictions=None), bound.regressed(values, rng)
        draws = NamedDraws(bound.named(values), regressed.n_draws, method.chains, statistics)
        diagnosis = diagnose_chains(draws.variables.values(), method.chains, statistics)
    unused = ("DensityRegression needs no grid, so the one that was given is not used.",)
    diagnosis = replace(
        diagnosis,
        warnings=(*rows.warnings, *diagnosis.warnings),
        notes=found.notes + unused * (recipe.grid != Grid()),
    )
    return DensityFit(replace(recipe, observations=bound.rows), bound, draws, diagnosis, regressed)
