"""The user's wishes for a grid, and the rules that fill in what they leave open."""

from dataclasses import KW_ONLY, dataclass
from math import prod
from typing import Any, Literal

import numpy as np

from credens.data.arrays import Array, require_choice, require_count
from credens.data.checking import read_pairs
from credens.data.mesh import Axis, Mesh, Warp
from credens.data.observations import Observations

MAX_CELLS = 2**18
MAX_AXIS_CELLS = 2**13
MIN_CELLS = 4
# A conditional fit keeps arrays with an entry for each pair of a slice and a cell.
MAX_SLICE_CELLS = 2**25
# A normal sample spans 4 to 8 interquartile ranges. Past this, even cells starve the bulk.
HEAVY_TAILED = 12.0


@dataclass(frozen=True)
class Grid:
    """The cells in which observations are counted.

    Parameters
    ----------
    cells
        The number along every axis, or a tuple with one for each. By default the model chooses.
    limits
        The outer edges in the data's units: a pair, or a list of pairs. By default they cover the
        data with a margin, in one dimension three standard deviations too, and stop at any bound.
    spacing
        "even"; "asinh", which widens cells away from the bulk of the data; or "auto", which takes
        "asinh" for a variable that spans over 12 interquartile ranges.

    Examples
    --------
    >>> import credens as cr
    >>> cr.Grid((20, 40), spacing="even").cells
    (20, 40)
    """

    cells: int | tuple[int, ...] | None = None
    _: KW_ONLY
    limits: Any = None
    spacing: Literal["auto", "even", "asinh"] = "auto"

    def __post_init__(self) -> None:
        require_choice("spacing", self.spacing, ("auto", "even", "asinh"))
        if isinstance(self.cells, list):
            object.__setattr__(self, "cells", tuple(self.cells))
        if self.cells is not None:
            for count in self.cells if isinstance(self.cells, tuple) else (self.cells,):
                require_count("The number of cells", count, MIN_CELLS)


def lay_mesh(grid: Grid, observations: Observations, default_cells: tuple[int, ...]) -> Mesh:
    """Resolve `grid` for these observations."""
    ndim = observations.ndim
    cells = default_cells if grid.cells is None else grid.cells
    shape = cells if isinstance(cells, tuple) else (cells,) * ndim
    if len(shape) != ndim:
        raise ValueError(f"The grid has {len(shape)} axes but the data have {ndim}. Match them.")
    if prod(shape) > MAX_CELLS or max(shape) > MAX_AXIS_CELLS:
        fitting = min(MAX_AXIS_CELLS, int(MAX_CELLS ** (1 / ndim) + 1e-9))
        raise ValueError(
            f"A grid of {' × '.join(map(str, shape))} cells is too large for memory. "
            f"cr.Grid({fitting}) would fit."
        )
    if prod(shape[: observations.n_given]) * prod(shape) > MAX_SLICE_CELLS:
        fitting = int(MAX_SLICE_CELLS ** (1 / (ndim + observations.n_given)))
        raise ValueError(
            f"The covariates have too many cells for memory. cr.Grid({fitting}) would fit."
        )
    limits = read_pairs(grid.limits, ndim, "limits")
    axes = (_lay_axis(observations, a, shape[a], limits[a], grid.spacing) for a in range(ndim))
    return Mesh(tuple(axes), observations.n_given)


def _lay_axis(
    observations: Observations, axis: int, cells: int, wanted: tuple[float, float], spacing: str
) -> Axis:
    variable = observations.variables[axis]
    values = observations.values[:, axis]
    warp = _choose_warp(observations, axis, spacing)
    if axis < observations.n_given:
        # A covariate's cells hold no mass, so there is no tail to leave room for.
        automatic = np.array([values.min(), values.max()])
    else:
        automatic = _cover(observations, axis, warp)
    lower, upper = np.where(np.isfinite(wanted), wanted, automatic)
    outside = int(((values < lower) | (values > upper)).sum())
    if outside:
        raise ValueError(
            f"{outside} distinct values of {variable.name} lie outside the grid's limits "
            f"({lower:g}, {upper:g}). Widen the limits."
        )
    limits = max(float(lower), variable.lower), min(float(upper), variable.upper)
    return Axis(variable, limits, int(cells), warp)


def _cover(observations: Observations, axis: int, warp: Warp) -> Array:
    """Limits around the data. A bound becomes the limit if reaching it wastes few cells."""
    variable, warped = observations.variables[axis], warp.forward(observations.values[:, axis])
    low, high = warped.min(), warped.max()
    pad = max(0.1, observations.n**-0.5) * (high - low)
    ends = np.array([low - pad, high + pad])
    if observations.ndim - observations.n_given == 1:
        # With more axes, the empty corners that this adds would take most of the cells.
        mean = np.average(warped, weights=observations.weights)
        sd = np.sqrt(np.average((warped - mean) ** 2, weights=observations.weights))
        ends = np.array([min(ends[0], mean - 3 * sd), max(ends[1], mean + 3 * sd)])
    bounds = np.array([variable.lower, variable.upper])
    beyond = (warp.forward(bounds) - ends) * [-1, 1]
    return np.where(beyond < 0.25 * (high - low), bounds, warp.inverse(ends))


def _choose_warp(observations: Observations, axis: int, spacing: str) -> Warp:
    levels = [0, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 1]
    quantiles = observations.quantile(axis, levels)
    if len(np.unique(quantiles[2:-2])) < 5:
        # A much-repeated value says nothing about the scale of the rest.
        quantiles = np.quantile(np.unique(observations.values[:, axis]), levels)
    least, low, q10, q25, median, q75, q90, high, most = map(float, quantiles)
    heavy = most - least > HEAVY_TAILED * (q75 - q25)
    if spacing == "even" or (spacing == "auto" and not heavy):
        return Warp(median, most - least)
    # Data that pile up at one end want cells that grow from that end, as on a log scale.
    variable = observations.variables[axis]
    if q90 - median > 2.5 * (median - q10):
        end = variable.lower if low - variable.lower < 3 * (q25 - low) else low
        return Warp(end, max(q10 - end, 0.1 * (q25 - end)), compress=True)
    if median - q10 > 2.5 * (q90 - median):
        end = variable.upper if variable.upper - high < 3 * (high - q75) else high
        return Warp(end, max(end - q90, 0.1 * (end - q75)), compress=True)
    return Warp(median, q75 - q25, compress=True)
