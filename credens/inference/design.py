"""Points at which to integrate over hyperparameters, as in INLA (Rue et al., 2009)."""

from itertools import product
from math import ceil, gamma, log, log2, pi, sqrt

import numpy as np
from scipy.linalg import hadamard

from credens.core import Array
from credens.core.arrays import product_points
from credens.inference.evidence import LaplaceFit
from credens.inference.target import Target

# The design's points lie on a sphere of this many times √dimension standard deviations.
RADIUS = 1.1
# A lattice is no coarser than this many standard deviations, and so serves only in a few axes.
MAX_SPACING, MAX_LATTICE_AXES = 1.5, 3
# The strength of the sinh map that spreads a lattice's outer points.
SPREAD = 1.2


def central_composite(ndim: int) -> tuple[Array, Array]:
    """Points (point, ndim), centre first, and the log volume that each stands for.

    The rule is exact for a standard normal's integral and covariance (Rue et al., 2009).
    """
    if ndim <= 4:
        corners = np.array(list(product([-1.0, 1.0], repeat=ndim)))
    else:
        half = hadamard(2 ** ceil(log2(ndim)))[:, :ndim]
        corners = np.vstack([half, -half])
    return _about_the_centre(corners if ndim == 1 else np.vstack([corners, _star(ndim)]))


def axial(ndim: int) -> tuple[Array, Array]:
    """The same without the corners. It is as exact for a normal density, with far fewer points."""
    return _about_the_centre(_star(ndim))


def _star(ndim: int) -> Array:
    """Points both ways along each axis, as far from the centre as the corners are."""
    return sqrt(ndim) * np.vstack([np.eye(ndim), -np.eye(ndim)])


def _about_the_centre(sphere: Array) -> tuple[Array, Array]:
    count, ndim = sphere.shape
    points = np.vstack([np.zeros(ndim), RADIUS * sphere])
    masses = np.r_[1 - RADIUS**-2, np.full(count, RADIUS**-2 / count)]
    return points, np.log(masses) + (points**2).sum(axis=1) / 2 + ndim * log(2 * pi) / 2


def lattice(ndim: int, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The same from a randomly shifted lattice of about `count` points within a ball.

    For a smooth density, the error of such a rule falls exponentially as the spacing does.
    """
    if ndim > MAX_LATTICE_AXES:
        return central_composite(ndim)
    radius = 3 + ndim / 4
    unit_ball = pi ** (ndim / 2) / gamma(ndim / 2 + 1)
    spacing = min(MAX_SPACING, radius * (unit_ball / count) ** (1 / ndim))
    ticks = np.arange(-ceil(radius / spacing) - 1, ceil(radius / spacing) + 1)
    points = spacing * product_points([ticks + shift for shift in rng.random(ndim)])
    points = points[np.linalg.norm(points, axis=1) < radius]
    # Spreading the outer points reaches tails that are heavier than a normal density's.
    log_volumes = np.log(spacing * np.cosh(points / radius * SPREAD)).sum(axis=1)
    return np.sinh(points / radius * SPREAD) * radius / SPREAD, log_volumes


def skewed[T: Target](
    optimum: LaplaceFit[T], points: Array, log_volumes: Array, transition: float
) -> tuple[LaplaceFit[T], Array, Array]:
    """A design for a standard normal, stretched to suit each side of the posterior's axes.

    Returns the optimum, on a target that is accurate where the sides were measured, and then the
    hyperparameters and their log volumes.
    """
    axes, probes = optimum.hyper_axes, optimum.around(sqrt(2))
    centre = optimum.covering(probes)
    log_evidences = [centre.moved(probe, adapt=False).mode.log_evidence for probe in probes]
    drops = centre.mode.log_evidence - np.array(log_evidences)
    # How much wider than its Gaussian approximation the posterior is, on each side.
    above, below = drops.clip(0.4, 16.0).reshape(2, -1) ** -0.5
    # The stretch changes from one side's to the other's over `transition` standard deviations.
    middle, skew = (above + below) / 2, (above - below) / 2
    radii = np.hypot(points, transition)
    steps, slopes = middle * points + skew * (radii - transition), middle + skew * points / radii
    hypers = np.clip(optimum.hyper + steps @ axes, *optimum.target.hyper_bounds.T)
    return centre, hypers, log_volumes + np.log(slopes).sum(axis=1) + np.linalg.slogdet(axes)[1]


def spread_over_hyperparameters[T: Target](
    optimum: LaplaceFit[T], design: str
) -> tuple[list[LaplaceFit[T]], Array]:
    """Laplace fits at a design, centre first and all on one target, and the log volume of each."""
    if design == "mode" or not (ndim := len(optimum.hyper)):
        return [optimum], np.array([optimum.log_hyper_volume])
    if design == "ccd":
        centre, hypers, log_volumes = skewed(optimum, *central_composite(ndim), transition=1e-9)
    else:
        centre, axes, (points, log_volumes) = optimum, optimum.hyper_axes, axial(ndim)
        hypers = np.clip(optimum.hyper + points @ axes, *optimum.target.hyper_bounds.T)
        log_volumes += np.linalg.slogdet(axes)[1]
    centre = centre.covering(hypers)
    return [centre, *(centre.moved(hyper, adapt=False) for hyper in hypers[1:])], log_volumes
