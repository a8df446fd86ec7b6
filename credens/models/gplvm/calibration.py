"""Cross-validation of the noise's variance, which a fit understates.

Each latent point is optimised for its own row, so the training residuals are too small.
"""

from dataclasses import replace

import numpy as np
import scipy

from credens.models.gplvm.exact import exact_mapping
from credens.models.gplvm.ivm import probit_mapping
from credens.models.gplvm.latent_posterior import LatentPosterior
from credens.models.gplvm.mapping import GPMapping
from credens.models.gplvm.optimisation import fit_points, sparse_mapping
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.state import LatentState

FOLDS, HELD_OUT, CONDITIONED_ON, NODES = 5, 200, 5000, 1024
REFITTED_UP_TO, ITERATIONS = 500, 100


def conditioned(problem: Problem, state: LatentState, *, exact: bool) -> GPMapping:
    """The map, given the points and the kernel."""
    kernel = problem.covariance.at(state.hyper)
    if problem.binary:
        return probit_mapping(problem, kernel, state.latent, state.inducing)
    if exact and np.ndim(kernel.noise) == 0:
        return exact_mapping(problem, kernel, state.latent)
    return sparse_mapping(problem, state)


def inflation(problem: Problem, state: LatentState, method: str) -> float:
    """The factor on the noise's variance under which held-out rows are likeliest."""
    noise = np.min(problem.covariance.at(state.hyper).noise)
    if problem.binary or noise >= 1:
        return 1.0
    exact = method in ("exact", "nuts")
    order, folds = np.random.default_rng(0).permutation(len(state.latent))[:CONDITIONED_ON], []
    parts = np.array_split(order[: FOLDS * HELD_OUT], min(FOLDS, len(order)))
    for held in parts[: -(-HELD_OUT // len(parts[-1]))]:
        others = np.setdiff1d(order, held)
        rest = replace(state, latent=state.latent[others])
        training = problem.take(others)
        if len(order) <= REFITTED_UP_TO and not problem.steps and method in ("exact", "inducing"):
            # The other points were fitted together with the held-out rows, so they are refitted.
            small = exact and len(order) <= 200
            rest = fit_points(training, rest, exact=small, iterations=ITERATIONS)
        folds.append((held, rest.latent, conditioned(training, rest, exact=exact)))

    def loss(log_factor: float) -> float:
        total = 0.0
        for held, latent, mapping in folds:
            inflated = replace(mapping, inflation=np.exp(log_factor))
            posterior = LatentPosterior(inflated, problem.noise, latent, NODES)
            total -= posterior.integrate(problem.values[held], problem.seen[held])[0].sum()
        return total

    found = scipy.optimize.minimize_scalar(loss, bounds=(0, -np.log(noise)), options={"xatol": 0.1})
    return float(np.exp(found.x))
