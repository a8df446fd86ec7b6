"""NUTS on the GP-LVM's PyMC declaration."""

import numpy as np

from credens.core import Array
from credens.inference.method import NamedDraws
from credens.inference.nuts import NUTS
from credens.inference.target import Named
from credens.models.gplvm.calibration import conditioned
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.state import LatentState, Solution

# Pairs of rows whose distances are checked for convergence.
PAIRS = 200


def sample_latent(
    problem: Problem, state: LatentState, method: NUTS, rng: np.random.Generator
) -> Solution:
    """Chains start at a point estimate, and so explore the mode that it lies in."""
    from credens.models.gplvm.declaration import declare

    prior = problem.covariance.hyperparameters
    starts = {"latent": state.latent}
    starts |= {name: values[0] for name, values in prior.named(state.hyper[None]).items()}
    if problem.binary or problem.steps:
        starts["process"] = problem.values.T[problem.steps.binary if problem.steps else slice(None)]
    variables, statistics = method.sample_declared(declare(problem), list(starts), rng, starts)
    isotropic = all(len(set(piece.scales)) == 1 for piece in problem.covariance.pieces)
    latent = aligned(variables["latent"], state.latent, rotate=isotropic)
    hyper = np.median(prior.flatten(variables, len(latent)), axis=0)
    first = rng.integers(latent.shape[1], size=PAIRS)
    second = (first + rng.integers(1, latent.shape[1], size=PAIRS)) % latent.shape[1]
    draws = {name: Named(values) for name, values in variables.items()}
    draws["latent"] = Named(latent, ("row", "component"))
    if "process" in draws:
        dims = "step" if problem.steps else "column", "row"
        draws["process"] = Named(variables["process"], dims)
    distances = np.linalg.norm(latent[:, first] - latent[:, second], axis=-1)
    draws["distance"] = Named(distances, ("pair",))
    state = LatentState(mean := latent.mean(axis=0), hyper, mean)
    named = NamedDraws(draws, len(latent), method.chains, statistics)
    return Solution(state, conditioned(problem, state, exact=True), latent.std(axis=0), named)


def aligned(draws: Array, reference: Array, *, rotate: bool = True) -> Array:
    """Generalised Procrustes analysis: each draw is rotated and reflected towards their mean.

    With a length-scale for each axis, only reflecting an axis leaves the likelihood as it is.
    """
    for _ in range(3):
        products = draws.mT @ reference
        left, _, right = np.linalg.svd(products * (1 if rotate else np.eye(reference.shape[1])))
        draws = draws @ left @ right
        reference = draws.mean(axis=0)
    return draws
