"""Points at which to integrate over hyperparameters."""

from itertools import product
from math import ceil, lgamma, log, log2, pi, sqrt

import numpy as np
from scipy.linalg import hadamard
from scipy.special import stdtrit

from credens.data.arrays import Array
from credens.inference.evidence import Slice
from credens.inference.target import Target

# The design's points lie on a sphere of this many times √dimension standard deviations.
RADIUS = 1.1
# The degrees of freedom of the scattered design's Student's t.
DF = 5


def central_composite(ndim: int) -> tuple[Array, Array]:
    """Points (point, ndim), centre first, and the log volume that each stands for.

    The rule is exact for a standard normal's integral and covariance (Rue et al., 2009).
    """
    if ndim <= 4:
        corners = np.array(list(product([-1.0, 1.0], repeat=ndim)))
    else:
        half = hadamard(2 ** ceil(log2(ndim)))[:, :ndim]
        corners = np.vstack([half, -half])
    axial = sqrt(ndim) * np.vstack([np.eye(ndim), -np.eye(ndim)])
    sphere = RADIUS * (corners if ndim == 1 else np.vstack([corners, axial]))
    points = np.vstack([np.zeros(ndim), sphere])
    masses = np.r_[1 - RADIUS**-2, np.full(len(sphere), RADIUS**-2 / len(sphere))]
    return points, np.log(masses) + (points**2).sum(axis=1) / 2 + ndim * log(2 * pi) / 2


def scattered(ndim: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same from a randomly shifted lattice, spread as Student's t. This rule has no bias."""
    # The first axis is evenly spaced. Powers of a generalised golden ratio keep the others apart.
    ratio = np.roots([1, *[0] * (max(ndim, 2) - 2), -1, -1]).real.max()
    steps = np.r_[1 / count, ratio ** -np.arange(1.0, ndim)]
    points = stdtrit(DF, (rng.random(ndim) + np.outer(np.arange(count), steps)) % 1)
    constant = lgamma((DF + 1) / 2) - lgamma(DF / 2) - log(DF * pi) / 2
    log_densities = constant - (DF + 1) / 2 * np.log1p(points**2 / DF)
    return points, -log_densities.sum(axis=1) - log(count)


def placed[T: Target](optimum: Slice[T], points: Array, log_volumes: Array) -> tuple[Array, Array]:
    """A design for a standard normal, stretched to suit each side of the posterior's axes."""
    axes = optimum.hyper_axes
    below, above = (np.array([_stretch(optimum, sign * axis) for axis in axes]) for sign in (-1, 1))
    stretches = np.where(points > 0, above, np.where(points < 0, below, (below + above) / 2))
    hypers = np.clip(optimum.hyper + (points * stretches) @ axes, *optimum.target.hyper_bounds.T)
    return hypers, log_volumes + np.log(stretches).sum(axis=1) + np.linalg.slogdet(axes)[1]


def spread_over_hyperparameters[T: Target](optimum: Slice[T]) -> tuple[list[Slice[T]], Array]:
    """Slices at the central composite design, all on one target, and the log volume of each."""
    if not len(optimum.hyper):
        return [optimum], np.zeros(1)
    hypers, log_volumes = placed(optimum, *central_composite(len(optimum.hyper)))
    centre = optimum.covering(hypers)
    return [centre, *(centre.moved(hyper, adapt=False) for hyper in hypers[1:])], log_volumes


def _stretch[T: Target](optimum: Slice[T], axis: Array) -> float:
    """How much wider than its Gaussian approximation the posterior is, on this side."""
    probe = np.clip(optimum.hyper + sqrt(2) * axis, *optimum.target.hyper_bounds.T)
    drop = optimum.mode.log_evidence - optimum.moved(probe).mode.log_evidence
    return float(np.clip(drop, 0.4, 16.0) ** -0.5)
