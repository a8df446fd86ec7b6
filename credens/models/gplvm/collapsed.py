"""The collapsed bound of Titsias (2009), from statistics of whitened features.

The features v = L⁻¹ k(Z, x) are those of `credens.gp.inducing`.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import pi
from typing import Self

import numpy as np

from credens.core import Array
from credens.gp.inducing import inverse_root
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.mapping import GPMapping
from credens.models.gplvm.problem import JITTER, Problem


@dataclass(frozen=True, eq=False)
class CollapsedBound:
    """The bound, its gradients in the statistics, and the posterior of the features' weights."""

    value: float
    by_cross: Array  # (feature, column)
    by_grams: list[Array]  # for each pattern, (feature, feature)
    by_variances: Array  # (row,)
    by_log_noise: Array  # (column,), whose sum within each pattern is what counts
    by_whitened: Array  # Lᵀ G L, where G is the gradient in k(Z, Z)
    weights: Array  # (feature, column): their posterior means
    factors: list[Array]  # for each pattern, a square root of their posterior covariance

    @classmethod
    def of(
        cls, problem: Problem, noise: Array, cross: Array, grams: Iterable[Array], variances: Array
    ) -> Self:
        """From Σ v yᵀ, each pattern's Σ v vᵀ over the rows that it has, and each row's k(x, x)."""
        identity, noises = np.eye(len(cross)), np.broadcast_to(noise, cross.shape[1])
        weights, by_grams, factors = np.empty_like(cross), [], []
        counts, by_variances = problem.counts, problem.presence @ (-0.5 / noises)
        # The terms that need no features: (Σ y² + Σ k(x, x)) / (2 × noise), for each column.
        totals = (problem.squares + variances @ problem.presence) / (2 * noises)
        value = -counts @ np.log(2 * pi * noises) / 2 - totals.sum()
        by_features, by_log_precision = np.zeros_like(identity), counts / 2 - totals
        for (columns, _), gram in zip(problem.patterns, grams, strict=True):
            variance = noises[columns[0]]
            root = inverse_root(identity + gram / variance)
            inverse = root.T @ root
            mean = weights[:, columns] = inverse @ cross[:, columns] / variance
            value += len(columns) * (np.log(np.diag(root)).sum() + np.trace(gram) / (2 * variance))
            by_grams.append((len(columns) * (identity - inverse) - mean @ mean.T) / (2 * variance))
            by_features += by_grams[-1] @ gram
            by_log_precision[columns] += np.vdot(by_grams[-1], gram) / len(columns)
            factors.append(root.T)
        by_cross = weights / noises
        explained = np.vecdot(by_cross.T, cross.T)
        by_features += by_cross @ cross.T / 2
        value = float(value + explained.sum() / 2)
        by_log_noise = -2 * (by_log_precision + explained)
        by_whitened = -(by_features + by_features.T) / 2
        return cls(
            value, by_cross, by_grams, by_variances, by_log_noise, by_whitened, weights, factors
        )

    def through_inducing(self, whitening: Array) -> Array:
        """The gradient in the inducing points' matrix, whose jitter follows its diagonal."""
        gradient = whitening.T @ self.by_whitened @ whitening
        return gradient + JITTER * np.diag(gradient).mean() * np.eye(len(gradient))


def inducing_bound(
    problem: Problem, kernel: Evaluated, latent: Array, inducing: Array
) -> tuple[float, Array, Array, Array]:
    """The bound, and its gradients in the points, inducing points and kernel's values. O(N M²)."""
    matrix, matrix_pullback = kernel.differentiable(inducing, inducing)
    cross, cross_pullback = kernel.differentiable(latent, inducing)
    whitening = inverse_root(matrix, JITTER)
    features = cross @ whitening.T
    bound = _at_points(problem, kernel, features, latent)
    gradient = np.matmul(features, 2 * sum(bound.by_grams) @ whitening, out=cross)
    gradient += problem.values @ (bound.by_cross.T @ whitening)
    for (_, missing), by_gram in zip(problem.patterns, bound.by_grams, strict=True):
        if missing.size:
            gradient[missing] -= 2 * features[missing] @ (by_gram @ whitening)
    by_latent, by_inducing, by_values = cross_pullback(gradient)
    by_rows, by_columns, by_matrix = matrix_pullback(bound.through_inducing(whitening))
    by_variance, by_diagonal = kernel.diagonal_gradient(latent, bound.by_variances)
    by_noise = kernel.by_values(kernel.covariance.noise, bound.by_log_noise)
    by_values += by_matrix + by_diagonal + by_noise
    return bound.value, by_latent + by_variance, by_inducing + by_rows + by_columns, by_values


def inducing_mapping(
    problem: Problem, kernel: Evaluated, latent: Array, inducing: Array
) -> GPMapping:
    whitening = inverse_root(kernel.between(inducing, inducing), JITTER)
    bound = _at_points(problem, kernel, kernel.between(latent, inducing) @ whitening.T, latent)
    return GPMapping(kernel, inducing, whitening, bound.weights, bound.factors, problem.groups)


def _at_points(
    problem: Problem, kernel: Evaluated, features: Array, latent: Array
) -> CollapsedBound:
    gram = features.T @ features
    grams = (gram - (absent := features[missing]).T @ absent for _, missing in problem.patterns)
    cross = features.T @ problem.values
    return CollapsedBound.of(problem, kernel.noise, cross, grams, kernel.diagonal(latent))
