"""Minus a log density's Hessian, as a solver, so that engines need not know how it is stored."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from math import log, pi
from typing import Self

import numpy as np
from scipy.linalg import blas, eigvalsh, lapack

from credens.core import Array


def require_finite(*parts: Array) -> None:
    if not all(np.isfinite(part).all() for part in parts):
        raise ValueError("The log density's curvature is not finite. Check the model and priors.")


class Curvature(ABC):
    """A positive definite precision matrix H."""

    # False if minus the Hessian was indefinite, so that H is a damped form of it.
    definite: bool

    @abstractmethod
    def solve(self, vector: Array) -> Array:
        """H⁻¹ v."""

    @property
    @abstractmethod
    def log_determinant(self) -> float:
        """log det H."""

    @abstractmethod
    def sample(self, normals: Array) -> Array:
        """Turn rows of standard normal numbers into rows with covariance H⁻¹."""

    @abstractmethod
    def whitened_gradient(self, gradients: Array) -> Array:
        """Turn rows of gradients in the results of `sample` into gradients in its arguments."""

    @abstractmethod
    def dense(self) -> "Dense":
        """The same as a full matrix, for steps that need all of its axes."""


@dataclass(frozen=True, eq=False)
class Dense(Curvature):
    factor: Array  # Cholesky's, lower
    definite: bool = True

    @classmethod
    def of(cls, matrix: Array) -> Self:
        require_finite(matrix)
        factor, failed = lapack.dpotrf(matrix.T, lower=True)
        if not failed:
            return cls(factor)
        # Levenberg-Marquardt damping, by twice the most negative eigenvalue, which flips its sign.
        scales = np.sqrt(np.abs(np.diag(matrix)) + 1e-8)
        scaled = matrix / scales / scales[:, None]
        damping = 2 * abs(eigvalsh(scaled, subset_by_index=(0, 0), check_finite=False)[0]) + 1e-10
        while failed:
            factor, failed = lapack.dpotrf(matrix + np.diag(damping * scales**2), lower=True)
            damping *= 10
        return cls(factor, definite=False)

    def solve(self, vector: Array) -> Array:
        return blas.dtrsv(self.factor, blas.dtrsv(self.factor, vector, lower=1), lower=1, trans=1)

    @cached_property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.factor.diagonal()).sum())

    def sample(self, normals: Array) -> Array:
        return normals @ self.root.T

    def whitened_gradient(self, gradients: Array) -> Array:
        return gradients @ self.root

    def dense(self) -> "Dense":
        return self

    @property
    def matrix(self) -> Array:
        return self.factor @ self.factor.T

    @cached_property
    def root(self) -> Array:
        """A matrix R with R Rᵀ = H⁻¹."""
        return lapack.dtrtri(self.factor, lower=True)[0].T

    @cached_property
    def inverse(self) -> Array:
        lower = lapack.dpotri(self.factor, lower=True)[0]
        full = lower + lower.T
        np.fill_diagonal(full, np.diag(lower))
        return full


@dataclass(frozen=True, eq=False)
class Mode:
    """A maximum, with the curvature there."""

    position: Array
    value: float
    curvature: Curvature
    converged: bool

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation to the integral of the density."""
        return self.value + (len(self.position) * log(2 * pi) - self.curvature.log_determinant) / 2

    @property
    def root(self) -> Array:
        """A matrix R with covariance R Rᵀ."""
        return self.curvature.dense().root

    @property
    def covariance(self) -> Array:
        return self.curvature.dense().inverse
