"""A normal mixture's parameters as a flat, unconstrained vector, and their prior.

Within a component, each axis is a linear regression on the axes before it. That leaves no
constraint on the covariance, and the posterior close to Gaussian. Axes have unit variance.
"""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log, pi
from typing import NamedTuple

import numpy as np

from credens.core import Array

# The prior follows Richardson and Green (1997). Weights are Dirichlet and coefficients normal.
# Precisions are gamma with a shared rate, itself gamma, so components borrow each other's scale.
CONCENTRATION = 2.0
COEFFICIENT_SD = 1.5
SHAPE, RATE_SHAPE, RATE_RATE = 1.0, 0.3, 0.3
# The PyMC variables, and their dimensions.
DIMS = {
    "weights": ("component",),
    "coefficients": ("component", "pair"),
    "precisions": ("component", "column"),
    "rate": ("column",),
}


class Parts(NamedTuple):
    log_weights: Array  # (..., component)
    coefficients: Array  # (..., component, pair): each axis's intercept, then its slopes
    log_sd: Array  # (..., component, axis): of the regressions' residuals
    log_rate: Array  # (..., axis)

    def take(self, rows: slice) -> "Parts":
        return Parts(*(part[rows] for part in self))


@dataclass(frozen=True)
class Layout:
    components: int
    ndim: int

    @cached_property
    def pairs(self) -> tuple[Array, Array]:
        """Each coefficient's axis, and its regressor: 0 for the constant, or 1 + an axis."""
        axes, regressors = np.tri(self.ndim).nonzero()
        return axes, regressors

    @cached_property
    def size(self) -> int:
        return self.components * (1 + len(self.pairs[0]) + self.ndim) - 1 + self.ndim

    @cached_property
    def indices(self) -> Array:
        """Where each component's logit, coefficients and log sds lie, as (component, parameter),
        in a position that is led by the first component's logit, which is fixed at zero."""
        k = self.components
        runs = np.split(np.arange(self.size + 1 - self.ndim), [k, k + k * len(self.pairs[0])])
        return np.hstack([run.reshape(k, -1) for run in runs])

    def unpack(self, positions: Array) -> Parts:
        k, batch = self.components, positions.shape[:-1]
        stop = k - 1 + k * len(self.pairs[0])
        logits = np.zeros((*batch, k))
        logits[..., 1:] = positions[..., : k - 1]
        return Parts(
            logits - np.logaddexp.reduce(logits, axis=-1, keepdims=True),
            positions[..., k - 1 : stop].reshape(*batch, k, -1),
            positions[..., stop : -self.ndim].reshape(*batch, k, -1).clip(-100, 100),
            positions[..., -self.ndim :].clip(-200, 200),
        )

    def pack(self, parts: Parts) -> Array:
        logits = parts.log_weights[..., 1:] - parts.log_weights[..., :1]
        return self.joined(logits, *parts[1:])

    @staticmethod
    def joined(logits: Array, coefficients: Array, log_sd: Array, log_rate: Array) -> Array:
        flat = (part.reshape(*logits.shape[:-1], -1) for part in (coefficients, log_sd))
        return np.concatenate([logits, *flat, log_rate], axis=-1)

    def whitening(self, parts: Parts) -> Array:
        """Matrices (..., component, axis, 1 + axis) that take [1, x] to standard normal scores."""
        matrices = np.empty((*parts.log_sd.shape, self.ndim + 1))
        matrices[:] = np.eye(self.ndim, self.ndim + 1, 1)
        matrices[..., *self.pairs] = -parts.coefficients
        return matrices * np.exp(-parts.log_sd)[..., None]

    def moments(self, parts: Parts) -> tuple[Array, Array]:
        """Means, and lower Cholesky factors of the covariances."""
        whitening = self.whitening(parts)
        roots = np.linalg.inv(whitening[..., 1:])
        return -(roots @ whitening[..., :1])[..., 0], roots

    def from_moments(self, weights: Array, means: Array, roots: Array) -> Parts:
        """The inverse of `moments`, with the rate at its conditional mode."""
        sd = np.diagonal(roots, axis1=-2, axis2=-1)
        unit = np.linalg.inv(roots) * sd[..., None]
        coefficients = np.concatenate([unit @ means[..., None], -unit], axis=-1)[..., *self.pairs]
        log_weights = np.log(weights / weights.sum(axis=-1, keepdims=True))
        return Parts(log_weights, coefficients, np.log(sd), np.log(self.modal_rate(sd**2)))

    def modal_rate(self, variances: Array) -> Array:
        """(..., axis), given the residuals' variances (..., component, axis)."""
        return (self.components * SHAPE + RATE_SHAPE) / ((1 / variances).sum(axis=-2) + RATE_RATE)

    def log_prior(self, parts: Parts) -> tuple[Array, Array]:
        """The log prior density of the flat vector, and its gradient."""
        k = self.components
        log_ratio = parts.log_rate[..., None, :] - 2 * parts.log_sd
        ratio, rate = np.exp(np.minimum(log_ratio, 300)), RATE_RATE * np.exp(parts.log_rate)
        value = (
            CONCENTRATION * parts.log_weights.sum(axis=-1)
            - (parts.coefficients**2).sum(axis=(-2, -1)) / (2 * COEFFICIENT_SD**2)
            + (SHAPE * log_ratio - ratio).sum(axis=(-2, -1))
            + (RATE_SHAPE * parts.log_rate - rate).sum(axis=-1)
            + self._log_normaliser
        )
        gradient = self.joined(
            CONCENTRATION * (1 - k * np.exp(parts.log_weights[..., 1:])),
            -parts.coefficients / COEFFICIENT_SD**2,
            2 * (ratio - SHAPE),
            (SHAPE - ratio).sum(axis=-2) + RATE_SHAPE - rate,
        )
        return value, gradient

    def complete_information(self, parts: Parts, moments: Array) -> Array:
        """The complete-data information, with the prior's, indexed as in `indices`. `moments`
        (component, 1 + axis, 1 + axis) are those of the data, weighted by responsibilities."""
        k, (axes, regressors) = self.components, self.pairs
        indices, stop = self.indices, 1 + len(axes)
        logits, coefficients, log_sd = indices[:, :1], indices[:, 1:stop], indices[:, stop:]
        log_rate = np.arange(self.size + 1 - self.ndim, self.size + 1)
        weights, whitening = np.exp(parts.log_weights), self.whitening(parts)
        precision_root, cross = np.exp(-parts.log_sd)[:, axes], whitening @ moments
        ratio = np.exp(np.minimum(parts.log_rate - 2 * parts.log_sd, 300))

        total = moments[:, 0, 0].sum() + k * CONCENTRATION
        gram = moments[:, regressors[:, None], regressors] * (axes[:, None] == axes)
        curvature = np.zeros((self.size + 1,) * 2)
        curvature[coefficients, log_sd[:, axes]] = 2 * cross[:, axes, regressors] * precision_root
        curvature[log_sd, log_rate] = -2 * ratio
        curvature += curvature.T
        curvature[logits, logits.T] = total * (np.diag(weights) - np.outer(weights, weights))
        curvature[coefficients[:, :, None], coefficients[:, None]] = (
            gram * precision_root[..., None] ** 2 + np.eye(len(axes)) / COEFFICIENT_SD**2
        )
        curvature[log_sd, log_sd] = 2 * np.vecdot(cross, whitening) + 4 * ratio
        curvature[log_rate, log_rate] = ratio.sum(axis=0) + RATE_RATE * np.exp(parts.log_rate)
        return curvature

    @cached_property
    def _log_normaliser(self) -> float:
        k = self.components
        return (
            lgamma(k * CONCENTRATION)
            - k * lgamma(CONCENTRATION)
            - k * len(self.pairs[0]) * log(2 * pi * COEFFICIENT_SD**2) / 2
            + k * self.ndim * (log(2) - lgamma(SHAPE))
            + self.ndim * (RATE_SHAPE * log(RATE_RATE) - lgamma(RATE_SHAPE))
        )
