"""The exact likelihood of Gaussian data given the latent points: Lawrence's equations 6 and 10."""

from math import log, pi

import numpy as np
from scipy.linalg import blas, lapack

from credens.core import Array
from credens.gp.inducing import inverse_root
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.mapping import Mapping
from credens.models.gplvm.problem import Problem


def exact_likelihood(
    problem: Problem, kernel: Evaluated, latent: Array
) -> tuple[float, Array, Array]:
    """The log likelihood, and its gradients in the points and the kernel's values. O(N³)."""
    matrix, pull_back = kernel.differentiable(latent, latent)
    matrix.flat[:: len(latent) + 1] += kernel.noise
    root = inverse_root(matrix.T)
    filled, spreads, log_determinant = _completed(problem, root)
    scores, columns = root @ filled, filled.shape[1]
    log_determinant -= 2 * columns * np.log(np.diag(root)).sum()
    value = -(problem.seen.sum() * log(2 * pi) + log_determinant + np.vdot(scores, scores)) / 2
    weighted = [np.sqrt(len(p.columns)) * s for p, s in zip(problem.patterns, spreads, strict=True)]
    pulls = root.T @ np.hstack([scores, *weighted])
    # Only the lower triangle is formed, which counts for both once the diagonal is halved.
    precision = lapack.dlauum(root, lower=True, overwrite_c=True)[0]
    gradient = blas.dsyrk(1.0, pulls, -columns, precision, lower=True, overwrite_c=True).T
    gradient.flat[:: len(latent) + 1] /= 2
    by_rows, by_columns, by_values = pull_back(gradient)
    by_values += kernel.by_values(kernel.covariance.noise, 2 * kernel.noise * np.trace(gradient))
    return float(value), by_rows + by_columns, by_values


def exact_mapping(problem: Problem, kernel: Evaluated, latent: Array) -> Mapping:
    root = inverse_root(kernel.between(latent, latent) + kernel.noise * np.eye(len(latent)))
    filled, spreads, _ = _completed(problem, root)
    return Mapping(kernel, latent, root, root @ filled, spreads, problem.groups)


def left_out_likelihoods(problem: Problem, mapping: Mapping) -> Array:
    """Each row's log likelihood at its point given the other rows, from the exact mapping."""
    root = mapping.whitening
    freed = np.column_stack([((root.T @ spread) ** 2).sum(axis=1) for spread in mapping.spreads])
    precisions = np.vecdot(root.T, root.T)[:, None] - freed[:, problem.groups]
    variances = 1 / np.where(problem.seen, precisions, 1)
    residuals = root.T @ mapping.weights * variances
    return np.vecdot(problem.noise.log_density(residuals, 0 * residuals, variances), problem.seen)


def _completed(problem: Problem, root: Array) -> tuple[Array, list[Array], float]:
    """Integrates missing values out, without a new factor for each pattern.

    Returns the values with each gap at its conditional mean; for each pattern an orthonormal basis
    of the whitened directions that its gaps leave free; and the log determinant of their precision.
    """
    filled, spreads, log_determinant = problem.values.copy(), [], 0.0
    scores = root @ filled
    for columns, missing in problem.patterns:
        basis, triangle = np.linalg.qr(root[:, missing])
        filled[np.ix_(missing, columns)] = -np.linalg.solve(triangle, basis.T @ scores[:, columns])
        log_determinant += 2 * len(columns) * np.log(np.abs(np.diag(triangle))).sum()
        spreads.append(basis)
    return filled, spreads, log_determinant
