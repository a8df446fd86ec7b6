"""A grid laid over data: cells that are even along a warped coordinate of each variable."""

from dataclasses import dataclass
from math import prod

import numpy as np

from credens.core import Array
from credens.core.arrays import product_points
from credens.data.observations import Observations
from credens.data.variable import Variable
from credens.transforms import Affine, Asinh

# A normal sample spans 4 to 8 interquartile ranges. Past this, the bulk gets too few even cells.
HEAVY_TAILED = 12.0
# Cells follow the data down to this share of their range, which keeps all edges finite.
LEAST_SCALE = 1e-30


@dataclass(frozen=True)
class Axis:
    """The cells of one variable. A position is measured in cells from the lower limit."""

    variable: Variable
    limits: tuple[float, float]
    cells: int
    warp: Affine

    def position(self, x: Array) -> Array:
        """The position of x, from 0 to `cells` between the limits."""
        start, stop = self.warp.forward(np.array(self.limits))
        with np.errstate(over="ignore"):
            return (self.warp.forward(x) - start) / (stop - start) * self.cells

    def value(self, position: Array) -> Array:
        """The inverse of `position`."""
        start, stop = self.warp.forward(np.array(self.limits))
        x = self.warp.inverse(start + position / self.cells * (stop - start))
        return np.clip(x, self.variable.lower, self.variable.upper)

    def log_slope(self, x: Array) -> Array:
        """Log cells per data unit at x."""
        start, stop = self.warp.forward(np.array(self.limits))
        return self.warp.log_slope(x) + np.log(self.cells / (stop - start))

    def cell_of(self, x: Array) -> Array:
        # The nudge keeps a value on an edge in the same cell, whatever its units.
        return np.clip(self.position(x) + 1e-7, 0, self.cells - 1).astype(np.intp)

    @property
    def edges(self) -> Array:
        return np.r_[self.limits[0], self.value(np.arange(1.0, self.cells)), self.limits[1]]

    @property
    def centres(self) -> Array:
        return self.value(np.arange(self.cells) + 0.5)

    @property
    def open_ends(self) -> tuple[bool, bool]:
        """Whether the support goes on below, and above, the cells."""
        return self.variable.lower < self.limits[0], self.limits[1] < self.variable.upper


@dataclass(frozen=True)
class Mesh:
    """The product of axes. Cells are numbered in C order, and covariates come first."""

    axes: tuple[Axis, ...]
    n_given: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.cells for axis in self.axes)

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.axes)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(axis.variable.name for axis in self.axes)

    @property
    def n_slices(self) -> int:
        """How many separately normalised densities the cells hold."""
        return prod(self.shape[: self.n_given])

    @property
    def labels(self) -> Array:
        """Each cell's centre in the data's units: a number, or with several axes, text."""
        if self.ndim == 1:
            return self.axes[0].centres
        points = product_points([axis.centres for axis in self.axes])
        return np.array([", ".join(f"{x:.12g}" for x in point) for point in points])

    @property
    def log_volumes(self) -> Array:
        """Those of the cells (cell,), in the data's units."""
        sides = np.ix_(*(np.log(np.diff(axis.edges)) for axis in self.axes))
        return sum(sides, np.zeros(1)).ravel()

    def index_of(self, points: Array) -> Array:
        """The cell that holds each row of `points`."""
        index = [axis.cell_of(x) for axis, x in zip(self.axes, points.T, strict=True)]
        return np.ravel_multi_index(index, self.shape)

    def log_slope(self, points: Array) -> Array:
        """Log cells per unit volume of the responses, at each row of `points`."""
        responses = range(self.n_given, self.ndim)
        return np.sum([self.axes[a].log_slope(points[:, a]) for a in responses], axis=0)


def choose_warp(observations: Observations, axis: int, spacing: str) -> Affine:
    levels = [0, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 1]
    quantiles = observations.quantile(axis, levels)
    if len(np.unique(quantiles[2:-2])) < 5:
        # A much-repeated value says nothing about the scale of the rest.
        quantiles = np.quantile(np.unique(observations.values[:, axis]), levels)
    least, low, q10, q25, median, q75, q90, high, most = map(float, quantiles)
    heavy = most - least > HEAVY_TAILED * (q75 - q25)
    variable = observations.variables[axis]
    if spacing == "even" or variable.periodic or (spacing == "auto" and not heavy):
        return Affine(median, most - least)
    centre, scale = median, q75 - q25
    # Data that pile up at one end want cells that grow from that end, as on a log scale.
    if q90 - median > 2.5 * (median - q10):
        centre = variable.lower if low - variable.lower < 3 * (q25 - low) else low
        scale = _finest(low - centre, q10 - centre, q25 - centre)
    elif median - q10 > 2.5 * (q90 - median):
        centre = variable.upper if variable.upper - high < 3 * (high - q75) else high
        scale = _finest(centre - high, centre - q90, centre - q75)
    floor = max(LEAST_SCALE * (most - least), 64 * float(np.spacing(abs(centre))))
    return Asinh(centre, max(scale, floor))


def _finest(fiftieth: float, tenth: float, quarter: float) -> float:
    """The scale below which cells stop shrinking, from how far these quantiles are from the end."""
    # Quantiles that shrink this fast suggest a density that is infinite at the end.
    singular = 0 < fiftieth < tenth / 25 and tenth < quarter / 6
    return fiftieth if singular else max(tenth, 0.1 * quarter)
