"""Lawrence's Algorithm 1: an active set chosen by the informative vector machine (IVM)."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from credens.core import Array
from credens.gp.inducing import Nystrom, gram, inverse_root
from credens.models.gplvm.collapsed import inducing_mapping
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.exact import exact_likelihood, exact_mapping
from credens.models.gplvm.latent_posterior import LatentPosterior
from credens.models.gplvm.mapping import GPMapping
from credens.models.gplvm.optimisation import maximise, root_mean_square
from credens.models.gplvm.problem import JITTER, Problem
from credens.models.gplvm.state import LatentState, Solution, Tick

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
        scores, curvatures = problem.noise.derivatives(values, mean, variance + kernel.noise)
        gains = -np.log1p(-np.minimum(seen * curvatures * variance, 1 - 1e-12)) @ repeats
        gains[rows] = -np.inf
        rows.append(row := int(gains.argmax()))
        score, curvature = seen[row] * scores[row], seen[row] * curvatures[row]
        precision = curvature / np.maximum(1 - curvature * variance[row], 1e-12)
        sites.append((mean[row] + score / np.maximum(curvature, 1e-300), precision))
        explained = (updates[:, None, :k, row] @ updates[:, :k])[:, 0]
        covariances = kernel.between(latent[[row]], latent) - explained
        mean += covariances.T * score
        updates[:, k] = np.sqrt(curvature[:, None]) * covariances
        variance = np.maximum(variance - updates[:, k].T ** 2, 0)
    return ActiveSet(np.array(rows), *np.array(sites).swapaxes(0, 1))


def site_likelihood(
    active: ActiveSet, kernel: Evaluated, points: Array
) -> tuple[float, Array, Array]:
    """Equation 11 with the sites in place of the values, up to a constant, and its gradients."""
    matrix, pullback = kernel.differentiable(points, points)
    value, gradient, identity = 0.0, np.zeros_like(matrix), np.eye(len(points))
    for means, roots in zip(active.means.T, np.sqrt(active.precisions.T), strict=True):
        whitening = inverse_root(identity + roots[:, None] * matrix * roots)
        value += np.log(np.diag(whitening)).sum()
        whitening *= roots
        whitened = whitening @ means
        solved = whitened @ whitening
        value -= whitened @ whitened / 2
        gradient += np.outer(solved, solved) - whitening.T @ whitening
    by_rows, by_columns, by_values = pullback(gradient / 2)
    return value, by_rows + by_columns, by_values


def probit_mapping(
    problem: Problem, kernel: Evaluated, latent: Array, inducing: Array
) -> GPMapping:
    """Each column's probit regression on the inducing features, by Laplace's approximation."""
    whitening = inverse_root(kernel.between(inducing, inducing), JITTER)
    features = kernel.between(latent, inducing) @ whitening.T
    residual = Nystrom.of(features, kernel.diagonal(latent)).residual_variance + kernel.noise
    weights, factors = np.zeros((len(inducing), problem.values.shape[1])), []
    for values, mode in zip(problem.values.T, weights.T, strict=True):
        for _ in range(30):
            scores, curvatures = problem.noise.derivatives(values, features @ mode, residual)
            root = inverse_root(np.eye(len(mode)) + gram(features, curvatures))
            step = root @ (scores @ features - mode)
            mode += step @ root
            if step @ step < 1e-2:
                break
        factors.append(root.T)
    return GPMapping(kernel, inducing, whitening, weights, factors, np.arange(weights.shape[1]))


def fit_ivm(problem: Problem, state: LatentState, tick: Tick) -> Solution:
    """The final mapping is conditioned on all rows, through one more active set."""
    latent, hyper = state.latent.copy(), state.hyper
    size = min(len(state.inducing), ceil(MAX_ACTIVE_SHARE * len(latent)))
    for _ in range(ROUNDS):
        active = select(problem, problem.covariance.at(hyper), latent, size)
        hyper = _fit_kernel(problem, active, latent[active.rows], hyper)
        kernel = problem.covariance.at(hyper)
        active = select(problem, kernel, latent, size)
        others = np.setdiff1d(np.arange(len(latent)), active.rows)
        mapping = _active_mapping(problem, kernel, active, latent[active.rows])
        posterior = LatentPosterior(mapping, problem.noise, latent)
        values, seen = problem.values[others], problem.seen[others]
        latent[others] = posterior.fisher_scoring(values, seen, latent[others], POINT_STEPS)[0]
        latent /= root_mean_square(problem, latent)
        tick(1 / ROUNDS)
    mapping_of = probit_mapping if problem.binary else inducing_mapping
    inducing = latent[select(problem, kernel, latent, len(state.inducing)).rows]
    mapping = mapping_of(problem, kernel, latent, inducing)
    return Solution(LatentState(latent, hyper, inducing), mapping)


def _fit_kernel(problem: Problem, active: ActiveSet, points: Array, hyper: Array) -> Array:
    subset = problem.take(active.rows)

    def objective(kernel: Evaluated) -> tuple[float, Array]:
        if problem.binary:
            return site_likelihood(active, kernel, points)[::2]
        return exact_likelihood(subset, kernel, points)[::2]

    return maximise(subset, objective, [], hyper, [len(points) ** -0.5], KERNEL_ITERATIONS)[1]


def _active_mapping(
    problem: Problem, kernel: Evaluated, active: ActiveSet, points: Array
) -> GPMapping:
    """Equation 12: the mapping given the active set alone."""
    if not problem.binary:
        return exact_mapping(problem.take(active.rows), kernel, points)
    matrix = kernel.between(points, points)
    whitening = inverse_root(matrix, JITTER)
    features = matrix @ whitening.T
    grams = ((features.T * precisions) @ features for precisions in active.precisions.T)
    factors = [inverse_root(np.eye(len(points)) + each).T for each in grams]
    shifts = (active.precisions * active.means).T @ features
    weights = np.column_stack([f @ (shift @ f) for f, shift in zip(factors, shifts, strict=True)])
    return GPMapping(kernel, points, whitening, weights, factors, np.arange(len(factors)))
