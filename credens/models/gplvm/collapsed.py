"""The collapsed bound of Titsias (2009), from statistics of whitened features.

The features are v = L⁻¹ k(inducing points, x), where L Lᵀ is the inducing points' own matrix.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import log, pi

import numpy as np

from credens.data.arrays import Array
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.mapping import Mapping, inverse_root
from credens.models.gplvm.problem import JITTER, Problem


@dataclass(frozen=True, eq=False)
class Bound:
    """The bound, its gradients in the statistics, and the posterior of the features' weights."""

    value: float
    by_cross: Array  # (feature, column)
    by_grams: list[Array]  # for each pattern, (feature, feature)
    by_variances: Array  # (row,)
    by_log_noise: float
    by_whitened: Array  # in the inducing points' matrix, between the two whitenings
    weights: Array
    spreads: list[Array]

    @classmethod
    def of(
        cls, problem: Problem, noise: float, cross: Array, grams: Iterable[Array], variances: Array
    ) -> "Bound":
        """From Σ v yᵀ, each pattern's Σ v vᵀ over the rows that it has, and each row's k(x, x)."""
        identity, counts = np.eye(len(cross)), problem.seen.sum(axis=1)
        weights, by_grams, spreads = np.empty_like(cross), [], []
        value = (
            -(
                counts.sum() * log(2 * pi * noise)
                + (problem.squares.sum() + counts @ variances) / noise
            )
            / 2
        )
        moved = np.zeros_like(identity)
        for (columns, _), gram in zip(problem.patterns, grams, strict=True):
            root = inverse_root(identity + gram / noise)
            inverse = root.T @ root
            own = weights[:, columns] = inverse @ cross[:, columns] / noise
            value += len(columns) * (np.log(np.diag(root)).sum() + np.trace(gram) / (2 * noise))
            by_grams.append((len(columns) * (identity - inverse) - own @ own.T) / (2 * noise))
            moved += by_grams[-1] @ gram
            spreads.append(root.T)
        by_cross, by_variances = weights / noise, -counts / (2 * noise)
        explained = np.vdot(by_cross, cross)
        by_log_precision = (
            (counts.sum() - problem.squares.sum() / noise) / 2
            + np.trace(moved)
            + explained
            + by_variances @ variances
        )
        moved += by_cross @ cross.T / 2
        return cls(
            float(value + explained / 2),
            by_cross,
            by_grams,
            by_variances,
            -2 * by_log_precision,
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
