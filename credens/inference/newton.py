"""Newton's method for the mode, and the Gaussian that approximates the posterior there."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from credens.core import Array
from credens.inference.curvature import Curvature, Mode
from credens.inference.target import LogDensity

MAX_STEPS = 200
# The search stops once a full step predicts a gain below this many nats a coefficient.
TOLERANCE = 1e-8
# From this size, conjugate gradients beat a new Cholesky factor: benchmarks/solvers.py.
ITERATIVE_FROM = 500


def find_mode(
    density: LogDensity,
    start: Array,
    iterative_from: int = ITERATIVE_FROM,
    max_steps: int = MAX_STEPS,
    tolerance: float = TOLERANCE,
) -> Mode:
    """Maximise from `start`. Where the density is not concave, the curvature is damped."""
    position = start
    value, gradient = density.value_and_gradient(position)
    if not np.isfinite(value):
        raise ValueError("The log density is not finite at the starting point. Check the model.")
    curvature = density.solver(position)
    fresh = True
    for _ in range(max_steps):
        step = None
        if not fresh and len(position) >= iterative_from:
            step = _conjugate_gradients(density.curvature_operator(position), gradient, curvature)
        if step is None:
            if not fresh:
                curvature, fresh = density.solver(position), True
            step = curvature.solve(gradient)
        gain = gradient @ step / 2
        # Rounding in a large log density can hide a gain that is above the tolerance.
        if gain < tolerance * len(position) + 1e-14 * abs(value):
            break
        moved = line_search(density, position, value, step, gain)
        if moved is None:
            break
        (position, value, gradient), fresh = moved, False
    if not fresh:
        curvature = density.solver(position)
    converged = bool(curvature.definite and gain < 1e-3)
    return Mode(position, float(value), curvature, converged)


def _conjugate_gradients(
    curvature: Callable[[Array], Array], gradient: Array, stale: Curvature
) -> Array | None:
    """A Newton step, preconditioned by an earlier curvature; None if that is too stale."""
    shape = (len(gradient),) * 2
    operator = LinearOperator(shape, curvature, dtype=float)
    preconditioner = LinearOperator(shape, stale.solve, dtype=float)
    step, failed = cg(operator, gradient, M=preconditioner, rtol=0.05, maxiter=15)
    return None if failed or gradient @ step <= 0 else step


def line_search(
    density: LogDensity, position: Array, value: Array, step: Array, gain: float
) -> tuple[Array, Array, Array] | None:
    """Armijo's backtracking. Returns the new position, value and gradient; None if it fails."""
    for halvings in range(40):
        length = 0.5**halvings
        trial = position + length * step
        trial_value, gradient = density.value_and_gradient(trial)
        if trial_value >= value + 0.1 * length * gain:
            return trial, trial_value, gradient
    return None
