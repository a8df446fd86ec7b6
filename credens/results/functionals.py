"""Posterior draws of one number that describes a density."""

from collections.abc import Callable

import numpy as np
from scipy.special import entr

from credens.data.arrays import Array, blocks, require_choice
from credens.data.observations import Variable
from credens.models.posteriors.base import Posterior
from credens.results.points import DRAWS_BLOCK
from credens.results.quadrature import quadrature

# A bump counts as a mode if it stands this share of the highest peak above its saddle.
PROMINENCE = 0.01


def functional_draws(
    posterior: Posterior,
    variables: tuple[Variable, ...],
    what: str | Callable[[Array, Array], float],
) -> Array:
    ndim = len(variables)
    if not callable(what):
        require_choice("A functional, unless callable,", what, ("mean", "sd", "entropy", "n_modes"))
    if what in ("mean", "sd") and ndim > 1:
        margins = [
            functional_draws(posterior.marginal((a,)), (v,), what) for a, v in enumerate(variables)
        ]
        return np.column_stack(margins)
    if what == "n_modes" and ndim > 1:
        raise ValueError("Modes are counted in one dimension. Take a `marginal` first.")
    points, volumes = quadrature(posterior, ndim)
    if what == "entropy":
        return _entropy(posterior, points, volumes)
    densities = posterior.pdf(points)
    if callable(what):
        return np.array([what(points[:, 0] if ndim == 1 else points, pdf) for pdf in densities])
    if what == "n_modes":
        return np.array([count_modes(pdf, variables[0].periodic) for pdf in densities])
    masses = densities * volumes
    masses /= masses.sum(axis=1, keepdims=True)
    origin = points[masses[0].argmax(), 0]
    mean = masses @ (points[:, 0] - origin)
    if what == "mean":
        return origin + mean
    return np.sqrt(masses @ (points[:, 0] - origin) ** 2 - mean**2)


def count_modes(pdf: Array, periodic: bool = False) -> int:
    from scipy.signal import find_peaks

    # Going round from the lowest point, or padding with zeros, lets a peak at an end count.
    curve = np.r_[np.roll(pdf, -pdf.argmin()), pdf.min()] if periodic else np.pad(pdf, 1)
    return len(find_peaks(curve, prominence=PROMINENCE * pdf.max())[0])


def _entropy(posterior: Posterior, points: Array, volumes: Array) -> Array:
    total, mass = np.zeros((2, posterior.n_draws))
    for block in blocks(len(points), posterior.n_draws, DRAWS_BLOCK):
        densities = posterior.pdf(points[block])
        total += entr(densities) @ volumes[block]
        mass += densities @ volumes[block]
    # As if each density were first rescaled to integrate to exactly one under this rule.
    return total / mass + np.log(mass)
