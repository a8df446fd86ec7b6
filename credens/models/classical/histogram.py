"""The histogram, with a Dirichlet posterior on its bins."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import gammaln

from credens.core import Array, require_count, require_positive
from credens.data.grids.counting import share_in_cell, spread
from credens.data.grids.grid import Grid, lay_mesh
from credens.data.grids.mesh import Axis, Mesh
from credens.data.observations import Observations
from credens.data.reading.options import each
from credens.diagnostics.loo import Subtractable
from credens.distributions.piecewise import PiecewiseConstant, dirichlet_draws
from credens.inference.target import Named
from credens.models.model import ClosedForm, Model, Record

if TYPE_CHECKING:
    import pymc as pm

MAX_BINS = 2**16


@dataclass(frozen=True, kw_only=True)
class Histogram(Model):
    """A density that is constant within each bin, and zero beyond them.

    The bins span the data, or reach to a bound that is near. `grid=cr.Grid(limits=...)` moves their
    origin. As on any grid, they widen away from the bulk of heavy-tailed data unless its spacing
    is "even". `parameters` holds `edges`, `counts` and the classical estimate, `density`.

    Parameters
    ----------
    bins
        The number along every axis, or a tuple with one for each; at most 65,536 in all. By
        default their width is 2 IQR n^(−1/(d + 2)), the rule of Freedman and Diaconis.
    concentration
        The Dirichlet prior's weight, in observations, shared equally among the bins.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density([0.13, 0.21, 0.37, 0.94], model=cr.Histogram(bins=2), bounds=(0, 1))
    >>> fit.parameters["density"].tolist()
    [1.5, 0.5]
    """

    bins: int | tuple[int, ...] | None = None
    concentration: float = 1.0

    methods = ("exact",)
    honours = ("bounds", "periodic")

    def __post_init__(self) -> None:
        if isinstance(self.bins, list):
            object.__setattr__(self, "bins", tuple(self.bins))
        if self.bins is not None:
            for count in self.bins if isinstance(self.bins, tuple) else (self.bins,):
                require_count("bins", count)
        require_positive("concentration", self.concentration)

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> ClosedForm:
        ndim = observations.ndim
        most = int(MAX_BINS ** (1 / ndim) + 1e-9)
        if most < 2:
            raise ValueError(f"{ndim} dimensions are too many for bins. Use cr.GaussianMixture().")
        outline = lay_mesh(replace(grid, cells=None), observations, (1,) * ndim, margins=False)
        ruled = [min(most, _rule(observations, a, axis)) for a, axis in enumerate(outline.axes)]
        bins = each(self.bins or grid.cells or ruled, ndim, "bins")
        if prod(bins) > MAX_BINS:
            raise ValueError(f"{prod(bins):,} bins are too many for memory. bins={most} would fit.")
        axes = (replace(axis, cells=int(b)) for axis, b in zip(outline.axes, bins, strict=True))
        mesh = Mesh(tuple(axes))
        return DirichletBins(mesh, spread(observations, mesh), self.concentration / mesh.size)

    def restore(self, observations: Observations, record: Record) -> ClosedForm:
        mesh = record["mesh"]
        return DirichletBins(mesh, record["counts"], self.concentration / mesh.size)


def _rule(observations: Observations, a: int, axis: Axis) -> int:
    """The number of bins by the rule of Freedman and Diaconis (1981)."""
    low, high = axis.position(observations.quantile(a, [0.25, 0.75]))
    width = 2 * (high - low or 0.25) * observations.n ** (-1 / (observations.ndim + 2))
    step = axis.variable.resolution or 0
    return int(np.ceil(1 / max(width, step / (axis.limits[1] - axis.limits[0])) - 1e-6))


@dataclass(frozen=True, eq=False)
class DirichletBins(ClosedForm, Subtractable):
    """A position is the vector of the bins' masses."""

    mesh: Mesh
    counts: Array
    prior_count: float

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return dirichlet_draws(self.counts + self.prior_count, size, rng)

    @property
    def log_evidence(self) -> float:
        n, prior = self.counts.sum(), self.prior_count * self.mesh.size
        by_bin = gammaln(self.counts + self.prior_count) - gammaln(self.prior_count)
        log_volume = float(self.counts @ self.mesh.log_volumes)
        return float(by_bin.sum() + gammaln(prior) - gammaln(n + prior) - log_volume)

    def left_out_logpdf(self, rows: Observations, points: Array, axes: tuple[int, ...]) -> Array:
        counts = (self.counts + self.prior_count).reshape(self.mesh.shape)
        counts = np.einsum(counts, range(self.mesh.ndim), axes)
        left_out, volumes, index = rows.weights, np.ones(len(points)), []
        for a, x, ends in zip(axes, points.T, np.moveaxis(rows.extents, -1, 0), strict=True):
            axis = self.mesh.axes[a]
            index.append(cells := axis.cell_of(x))
            left_out = left_out * share_in_cell(axis, ends, cells)
            volumes *= np.diff(axis.edges)[cells]
        others = np.maximum(counts[*index] - left_out, self.prior_count)
        return np.log(others / (counts.sum() - rows.weights) / volumes)

    def posterior(self, positions: Array) -> PiecewiseConstant:
        mean = (self.counts + self.prior_count).reshape(self.mesh.shape)
        edges = tuple(axis.edges for axis in self.mesh.axes)
        return PiecewiseConstant(edges, positions.reshape(-1, *self.mesh.shape), mean / mean.sum())

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        edges, shape = [axis.edges for axis in self.mesh.axes], self.mesh.shape
        density = self.counts / self.counts.sum() * np.exp(-self.mesh.log_volumes)
        return {
            "bins": shape[0] if len(shape) == 1 else shape,
            "edges": edges[0] if len(edges) == 1 else edges,
            "counts": self.counts.reshape(shape).copy(),
            "density": density.reshape(shape),
        }

    @property
    def coords(self) -> dict[str, Any]:
        return {"cell": self.mesh.labels}

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        return {"mass": Named(positions, ("cell",))}

    def flatten(self, variables: Mapping[str, Array]) -> tuple[Array, Array]:
        positions = np.maximum(np.nan_to_num(variables["mass"]), 1e-30)
        return positions, np.empty((len(positions), 0))

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        from credens.models.classical import declaration

        return declaration.histogram(self.mesh, self.prior_count, rows)

    def record(self) -> Record:
        return {"mesh": self.mesh, "counts": self.counts}
