"""Zero-mean Gaussian priors on a basis's coefficients, with hyperparameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from math import log, pi
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from credens.core import Array, Tensor, distinct_rows
from credens.inference.target import LogDensity
from credens.models.hyperparameters import Hyperparameters, derivatives
from credens.models.priors import GammaMixture

NOT_SIMULABLE = (
    "This prior cannot be simulated: draws from the mixture of gammas underflow to zero, and "
    "an integrated penalty has none. Use cr.PSpline(penalty=cr.priors.LogNormal(2, 1)), for one."
)


@dataclass(frozen=True, eq=False)
class DiagonalGaussian(LogDensity):
    precision: Array  # (..., size)
    constant: Array  # (...)

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        gradient = -self._times(positions)
        return self.constant + np.vecdot(gradient, positions) / 2, gradient

    def curvature(self, position: Array) -> Array:
        size = len(position)
        matrices = np.zeros((*self.precision.shape[:-1], size * size))
        matrices[..., :: size + 1] = self.precision
        return matrices.reshape(*self.precision.shape, size)

    def curvature_operator(self, position: Array) -> Any:
        return self._times

    def _times(self, positions: Array) -> Array:
        return self.precision * positions


class DenseGaussian(DiagonalGaussian):
    """The same with a precision of shape (..., size, size)."""

    def curvature(self, position: Array) -> Array:
        return self.precision.copy()

    def _times(self, positions: Array) -> Array:
        if self.precision.ndim == 2:
            return positions @ self.precision
        return (self.precision @ positions[..., None])[..., 0]


class CoefficientPrior(ABC):
    """p(coefficients, hyperparameters)."""

    @property
    def hyperparameters(self) -> Hyperparameters:
        """What the prior depends on: by default nothing."""
        return Hyperparameters()

    @abstractmethod
    def given(self, hyper: Array) -> LogDensity:
        """The log prior at `hyper`, the hyperprior included."""

    def evidence_gradient(
        self, hyper: Array, mode: Array, covariance: Array, shift: Array
    ) -> Array:
        """The derivative of Laplace's log evidence in `hyper`, without the hyperprior's.

        `shift` is the covariance times the gradient of −½ log det(curvature) in the coefficients.
        It accounts for the mode moving with the hyperparameters.
        """
        return np.empty(0)

    def require_simulable(self) -> None:
        if any(isinstance(member.setting, GammaMixture) for member in self.hyperparameters.members):
            raise ValueError(NOT_SIMULABLE)

    def scaled(self, positions: Array, hypers: Array, centring: Array | None) -> Array:
        """Rows of coefficients as the declaration's free variable has them."""
        return positions

    def centring(self, hyper: Array, covariance: Array) -> Array | None:
        """Partial non-centring: for each coefficient, the precision that sets where it switches."""
        return None


class DiagonalPrior(CoefficientPrior):
    """Independent coefficients. A model supplies only their variances."""

    @abstractmethod
    def variances(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        """Variances (..., size) from the hyperparameters' values. Must be analytic."""

    def given(self, hyper: Array) -> LogDensity:
        variances = self.variances_at(hyper)
        normaliser = -np.log(2 * pi * variances).sum(axis=-1) / 2
        return DiagonalGaussian(1 / variances, normaliser + self.hyperparameters.log_prior(hyper))

    def evidence_gradient(
        self, hyper: Array, mode: Array, covariance: Array, shift: Array
    ) -> Array:
        variances = self.variances_at(hyper)
        second_moment = mode * (mode + 2 * shift) + np.diag(covariance)
        by_variance = (second_moment / variances - 1) / (2 * variances)
        return derivatives(self.variances_at, hyper) @ by_variance

    def scaled(self, positions: Array, hypers: Array, centring: Array | None) -> Array:
        precisions = 1 / self.variances_at(hypers)
        return positions * np.sqrt(precisions if centring is None else precisions + centring)

    def variances_at(self, hyper: Array) -> Array:
        return self.variances(self.hyperparameters.values(hyper), np)


@dataclass(frozen=True, eq=False)
class FixedPrior(DiagonalPrior):
    """Known variances, and so no hyperparameters."""

    known: Array

    def variances(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        return self.known


class DensePrior(CoefficientPrior):
    """Correlated coefficients. A model supplies only their covariance."""

    @abstractmethod
    def covariance(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        """The covariance (size, size) from scalar hyperparameters. Must be analytic."""

    def given(self, hyper: Array) -> DenseGaussian:
        factor = np.linalg.cholesky(self._covariance_at(hyper))
        inverse = np.linalg.inv(factor)
        diagonal = np.diagonal(factor, axis1=-2, axis2=-1)
        normaliser = -(np.log(diagonal) + log(2 * pi) / 2).sum(axis=-1)
        constant = normaliser + self.hyperparameters.log_prior(hyper)
        return DenseGaussian(inverse.mT @ inverse, constant)

    def evidence_gradient(
        self, hyper: Array, mode: Array, covariance: Array, shift: Array
    ) -> Array:
        precision = self.given(hyper).precision
        alpha = precision @ mode
        by_covariance = np.outer(alpha, alpha + 2 * precision @ shift)
        by_covariance += precision @ covariance @ precision - precision
        return np.tensordot(derivatives(self._covariance_at, hyper), by_covariance) / 2

    def scaled(self, positions: Array, hypers: Array, centring: Array | None) -> Array:
        scaled, (distinct, which) = np.empty(positions.shape), distinct_rows(hypers)
        for k, hyper in enumerate(distinct):
            factor = np.linalg.cholesky(self._covariance_at(hyper))
            scaled[which == k] = solve_triangular(factor, positions[which == k].T, lower=True).T
        return scaled

    def _covariance_at(self, hyper: Array) -> Array:
        if hyper.ndim > 1:
            return np.stack([self._covariance_at(row) for row in hyper])
        return self.covariance([value[0] for value in self.hyperparameters.values(hyper)], np)
