"""Slices that cover the hyperparameters' posterior, whatever its shape."""

import heapq
from dataclasses import dataclass
from math import log, sqrt

import numpy as np
from scipy.special import softmax

from credens.core import Array
from credens.inference.evidence import LaplaceFit
from credens.inference.newton import find_mode
from credens.inference.target import Target

# In standard deviations, by the number of hyperparameters. More than these get no lattice.
SPACINGS = {1: 0.5, 2: 1.0, 3: 1.3}
# A lattice grows until the log density at its edge has fallen by this, and one more for each axis.
DEPTH = 5.0
COARSENINGS = 6
# Points of the pilot and of the final sample, where there is no lattice, and their tails.
SAMPLED, DF = (128, 256), 5


@dataclass(frozen=True, eq=False)
class Cover[T: Target]:
    slices: list[LaplaceFit[T]]
    log_volumes: Array
    axes: Array  # (axis, hyperparameter): about the distance to the next slice

    @property
    def hypers(self) -> Array:
        return np.array([part.hyper for part in self.slices])

    def log_masses(self, tilt: Array) -> Array:
        return self.log_volumes + [_height(part, tilt) for part in self.slices]


def cover[T: Target](
    optimum: LaplaceFit[T], tilt: Array, depth: float, most: int, rng: np.random.Generator
) -> Cover[T]:
    """`tilt` is the slope, in the hyperparameters, of what Laplace's log evidence leaves out."""
    ndim = len(optimum.hyper)
    if not ndim:
        return Cover([optimum], np.zeros(1), np.empty((0, 0)))
    if ndim not in SPACINGS:
        return _sampled(optimum, tilt, rng)
    for coarsening in range(COARSENINGS):
        axes = SPACINGS[ndim] * sqrt(2) ** coarsening * optimum.hyper_axes
        if slices := _flooded(optimum, axes, tilt, depth, most):
            return Cover(slices, np.full(len(slices), np.linalg.slogdet(axes)[1]), axes)
    raise ValueError(
        "The hyperparameters' posterior does not fall off, so it may be improper. "
        "Give them proper priors."
    )


def _flooded[T: Target](
    optimum: LaplaceFit[T], axes: Array, tilt: Array, depth: float, most: int
) -> list[LaplaceFit[T]]:
    """Outwards from the highest points first. Empty if that takes more than `most`."""
    origin, moves = (0,) * len(axes), np.vstack([np.eye(len(axes)), -np.eye(len(axes))]).astype(int)
    found: dict[tuple[int, ...], LaplaceFit[T] | None] = {origin: optimum}
    best = _height(optimum, tilt)
    waiting, kept = [(-best, origin)], []
    while waiting and -waiting[0][0] > best - depth - len(axes):
        here = found[index := heapq.heappop(waiting)[1]]
        assert here
        kept.append(here)
        if len(kept) > most:
            return []
        for move in moves:
            if (ahead := tuple((index + move).tolist())) not in found:
                behind = found.get(tuple((index - move).tolist())) or here
                guesses = here.mode.position, 2 * here.mode.position - behind.mode.position
                found[ahead] = part = _slice(optimum.target, optimum.hyper + ahead @ axes, guesses)
                if part:
                    best = max(best, _height(part, tilt))
                    heapq.heappush(waiting, (-_height(part, tilt), ahead))
    return kept


def _sampled[T: Target](optimum: LaplaceFit[T], tilt: Array, rng: np.random.Generator) -> Cover[T]:
    """Importance sampling from Student's t, which a pilot has fitted, with evenly spread points."""
    from scipy import stats

    centre, covariance = optimum.hyper, optimum.hyper_axes.T @ optimum.hyper_axes
    for count in SAMPLED:
        root, levels = np.linalg.cholesky(covariance), stats.qmc.Sobol(len(centre) + 1, rng=rng)
        radial, *others = levels.random(count).clip(1e-9, 1 - 1e-9).T
        steps = stats.norm.ppf(others) / np.sqrt(stats.chi2.ppf(radial, DF) / DF)
        hypers, guesses = centre + (root @ steps).T, (optimum.mode.position,)
        slices = [part for own in hypers if (part := _slice(optimum.target, own, guesses))]
        hypers = np.array([part.hyper for part in slices])
        log_volumes = -stats.multivariate_t(centre, covariance, DF).logpdf(hypers) - log(count)
        found = Cover(slices, log_volumes, root.T)
        weights = softmax(found.log_masses(tilt))
        centre, doubt = weights @ hypers, min(1.0, len(centre) * weights @ weights)
        covariance = doubt * covariance + (1 - doubt) * (weights * (hypers - centre).T) @ (
            hypers - centre
        )
    return found


def _slice[T: Target](target: T, hyper: Array, guesses: tuple[Array, ...]) -> LaplaceFit[T] | None:
    """None where the model is undefined."""
    density, starts = target.given(hyper), np.array([*guesses, target.start])
    values, gradients = density.value_and_gradient(starts)
    if not np.isfinite(values + gradients.sum(axis=1))[best := values.argmax()]:
        return None
    return LaplaceFit(
        target, hyper, find_mode(density, starts[best], tolerance=1e-3 / len(target.start))
    )


def _height[T: Target](part: LaplaceFit[T], tilt: Array) -> float:
    return part.mode.log_evidence + float(tilt @ part.hyper)
