"""The fixed densities along one axis whose mixtures form a grid posterior.

They are quadratic B-splines with knots at the cell edges, between two exponential tails that
reach to the bounds. Each integrates to one, so a mixture's cdf, marginals and samples are exact.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credens.core import Array
from credens.data.grids.mesh import Axis

DEGREE = 2
# The most by which the density may grow per cell when it is extrapolated to an edge.
MAX_GROWTH = 3.0
# A partition follows a tail until the density has fallen by this many factors of e.
TAIL_DEPTH = 12


@dataclass(frozen=True)
class Components:
    """In order: the lower tail, `cells + 2` splines, and the upper tail."""

    axis: Axis
    rates: tuple[float, float]  # the tails' fall in log density per cell

    @classmethod
    def fitting(cls, axis: Axis, masses: Array, n: float) -> "Components":
        """Tails that go on falling as `masses` do at the ends, and hold at most about 1/n."""
        ends, inner = masses[[0, -1]], masses[[1, -2]]
        lower, upper = np.maximum(np.maximum(np.log(inner / ends), n * ends), 8 / axis.cells)
        return cls(axis, (float(lower), float(upper)))

    @property
    def size(self) -> int:
        return self.axis.cells + 4

    def coefficients(self, masses: Array) -> Array:
        """Positive coefficients (component, ...) that reproduce cell masses (cell, ...)."""
        # Splines spill a third of their mass into the next cells. One Richardson-Lucy step undoes
        # that to second order, and keeps the weights positive.
        coefficients = masses * self._smoothed(masses / self._smoothed(masses))
        below, above = self._beyond(coefficients)
        low, high = (below + coefficients[:1]) / 2, (above + coefficients[-1:]) / 2
        return np.concatenate([low, low, coefficients, high, high])

    def evaluate(self, x: Array) -> tuple[Array, Array, Array]:
        """The components that cover each point and their densities, (point, 3), and a log factor.

        The factor holds the Jacobian and the tails' decay, which would otherwise underflow.
        """
        u, cells, variable = self.axis.position(x), self.axis.cells, self.axis.variable
        index, values = self._splines(u, DEGREE)
        # A tail has the coefficient of the spline at its end, so that spline stands in for it.
        decay = self.rates[0] * np.minimum(u, 0) - self.rates[1] * np.maximum(u - cells, 0)
        inside = (variable.lower <= x) & (x <= variable.upper)
        log_factor = np.where(inside, decay + self.axis.log_slope(x), -np.inf)
        return index + 1, values / self.areas[index + 1], log_factor

    def cumulate(self, x: Array) -> tuple[Array, Array]:
        """Indices and factors (point, 4) that turn cumulated weights into the cdf.

        Entry k of the cumulated weights is the sum of the first k, from 0 to `size`.
        """
        u, cells = self.axis.position(x), self.axis.cells
        index, values = self._splines(u, DEGREE + 1)
        index += 1
        for side, (depth, outer) in enumerate([(-u, 0), (u - cells, self.size)]):
            rows = depth > 0
            passed = self._tail_share(side, depth[rows])
            index[rows, :2] = outer, abs(outer - 1)
            values[rows] = np.column_stack([passed, 1 - passed, 0 * passed, 0 * passed])
        return index, values

    def sample(self, component: Array, rng: np.random.Generator) -> Array:
        """One value from each of the given components."""
        # A B-spline is the density of a uniformly random convex combination of its knots.
        first = np.clip(component - 1, 0, self.axis.cells + 1)
        knots = self._knots(DEGREE)[first[:, None] + np.arange(DEGREE + 2)]
        u = np.vecdot(rng.dirichlet(np.ones(DEGREE + 2), len(component)), knots)
        tails = (0, 0, -1), (self.size - 1, self.axis.cells, 1)
        for side, (tail, edge, sign) in enumerate(tails):
            rows, rate = component == tail, self.rates[side]
            uniform = rng.random(rows.sum()) * np.expm1(-rate * self._tail_lengths[side])
            u[rows] = edge - sign * np.log1p(uniform) / rate
        return self.axis.value(u)

    def partition(self) -> Array:
        depths = np.minimum(self._tail_lengths, TAIL_DEPTH / np.array(self.rates))
        below, above = np.outer(depths, np.linspace(0, 1, 1 + max(4, self.axis.cells // 16)) ** 2)
        u = np.r_[-below, np.arange(self.axis.cells), self.axis.cells + above]
        edges = np.unique(self.axis.value(u))
        return edges[np.isfinite(edges)]

    @cached_property
    def _tail_lengths(self) -> Array:
        variable = self.axis.variable
        lower, upper = self.axis.position(np.array([variable.lower, variable.upper]))
        return np.where(self.axis.open_ends, [-lower, upper - self.axis.cells], 0.0)

    @cached_property
    def areas(self) -> Array:
        """The integral, in cells, of each component at unit height."""
        knots, rates = self._knots(DEGREE), np.array(self.rates)
        lower, upper = -np.expm1(-rates * self._tail_lengths) / rates
        return np.r_[lower, (knots[DEGREE + 1 :] - knots[: -DEGREE - 1]) / (DEGREE + 1), upper]

    def _tail_share(self, side: int, depth: Array) -> Array:
        """The share of a tail's mass that lies within `depth` cells of the grid."""
        rate, length = self.rates[side], self._tail_lengths[side]
        if length == 0:
            return np.ones_like(depth)
        return np.expm1(-rate * np.minimum(depth, length)) / np.expm1(-rate * length)

    def _knots(self, degree: int) -> Array:
        return np.arange(-degree, self.axis.cells + 1.0 + degree).clip(0.0, self.axis.cells)

    def _splines(self, u: Array, degree: int) -> tuple[Array, Array]:
        """The splines that cover each u, in cells, and their values, by de Boor's recurrence.

        SciPy has this too, but importing its interpolation takes as long as a whole fit.
        """
        cells = self.axis.cells
        x = u.clip(0, cells)[:, None]
        first, values = np.minimum(x, cells - 1).astype(np.intp), np.ones((len(x), 1))
        for order in range(1, degree + 1):
            right = first + np.arange(1, order + 1)
            left, right = np.maximum(right - order, 0), np.minimum(right, cells)
            shares, values = values / (right - left), np.zeros((len(x), order + 1))
            values[:, :-1] = (right - x) * shares
            values[:, 1:] += (x - left) * shares
        return first + np.arange(degree + 1), values

    def _beyond(self, values: Array) -> tuple[Array, Array]:
        """The values one cell outside each end."""
        first, last = values[:1], values[-1:]
        if self.axis.variable.periodic:
            return last, first
        return (
            first * np.minimum(first / values[1:2], MAX_GROWTH),
            last * np.minimum(last / values[-2:-1], MAX_GROWTH),
        )

    def _smoothed(self, values: Array) -> Array:
        below, above = self._beyond(values)
        smoothed = 4 * values
        smoothed[1:] += values[:-1]
        smoothed[:-1] += values[1:]
        smoothed[:1] += below
        smoothed[-1:] += above
        smoothed /= 6
        return smoothed
