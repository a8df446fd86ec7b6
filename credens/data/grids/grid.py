"""The user's options for a grid, and the rules that fill in what they leave open."""

from dataclasses import KW_ONLY, dataclass
from math import prod
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from credens.core import Array, Specification, require_choice, require_count
from credens.data.grids.mesh import Axis, Mesh, choose_warp
from credens.data.observations import Observations
from credens.data.reading.options import read_pairs
from credens.transforms import Affine

MAX_CELLS = 2**18
MAX_AXIS_CELLS = 2**13
MIN_CELLS = 4
# A conditional fit keeps arrays with an entry for each pair of a slice and a cell.
MAX_SLICE_CELLS = 2**25


@dataclass(frozen=True)
class Grid(Specification):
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
        if isinstance(self.limits, list | np.ndarray):
            # Tuples compare and hash, as a frozen option must.
            pairs = tuple(tuple(end) if np.ndim(end) else end for end in self.limits)
            object.__setattr__(self, "limits", pairs)
        if self.cells is not None:
            for count in self.cells if isinstance(self.cells, tuple) else (self.cells,):
                require_count("The number of cells", count, MIN_CELLS)

    @property
    def edges(self) -> Any:
        """Those of a grid with cells and limits: an array, or in d dimensions one for each axis."""
        edges = self.stated_edges()
        return edges[0] if len(edges) == 1 else edges

    @property
    def centres(self) -> Any:
        """The middles of the cells, in the same form as `edges`."""
        centres = tuple((edges[1:] + edges[:-1]) / 2 for edges in self.stated_edges())
        return centres[0] if len(centres) == 1 else centres

    def stated_edges(self) -> tuple[Array, ...]:
        ndim = len(self.limits) if self.limits and np.ndim(self.limits[0]) else 1
        kinds: tuple[Any, ...] = ("number",) * ndim
        pairs = read_pairs(self.limits, kinds, "limits")
        cells = self.cells if isinstance(self.cells, tuple) else (self.cells or 0,) * ndim
        complete = np.isfinite(pairs).all() and all(cells) and len(cells) == ndim
        if not complete or self.spacing == "asinh":
            raise ValueError(
                "Without data, a grid must be even, with cells and finite limits for every axis, "
                "as in cr.Grid(100, limits=(0, 1))."
            )
        return tuple(np.linspace(*pair, n + 1) for pair, n in zip(pairs, cells, strict=True))

    def completed_by(self, other: "Grid") -> "Grid":
        limits = other.limits if self.limits is None else self.limits
        spacing = other.spacing if self.spacing == "auto" else self.spacing
        return Grid(self.cells or other.cells, limits=limits, spacing=spacing)


def lay_mesh(
    grid: Grid, observations: Observations, default_cells: tuple[int, ...], *, margins: bool = True
) -> Mesh:
    """Resolve `grid` for these observations, with or without room for tails beyond them."""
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
    limits = read_pairs(grid.limits, tuple(v.kind for v in observations.variables), "limits")
    axes = [_lay_axis(observations, a, shape[a], limits[a], grid, margins) for a in range(ndim)]
    return Mesh(tuple(axes), observations.n_given)


def _lay_axis(
    observations: Observations, axis: int, cells: int, wanted: ArrayLike, grid: Grid, margins: bool
) -> Axis:
    variable = observations.variables[axis]
    values = observations.values[:, axis]
    warp = choose_warp(observations, axis, grid.spacing)
    if variable.periodic:
        return Axis(variable, (variable.lower, variable.upper), int(cells), warp)
    if axis < observations.n_given:
        # A covariate's cells hold no mass, so there is no tail to leave room for.
        automatic = np.array([values.min(), values.max()])
    else:
        automatic = _cover(observations, axis, warp)
        if not margins:
            ends = observations.extents[..., axis]
            at_bound = automatic == [variable.lower, variable.upper]
            automatic = np.where(at_bound, automatic, [ends.min(), ends.max()])
    lower, upper = np.where(np.isfinite(wanted), wanted, automatic)
    if outside := int(((values < lower) | (values > upper)).sum()):
        raise ValueError(
            f"{outside} distinct values of {variable.name} lie outside the grid's limits "
            f"({lower:g}, {upper:g}). Widen the limits."
        )
    limits = max(float(lower), variable.lower), min(float(upper), variable.upper)
    return Axis(variable, limits, int(cells), warp)


def _cover(observations: Observations, axis: int, warp: Affine) -> Array:
    """Limits around the data. A bound becomes the limit if reaching it wastes few cells."""
    variable, warped = observations.variables[axis], warp.forward(observations.values[:, axis])
    extents = warp.forward(observations.extents[..., axis])
    low, high = (extreme(extents[np.isfinite(extents)]) for extreme in (np.min, np.max))
    # Values censored towards an open end need room beyond everything that was seen.
    unseen = np.minimum(1.5, 3 * np.isinf(extents) @ observations.weights / observations.n)
    pads = (max(0.1, observations.n**-0.5) + unseen) * (high - low)
    ends = np.array([low - pads[0], high + pads[1]])
    if observations.ndim - observations.n_given == 1:
        # With more axes, the empty corners that this adds would take most of the cells.
        mean = np.average(warped, weights=observations.weights)
        sd = np.sqrt(np.average((warped - mean) ** 2, weights=observations.weights))
        ends = np.array([min(ends[0], mean - 3 * sd), max(ends[1], mean + 3 * sd)])
    bounds = np.array([variable.lower, variable.upper])
    beyond = (warp.forward(bounds) - ends) * [-1, 1]
    return np.where(beyond < 0.25 * (high - low), bounds, warp.inverse(ends))
