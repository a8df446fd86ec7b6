"""The exact likelihood of Gaussian data given the latent points: Lawrence's equations 6 and 10."""

from math import log, pi

import numpy as np
from scipy.linalg import blas, lapack

from credens.core import Array
from credens.gp.inducing import inverse_root
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.mapping import GPMapping
from credens.models.gplvm.problem import Problem


def exact_likelihood(
    problem: Problem, kernel: Evaluated, latent: Array
) -> tuple[float, Array, Array]:
    """The log likelihood, and its gradients in the points and the kernel's values. O(N³)."""
    matrix, pullback = kernel.differentiable(latent, latent)
    matrix.flat[:: len(latent) + 1] += kernel.noise
    root = inverse_root(matrix.T)
    completed, factors, log_determinant = _completed(problem, root)
    whitened, columns = root @ completed, completed.shape[1]
    log_determinant -= 2 * columns * np.log(np.diag(root)).sum()
    value = -(problem.seen.sum() * log(2 * pi) + log_determinant + np.vdot(whitened, whitened)) / 2
    weighted = [np.sqrt(len(p.columns)) * s for p, s in zip(problem.patterns, factors, strict=True)]
    solved = root.T @ np.hstack([whitened, *weighted])
    # Only the lower triangle is formed, which counts for both once the diagonal is halved.
    precision = lapack.dlauum(root, lower=True, overwrite_c=True)[0]
    gradient = blas.dsyrk(1.0, solved, -columns, precision, lower=True, overwrite_c=True).T
    gradient.flat[:: len(latent) + 1] /= 2
    by_rows, by_columns, by_values = pullback(gradient)
    by_values += kernel.by_values(kernel.covariance.noise, 2 * kernel.noise * np.trace(gradient))
    return float(value), by_rows + by_columns, by_values


def exact_mapping(problem: Problem, kernel: Evaluated, latent: Array) -> GPMapping:
    root = inverse_root(kernel.between(latent, latent) + kernel.noise * np.eye(len(latent)))
    completed, factors, _ = _completed(problem, root)
    return GPMapping(kernel, latent, root, root @ completed, factors, problem.groups)


def left_out_likelihoods(problem: Problem, mapping: GPMapping) -> Array:
    """Each row's log likelihood at its point given the other rows, from the exact mapping."""
    root = mapping.whitening
    lost = np.column_stack([((root.T @ factor) ** 2).sum(axis=1) for factor in mapping.factors])
    precisions = np.vecdot(root.T, root.T)[:, None] - lost[:, problem.groups]
    variances = 1 / np.where(problem.seen, precisions, 1)
    residuals = root.T @ mapping.weights * variances
    return np.vecdot(problem.noise.log_density(residuals, 0 * residuals, variances), problem.seen)


def _completed(problem: Problem, root: Array) -> tuple[Array, list[Array], float]:
    """Integrates missing values out, without a new factor for each pattern.

    Returns the values, with the missing at their conditional means; for each pattern an orthonormal
    basis of the whitened directions that those span; and the log determinant of their precision.
    """
    completed, factors, log_determinant = problem.values.copy(), [], 0.0
    whitened = root @ completed
    for columns, missing in problem.patterns:
        basis, triangle = np.linalg.qr(root[:, missing])
        projected = basis.T @ whitened[:, columns]
        completed[np.ix_(missing, columns)] = -np.linalg.solve(triangle, projected)
        log_determinant += 2 * len(columns) * np.log(np.abs(np.diag(triangle))).sum()
        factors.append(basis)
    return completed, factors, log_determinant
