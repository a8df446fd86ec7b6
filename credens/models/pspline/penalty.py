"""The difference penalty as a prior on the coefficients, given τ or with τ integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log, pi
from typing import Any

import numpy as np
from scipy.special import softmax

from credens.core import Array, Tensor
from credens.inference.target import LogDensity
from credens.models.grid.coefficient_priors import NOT_SIMULABLE, CoefficientPrior, DiagonalPrior
from credens.models.hyperparameters import Hyperparameter, Hyperparameters
from credens.models.priors import Gamma

# Draws from a vague gamma underflow to zero, which would make the coefficients infinite.
LEAST_PENALTY = 1e-20


@dataclass(frozen=True, eq=False)
class DifferencePrior(DiagonalPrior):
    """In the penalty's eigenvectors, coefficients are independent with precision Σ τ λ (eq. 14)."""

    penalties: tuple[Hyperparameter, ...]
    roughness: Array  # (penalty, coefficient): the eigenvalues λ
    null_variance: float

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        return Hyperparameters(self.penalties)

    @cached_property
    def null_precision(self) -> Array:
        return ~self.roughness.any(axis=0) / self.null_variance

    def variances(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        terms = (tau * row for tau, row in zip(values, self.roughness, strict=True))
        return 1 / sum(terms, self.null_precision)

    def centring(self, hyper: Array, covariance: Array) -> Array:
        # The precision that the data add to each coefficient's prior precision.
        return np.maximum(1 / np.diag(covariance) - 1 / self.variances_at(hyper), 0)


@dataclass(frozen=True, eq=False)
class IntegratedPrior(CoefficientPrior, LogDensity):
    """The prior with τ integrated over a mixture of gammas: equation 9, or with one, 7."""

    conditional: DifferencePrior
    gammas: tuple[Gamma, ...]

    def given(self, hyper: Array) -> LogDensity:
        return self

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        log_terms, shapes, rates = self.terms(positions, np)
        total = np.logaddexp.reduce(log_terms, axis=-1, keepdims=True)
        penalty = (np.exp(log_terms - total) * shapes / rates).sum(axis=-1, keepdims=True)
        precision = penalty * self.conditional.roughness[0] + self.conditional.null_precision
        return total[..., 0], -precision * positions

    def curvature(self, position: Array) -> Array:
        log_terms, shapes, rates = self.terms(position, np)
        weights = softmax(log_terms)
        mean = weights @ (shapes / rates)
        variance = weights @ (shapes * (shapes + 1) / rates**2) - mean**2
        roughness = self.conditional.roughness[0]
        curvature = np.diag(mean * roughness + self.conditional.null_precision)
        return curvature - variance * np.outer(roughness * position, roughness * position)

    def require_simulable(self) -> None:
        raise ValueError(NOT_SIMULABLE)

    def draw(self, rng: np.random.Generator) -> Array:
        gamma = self.gammas[rng.integers(len(self.gammas))]
        tau = max(rng.gamma(gamma.shape) / gamma.rate, LEAST_PENALTY)
        sds = np.sqrt(self.conditional.variances([tau], np))
        return sds * rng.standard_normal(len(sds))

    def gamma_weights(self, positions: Array) -> Array:
        """p(q | coefficients), as (draw, q)."""
        return softmax(self.terms(positions, np)[0], axis=-1)

    def expected_penalty(self, positions: Tensor, xp: Any) -> Tensor:
        """E(τ | coefficients)."""
        log_terms, shapes, rates = self.terms(positions, xp)
        weights = xp.exp(log_terms - log_terms.max(axis=-1, keepdims=True))
        return (weights * shapes / rates).sum(axis=-1) / weights.sum(axis=-1)

    def terms(self, positions: Tensor, xp: Any) -> tuple[Tensor, Array, Tensor]:
        """log(A_q / Q) with all constants, and the shape and rate of τ given each q."""
        roughness, null = self.conditional.roughness[0], self.conditional.null_precision
        shapes = np.array([g.shape for g in self.gammas]) + np.count_nonzero(roughness) / 2
        rates = np.array([g.rate for g in self.gammas]) + (positions**2 @ roughness)[..., None] / 2
        constants = np.array([g.shape * log(g.rate) - lgamma(g.shape) for g in self.gammas])
        constants += [lgamma(shape) - log(len(shapes)) for shape in shapes]
        constants += np.log((roughness + null) / (2 * pi)).sum() / 2
        free = (positions**2 @ null)[..., None] / 2
        return constants - shapes * xp.log(rates) - free, shapes, rates
