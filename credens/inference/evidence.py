"""Type-II MAP: the hyperparameters that maximise Laplace's approximation to their posterior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credens.core import Array
from credens.inference.curvature import Mode
from credens.inference.newton import find_mode
from credens.inference.target import Target

# A search stops once its next step predicts a gain below this many nats. Large targets get
# more slack: their steps cost more, and Laplace's own error is greater.
TOLERANCE = 0.003
MAX_EVALUATIONS = 60
# BFGS starts from this multiple of the identity, with a trust region of this radius.
FIRST_CURVATURE, FIRST_RADIUS = 4.0, 0.7
# A search is taken to gain at most this many times what its next step predicts.
MAX_GAIN_RATIO = 5.0
# A search that comes this near to an earlier search's optimum would end there too.
SAME_OPTIMUM = 0.5
# A flat direction of the hyperparameters' posterior is explored no further than this sd.
MAX_SD = 1.5


@dataclass(frozen=True, eq=False)
class LaplaceFit[T: Target]:
    """The Laplace approximation at one value of the hyperparameters."""

    target: T
    hyper: Array
    mode: Mode

    @classmethod
    def at(cls, hyper: Array, target: T, near: Array, *, adapt: bool = True) -> "LaplaceFit[T]":
        """Find the mode from `near`, a position of `target`."""
        if adapt:
            target, near = target.adapted(hyper[None], near)
        density = target.given(hyper)
        starts = np.array([near, target.start])
        near_value, start_value = density.value(starts)
        start = near if near_value >= start_value or np.isnan(start_value) else target.start
        return cls(target, hyper, find_mode(density, start))

    def moved(self, hyper: Array, *, adapt: bool = True) -> "LaplaceFit[T]":
        return LaplaceFit.at(hyper, self.target, self.mode.position, adapt=adapt)

    def covering(self, hypers: Array) -> "LaplaceFit[T]":
        """The same fit, on a target that is accurate at each row of `hypers` too."""
        rows = np.vstack([self.hyper, np.clip(hypers, *self.target.hyper_bounds.T)])
        target, near = self.target.adapted(rows, self.mode.position)
        if target is self.target:
            return self
        return LaplaceFit.at(self.hyper, target, near, adapt=False)

    @cached_property
    def gradient(self) -> Array:
        return self.target.evidence_gradient(self.hyper, self.mode)

    @cached_property
    def hyper_axes(self) -> Array:
        """Rows that are the principal axes of the hyperparameters' posterior, one sd long."""
        step, ndim = 0.05, len(self.hyper)
        nudged = [self.moved(row, adapt=False) for row in self.hyper + step * np.eye(ndim)]
        changes = [self.gradient - other.gradient for other in nudged]
        curvature = np.reshape(changes, (ndim, ndim)) / step
        precisions, directions = np.linalg.eigh((curvature + curvature.T) / 2)
        return (directions / np.sqrt(np.maximum(precisions, MAX_SD**-2))).T

    @property
    def log_hyper_volume(self) -> float:
        """The log volume of hyperparameters that this fit stands for, by Laplace's method."""
        return float(np.linalg.slogdet(np.sqrt(2 * np.pi) * self.hyper_axes)[1])

    @property
    def integrated_log_evidence(self) -> float:
        return self.mode.log_evidence + self.log_hyper_volume

    def for_samplers(self) -> "LaplaceFit[T]":
        """The fit on a target wide enough for a chain that wanders over the hyperparameters."""
        return self.covering(self.around(3))

    def around(self, distance: float) -> Array:
        """Hyperparameters this many standard deviations away, both ways along each axis."""
        steps = distance * np.vstack([self.hyper_axes, -self.hyper_axes])
        return np.clip(self.hyper + steps, *self.target.hyper_bounds.T)


def maximise_evidence[T: Target](
    target: T, floor: float = -np.inf, starts: Array | None = None
) -> LaplaceFit[T]:
    """Search from each row of `starts`, by default the target's own, and keep the best.

    A search is given up once it plainly cannot reach `floor`, a log evidence.
    """
    first, *others = target.hyper_starts if starts is None else starts.clip(*target.hyper_bounds.T)
    best = maximise_from(LaplaceFit.at(first, target, target.start), None, floor)
    for start in others:
        candidate = maximise_from(best.moved(start), best.hyper, floor)
        best = max(best, candidate, key=lambda found: found.mode.log_evidence)
    return best


def maximise_from[T: Target](
    here: LaplaceFit[T], known_optimum: Array | None = None, floor: float = -np.inf
) -> LaplaceFit[T]:
    """BFGS within a trust region.

    SciPy's line searches take long trial steps, and a far too short length-scale costs a hundred
    times as much to evaluate as the optimum does.
    """
    lower, upper = here.target.hyper_bounds.T
    curvature = FIRST_CURVATURE * np.eye(len(here.hyper))
    radius = FIRST_RADIUS
    for _ in range(MAX_EVALUATIONS if here.hyper.size else 0):
        gradient = here.gradient
        free = np.where(gradient > 0, here.hyper < upper, here.hyper > lower)
        step = np.zeros(len(free))
        step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
        slack = 1 + (len(here.mode.position) / 100) ** 2
        gain = gradient @ step / 2
        # The quadratic model's predicted gain means little for a step beyond the trust region.
        trusted = np.abs(step).max() <= FIRST_RADIUS
        hopeless = trusted and here.mode.log_evidence + MAX_GAIN_RATIO * gain < floor
        if gain < TOLERANCE * slack or radius < 0.01 or hopeless:
            break
        step *= min(1.0, radius / np.abs(step).max())
        hyper = np.clip(here.hyper + step, lower, upper)
        if known_optimum is not None and np.abs(hyper - known_optimum).max() < SAME_OPTIMUM:
            break
        trial, step = here.moved(hyper), hyper - here.hyper
        curvature = _damped_update(curvature, step, gradient - trial.gradient)
        if trial.mode.log_evidence > here.mode.log_evidence:
            here, radius = trial, min(1.3 * radius, 2 * FIRST_RADIUS)
        else:
            radius = np.abs(step).max() / 2
    return here


def _damped_update(curvature: Array, step: Array, change: Array) -> Array:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = curvature @ step
    along, found = step @ expected, step @ change
    if found < 0.2 * along:
        blend = 0.8 * along / (along - found)
        change = blend * change + (1 - blend) * expected
    updated = curvature - np.outer(expected, expected) / along
    updated += np.outer(change, change) / (step @ change)
    # Rounding in the gradients of a huge sample can leave it singular all the same.
    return updated + 1e-12 * np.trace(updated) * np.eye(len(step))
