"""Newton's method for the mode, and the Gaussian that approximates the posterior there."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import log, pi

import numpy as np
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import LinearOperator, cg

from credens.data.arrays import Array
from credens.models.target import LogDensity

MAX_STEPS = 200
# The search stops once a full step promises less than this many nats a coefficient.
TOLERANCE = 1e-8
# From this size, conjugate gradients beat a new Cholesky factor: benchmarks/solvers.py.
ITERATIVE_FROM = 500


@dataclass(frozen=True, eq=False)
class Mode:
    """A maximum, with the lower Cholesky factor of the curvature there."""

    position: Array
    value: float
    factor: Array
    converged: bool

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation to the integral of the density."""
        half_log_determinant = float(np.log(np.diag(self.factor)).sum())
        return self.value + len(self.position) * log(2 * pi) / 2 - half_log_determinant

    @cached_property
    def root(self) -> Array:
        """A matrix R with covariance R Rᵀ."""
        return lapack.dtrtri(self.factor, lower=True)[0].T

    @cached_property
    def covariance(self) -> Array:
        lower = lapack.dpotri(self.factor, lower=True)[0]
        full = lower + lower.T
        np.fill_diagonal(full, np.diag(lower))
        return full


def find_mode(
    density: LogDensity,
    start: Array,
    iterative_from: int = ITERATIVE_FROM,
    max_steps: int = MAX_STEPS,
) -> Mode:
    """Climb from `start`. Where the density is not concave, the curvature is damped."""
    position = start
    value, gradient = density.value_and_gradient(position)
    if not np.isfinite(value):
        raise ValueError("The log density is not finite at the starting point. Check the model.")
    factor, definite = factorise(density.curvature(position))
    fresh = True
    for _ in range(max_steps):
        step = None
        if not fresh and len(position) >= iterative_from:
            step = _conjugate_gradients(density.curvature_operator(position), gradient, factor)
        if step is None:
            if not fresh:
                (factor, definite), fresh = factorise(density.curvature(position)), True
            step = solve(factor, gradient)
        gain = gradient @ step / 2
        # Rounding in a large log density can hide a gain that is above the tolerance.
        if gain < TOLERANCE * len(position) + 1e-14 * abs(value):
            break
        moved = line_search(density, position, value, step, gain)
        if moved is None:
            break
        (position, value, gradient), fresh = moved, False
    if not fresh:
        factor, definite = factorise(density.curvature(position))
    return Mode(position, float(value), factor, converged=bool(definite and gain < 1e-3))


def factorise(curvature: Array) -> tuple[Array, bool]:
    """The lower Cholesky factor, and whether it needed no damping."""
    if not np.isfinite(curvature).all():
        raise ValueError("The log density's curvature is not finite. Check the model and priors.")
    factor, failed = lapack.dpotrf(curvature.T, lower=True)
    definite, damping = not failed, 1e-10
    while failed:
        ridge = damping * (np.abs(np.diag(curvature)) + 1e-8)
        factor, failed = lapack.dpotrf(curvature + np.diag(ridge), lower=True)
        damping *= 10
    return factor, definite


def solve(factor: Array, vector: Array) -> Array:
    """(L Lᵀ)⁻¹ v."""
    return blas.dtrsv(factor, blas.dtrsv(factor, vector, lower=1), lower=1, trans=1)


def _conjugate_gradients(
    curvature: Callable[[Array], Array], gradient: Array, stale_factor: Array
) -> Array | None:
    """A Newton step, preconditioned by an earlier factor; None if that is too far out of date."""
    shape = (len(gradient),) * 2
    step, failed = cg(
        LinearOperator(shape, curvature, dtype=float),
        gradient,
        M=LinearOperator(shape, lambda v: solve(stale_factor, v), dtype=float),
        rtol=0.05,
        maxiter=15,
    )
    return None if failed or gradient @ step <= 0 else step


def line_search(
    density: LogDensity, position: Array, value: Array, step: Array, gain: float
) -> tuple[Array, Array, Array] | None:
    """The position, value and gradient after as much of `step` as helps; None if none does."""
    for length in 0.5 ** np.arange(40):
        trial = position + length * step
        trial_value, gradient = density.value_and_gradient(trial)
        if trial_value >= value + 0.1 * length * gain:
            return trial, trial_value, gradient
    return None
