"""A response less its trend, in units of its scale."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from credens.data.arrays import Array
from credens.data.grid import Grid, lay_mesh
from credens.data.links import Link
from credens.data.observations import Observations, Variable
from credens.distributions.conditional import Sliced
from credens.distributions.shifted import Shifted, unit_inputs
from credens.models.regression.trend import fit_trend

# Draws of the trend. Each is shared by several draws of the residuals' density.
TREND_DRAWS = 400
# The trend takes a rounded value at its point. That misleads it once this share of them are this
# many scales wide, as counts are at their bound.
VAGUE_SHARE, VAGUE_WIDTH = 0.03, 3.0


def detrended(
    observations: Observations, rng: np.random.Generator
) -> tuple[Observations, Callable[[Sliced], Shifted]] | None:
    """The residuals, and what puts the trend back on their density. None if the response has no
    residuals to speak of."""
    given, y = observations.values[:, :-1], observations.values[:, -1]
    axes = lay_mesh(Grid(), observations, (4,) * observations.ndim).axes[:-1]
    link = Link.of(observations)
    inputs, response = unit_inputs(axes, given), link.forward(link.inside(y))
    lower, upper = extents = observations.extents[..., -1]
    with np.errstate(divide="ignore"):
        ends = np.where(lower == upper, response, link.forward(extents))
    counted = ends if observations.censored else np.stack([response, response])
    location, log_scale, residuals = fit_trend(
        inputs, response, counted, observations.weights, TREND_DRAWS, rng
    )
    points = residuals[0]
    if observations.censored:
        points, residuals = _represented(residuals, rng)
        if np.isinf(residuals).all():
            return None
    elif observations.boxes is not None:
        scale = np.exp(log_scale.mean(inputs))
        vague = np.ptp(ends, axis=0) > VAGUE_WIDTH * scale
        if observations.weights @ vague > VAGUE_SHARE * observations.n:
            return None
        # A box keeps its place about its value, in units of the scale there.
        reaches = (link.forward(link.inside(extents)) - response) / scale
        residuals = np.sort(points + reaches, axis=0)
    *covariates, variable = observations.variables
    standardised = replace(
        observations,
        values=np.column_stack([given, points]),
        variables=(*covariates, Variable(f"{variable.name}_residual")),
        boxes=None
        if observations.boxes is None
        else np.stack([np.column_stack([given, end]) for end in residuals]),
    )
    return standardised, lambda residual: Shifted(residual, link, axes, location, log_scale)


def _represented(ends: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A typical residual between each pair of ends, and the ends with those far beyond any opened.

    Where the trend has left a censoring limit far behind, the limit would only stretch the grid.
    """
    (lower, upper), (below, through) = ends, ndtr(ends)
    # The grid is laid out by their spread, which the intervals' middles would understate.
    levels = below + (through - below) * rng.random(len(lower))
    typical = ndtri(levels.clip(1e-9, 1 - 1e-9)).clip(lower, upper)
    least, most = min(typical.min(), -3) - 3, max(typical.max(), 3) + 3
    return typical, np.stack(
        [np.where(lower < least, -np.inf, lower), np.where(upper > most, np.inf, upper)]
    )
