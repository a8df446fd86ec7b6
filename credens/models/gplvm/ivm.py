"""Lawrence's Algorithm 1: an active set chosen by the informative vector machine."""

from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from credens.core import Array
from credens.gp.inducing import Nystrom, inverse_root
from credens.models.gplvm.climbing import climb, root_mean_square
from credens.models.gplvm.collapsed import inducing_mapping
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.exact import exact_likelihood, exact_mapping
from credens.models.gplvm.mapping import Mapping
from credens.models.gplvm.placing import Placer
from credens.models.gplvm.problem import JITTER, Problem
from credens.models.gplvm.state import Solution, State, Tick

ROUNDS = 15
KERNEL_ITERATIONS, POINT_STEPS = 4, 3
# Only the rows outside the active set move, so it takes at most this share of them.
MAX_ACTIVE_SHARE = 1 / 3


@dataclass(frozen=True, eq=False)
class ActiveSet:
    """Chosen rows, and the Gaussian sites (row, group) that stand in for their values."""

    rows: Array
    means: Array
    precisions: Array


def select(problem: Problem, kernel: Evaluated, latent: Array, size: int) -> ActiveSet:
    """Assumed-density filtering, which takes in next the row that most lowers the entropy.

    This is the rule of Lawrence, Seeger and Herbrich (2003), with the paper's equations 15 and 16.
    """
    groups = np.arange(problem.values.shape[1]) if problem.binary else problem.groups
    _, first, repeats = np.unique(groups, return_index=True, return_counts=True)
    # Columns of a group share their variances, and under Gaussian noise nothing else matters.
    values, seen = problem.values[:, first], problem.seen[:, first]
    mean, variance = np.zeros(values.shape), np.outer(kernel.diagonal(latent), np.ones(len(first)))
    updates, rows, sites = np.empty((len(first), size, len(latent))), list[int](), []
    for k in range(size):
        slopes, bends = problem.noise.slopes(values, mean, variance + kernel.noise)
        gains = -np.log1p(-np.minimum(seen * bends * variance, 1 - 1e-12)) @ repeats
        gains[rows] = -np.inf
        rows.append(row := int(gains.argmax()))
        slope, bend = seen[row] * slopes[row], seen[row] * bends[row]
        sites.append(
            (
                mean[row] + slope / np.maximum(bend, 1e-300),
                bend / np.maximum(1 - bend * variance[row], 1e-12),
            )
        )
        covariances = (
            kernel.between(latent[[row]], latent)
            - (updates[:, None, :k, row] @ updates[:, :k])[:, 0]
        )
        mean += covariances.T * slope
        updates[:, k] = np.sqrt(bend[:, None]) * covariances
        variance = np.maximum(variance - updates[:, k].T ** 2, 0)
    return ActiveSet(np.array(rows), *np.array(sites).swapaxes(0, 1))


def site_likelihood(
    active: ActiveSet, kernel: Evaluated, points: Array
) -> tuple[float, Array, Array]:
    """Equation 11 with the sites in place of the values, up to a constant, and its gradients."""
    matrix, pull_back = kernel.differentiable(points, points)
    value, gradient, identity = 0.0, np.zeros_like(matrix), np.eye(len(points))
    for means, roots in zip(active.means.T, np.sqrt(active.precisions.T), strict=True):
        whitening = inverse_root(identity + roots[:, None] * matrix * roots)
        value += np.log(np.diag(whitening)).sum()
        whitening *= roots
        scores = whitening @ means
        pull = scores @ whitening
        value -= scores @ scores / 2
        gradient += np.outer(pull, pull) - whitening.T @ whitening
    by_rows, by_columns, by_values = pull_back(gradient / 2)
    return value, by_rows + by_columns, by_values


def probit_mapping(problem: Problem, kernel: Evaluated, latent: Array, anchors: Array) -> Mapping:
    """Each column's probit regression on the anchors' features, by Laplace's approximation."""
    whitening = inverse_root(kernel.between(anchors, anchors), JITTER)
    features = kernel.between(latent, anchors) @ whitening.T
    residual = Nystrom.of(features, kernel.diagonal(latent)).residual_variance + kernel.noise
    weights, spreads = np.zeros((len(anchors), problem.values.shape[1])), []
    for values, own in zip(problem.values.T, weights.T, strict=True):
        for _ in range(30):
            slopes, bends = problem.noise.slopes(values, features @ own, residual)
            scaled = features * np.sqrt(bends)[:, None]
            root = inverse_root(np.eye(len(own)) + scaled.T @ scaled)
            step = root @ (slopes @ features - own)
            own += step @ root
            if step @ step < 1e-2:
                break
        spreads.append(root.T)
    return Mapping(kernel, anchors, whitening, weights, spreads, np.arange(weights.shape[1]))


def fit_ivm(problem: Problem, state: State, tick: Tick) -> Solution:
    """The final mapping is conditioned on all rows, through one more active set."""
    latent, hyper = state.latent.copy(), state.hyper
    size = min(len(state.inducing), ceil(MAX_ACTIVE_SHARE * len(latent)))
    for _ in range(ROUNDS):
        active = select(problem, problem.covariance.at(hyper), latent, size)
        hyper = _fit_kernel(problem, active, latent[active.rows], hyper)
        kernel = problem.covariance.at(hyper)
        active = select(problem, kernel, latent, size)
        others = np.setdiff1d(np.arange(len(latent)), active.rows)
        placer = Placer(
            _active_mapping(problem, kernel, active, latent[active.rows]), problem.noise, latent
        )
        latent[others] = placer.climb(
            problem.values[others], problem.seen[others], latent[others], POINT_STEPS
        )[0]
        latent /= root_mean_square(problem, latent)
        tick(1 / ROUNDS)
    whole = probit_mapping if problem.binary else inducing_mapping
    anchors = latent[select(problem, kernel, latent, len(state.inducing)).rows]
    return Solution(State(latent, hyper, anchors), whole(problem, kernel, latent, anchors))


def _fit_kernel(problem: Problem, active: ActiveSet, points: Array, hyper: Array) -> Array:
    subset = problem.take(active.rows)
    likelihood = (
        partial(site_likelihood, active) if problem.binary else partial(exact_likelihood, subset)
    )
    return climb(
        subset,
        lambda kernel: likelihood(kernel, points)[::2],
        [],
        hyper,
        [len(points) ** -0.5],
        KERNEL_ITERATIONS,
    )[1]


def _active_mapping(
    problem: Problem, kernel: Evaluated, active: ActiveSet, points: Array
) -> Mapping:
    """Equation 12: the mapping given the active set alone."""
    if not problem.binary:
        return exact_mapping(problem.take(active.rows), kernel, points)
    matrix = kernel.between(points, points)
    whitening = inverse_root(matrix, JITTER)
    features = matrix @ whitening.T
    spreads = [
        inverse_root(np.eye(len(points)) + (features.T * own) @ features).T
        for own in active.precisions.T
    ]
    pulls = (active.precisions * active.means).T @ features
    weights = np.column_stack([s @ (pull @ s) for s, pull in zip(spreads, pulls, strict=True)])
    return Mapping(kernel, points, whitening, weights, spreads, np.arange(len(spreads)))
