"""The algebra of inducing points (Quiñonero-Candela and Rasmussen, 2005).

Let L Lᵀ be the kernel's matrix at the inducing points Z. A Gaussian process is then
f(x) = φ(x) · w + r(x), with features φ(x) = L⁻¹ k(Z, x), standard normal coefficients w, and an
independent residual r(x). The Nyström residual variance is k(x, x) − |φ(x)|².
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from credens.core import Array

# Shares of the mean variance that are added in turn, if rounding makes a factorisation fail.
FURTHER_JITTER = 10 * 1e-6 * 10.0 ** np.arange(7)


def cholesky(matrix: Array, jitter: float = 0.0) -> Array:
    """The lower factor, after `jitter` times the mean variance has been added to the diagonal."""
    size = np.diag(matrix).mean()
    for share in jitter, *FURTHER_JITTER:
        raised = matrix + share * size * np.eye(len(matrix)) if share else matrix
        factor, failed = lapack.dpotrf(raised, lower=True)
        if not failed:
            return factor
    raise ValueError("The kernel's matrix is not finite. Check its fixed hyperparameters.")


def inverse_root(matrix: Array, jitter: float = 0.0) -> Array:
    """L⁻¹, for that factor L. Multiplying by it is quicker than solving, but loses more digits."""
    return lapack.dtrtri(cholesky(matrix, jitter), lower=True, overwrite_c=True)[0]


def gram(features: Array, weights: Array) -> Array:
    """The lower triangle of Φᵀ diag(weights) Φ: what rows of these precisions tell of w."""
    return blas.dsyrk(1.0, features * np.sqrt(weights)[:, None], trans=1, lower=1)


def whitened(features: Array, factor: Array) -> Array:
    """Φ R⁻ᵀ, where R Rᵀ is the precision of w. A row's squared norm is the variance of φ · w."""
    return blas.dtrsm(1.0, factor, features, side=1, lower=1, trans_a=1)


@dataclass(frozen=True, eq=False)
class Nystrom:
    """A process at some points, as far as the inducing points determine it."""

    features: Array  # (point, inducing point)
    residual_variance: Array  # (point,)

    @classmethod
    def of(cls, features: Array, prior_variance: Array) -> Self:
        return cls(features, np.maximum(prior_variance - np.vecdot(features, features), 0))

    @classmethod
    def solved(cls, cross: Array, factor: Array, prior_variance: Array) -> Self:
        """From k(x, Z) and L."""
        features = solve_triangular(factor, cross.T, lower=True, check_finite=False).T
        return cls.of(features, prior_variance)
