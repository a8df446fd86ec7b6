"""The collapsed bound of Titsias (2009), from statistics of whitened features.

The features are v = L⁻¹ k(inducing points, x), where L Lᵀ is the inducing points' own matrix.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import pi

import numpy as np

from credens.core import Array
from credens.gp.inducing import inverse_root
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.mapping import Mapping
from credens.models.gplvm.problem import JITTER, Problem


@dataclass(frozen=True, eq=False)
class Bound:
    """The bound, its gradients in the statistics, and the posterior of the features' weights."""

    value: float
    by_cross: Array  # (feature, column)
    by_grams: list[Array]  # for each pattern, (feature, feature)
    by_variances: Array  # (row,)
    by_log_noise: Array  # (column,), whose sum within each pattern is what counts
    by_whitened: Array  # in the inducing points' matrix, between the two whitenings
    weights: Array
    spreads: list[Array]

    @classmethod
    def of(
        cls, problem: Problem, noise: Array, cross: Array, grams: Iterable[Array], variances: Array
    ) -> "Bound":
        """From Σ v yᵀ, each pattern's Σ v vᵀ over the rows that it has, and each row's k(x, x)."""
        identity, noises = np.eye(len(cross)), np.broadcast_to(noise, cross.shape[1])
        weights, by_grams, spreads = np.empty_like(cross), [], []
        counts, by_variances = problem.counts, problem.presence @ (-0.5 / noises)
        # Each column's sum of squares that the features leave unexplained, over twice its noise.
        misfits = (problem.squares + variances @ problem.presence) / (2 * noises)
        value = -counts @ np.log(2 * pi * noises) / 2 - misfits.sum()
        moved, by_log_precision = np.zeros_like(identity), counts / 2 - misfits
        for (columns, _), gram in zip(problem.patterns, grams, strict=True):
            own_noise = noises[columns[0]]
            root = inverse_root(identity + gram / own_noise)
            inverse = root.T @ root
            own = weights[:, columns] = inverse @ cross[:, columns] / own_noise
            value += len(columns) * (np.log(np.diag(root)).sum() + np.trace(gram) / (2 * own_noise))
            by_grams.append((len(columns) * (identity - inverse) - own @ own.T) / (2 * own_noise))
            moved += by_grams[-1] @ gram
            by_log_precision[columns] += np.vdot(by_grams[-1], gram) / len(columns)
            spreads.append(root.T)
        by_cross = weights / noises
        explained = np.vecdot(by_cross.T, cross.T)
        moved += by_cross @ cross.T / 2
        return cls(
            float(value + explained.sum() / 2),
            by_cross,
            by_grams,
            by_variances,
            -2 * (by_log_precision + explained),
            -(moved + moved.T) / 2,
            weights,
            spreads,
        )

    def through_inducing(self, whitening: Array) -> Array:
        """The gradient in the inducing points' matrix, whose jitter follows its diagonal."""
        gradient = whitening.T @ self.by_whitened @ whitening
        return gradient + JITTER * np.diag(gradient).mean() * np.eye(len(gradient))


def inducing_bound(
    problem: Problem, kernel: Evaluated, latent: Array, inducing: Array
) -> tuple[float, Array, Array, Array]:
    """The bound, and its gradients in the points, inducing points and kernel's values. O(N M²)."""
    own, own_pull_back = kernel.differentiable(inducing, inducing)
    cross, cross_pull_back = kernel.differentiable(latent, inducing)
    whitening = inverse_root(own, JITTER)
    features = cross @ whitening.T
    bound = _at_points(problem, kernel, features, latent)
    gradient = np.matmul(features, 2 * sum(bound.by_grams) @ whitening, out=cross)
    gradient += problem.values @ (bound.by_cross.T @ whitening)
    for (_, missing), by_gram in zip(problem.patterns, bound.by_grams, strict=True):
        if missing.size:
            gradient[missing] -= 2 * features[missing] @ (by_gram @ whitening)
    by_latent, by_inducing, by_values = cross_pull_back(gradient)
    by_rows, by_columns, by_own = own_pull_back(bound.through_inducing(whitening))
    by_variance, by_diagonal = kernel.diagonal_gradient(latent, bound.by_variances)
    by_values += (
        by_own + by_diagonal + kernel.by_values(kernel.covariance.noise, bound.by_log_noise)
    )
    return bound.value, by_latent + by_variance, by_inducing + by_rows + by_columns, by_values


def inducing_mapping(
    problem: Problem, kernel: Evaluated, latent: Array, inducing: Array
) -> Mapping:
    whitening = inverse_root(kernel.between(inducing, inducing), JITTER)
    bound = _at_points(problem, kernel, kernel.between(latent, inducing) @ whitening.T, latent)
    return Mapping(kernel, inducing, whitening, bound.weights, bound.spreads, problem.groups)


def _at_points(problem: Problem, kernel: Evaluated, features: Array, latent: Array) -> Bound:
    gram = features.T @ features
    grams = (gram - (gaps := features[missing]).T @ gaps for _, missing in problem.patterns)
    return Bound.of(
        problem, kernel.noise, features.T @ problem.values, grams, kernel.diagonal(latent)
    )
