"""Observations that fall in the cells of a grid."""

from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.core import Array, Tensor
from credens.data.entries import with_responses
from credens.data.grids.counting import itemised, overlaps, spread
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.data.recording.atoms import atom_of
from credens.models.observed.numpy_op import NumpyOp
from credens.models.observed.outcome import Outcome

TINY = 1e-300


@dataclass(frozen=True, eq=False)
class Multinomial(Outcome):
    """Each row picks a cell, by the log masses, and lies evenly within it."""

    mesh: Mesh

    def __call__(self, log_masses: Tensor) -> None:
        counts = NumpyOp(self._counts, self._responses)(self.observe(log_masses))
        pm.Deterministic("counts", counts, dims="cell")

    def read(self, rows: Observations) -> list[Array]:
        beyond = self._beyond(rows)
        if (beyond & (atom_of(rows) < 0)).any():
            limits = [axis.limits for axis in self.mesh.axes]
            raise ValueError(
                f"Some values lie beyond the model's grid, which spans {limits}. "
                "Fit again, with a cr.Grid whose limits hold them."
            )
        items = itemised(self._as_seen(rows), self.mesh)
        factors = np.where(beyond, np.log(TINY), items.log_factors)
        return [items.cells, items.shares, items.sets, items.row_sets, items.windows, factors]

    def log_terms(self, read: list[Tensor], *parameters: Tensor) -> Tensor:
        (cells, shares, sets, row_sets, windows, factors), (log_masses,) = read, parameters
        of_sets = pt.log(sets @ pt.exp(log_masses) + TINY)
        of_cells = (shares * log_masses[cells.ravel()].reshape(cells.shape)).sum(axis=1)
        return of_cells + of_sets[row_sets] - of_sets[windows] + factors

    def draw(self, rows: Observations, rng: np.random.Generator, *parameters: Array) -> Array:
        mesh, count = self.mesh, len(rows.values)
        # Each slice adds one to the cumulative mass.
        cumulative, edges = np.r_[0, np.cumsum(np.exp(parameters[0]))], np.arange(mesh.size + 1)
        span = mesh.size // mesh.n_slices
        ends = (mesh.index_of(rows.values) // span + np.array([[0], [1]])) * span
        if rows.windows is not None:
            ends = mesh.axes[0].position(rows.windows)
        flat = np.interp(rng.uniform(*np.interp(ends, edges, cumulative)), cumulative, edges)
        flat = flat.clip(ends[0].clip(0), ends[1].clip(max=mesh.size) - 1e-9)
        u = np.unravel_index(flat.astype(np.intp), mesh.shape) + rng.random((mesh.ndim, count))
        u[-1] = flat % mesh.shape[-1]
        return np.column_stack([mesh.axes[a].value(u[a]) for a in range(mesh.n_given, mesh.ndim)])

    def _beyond(self, rows: Observations) -> Array:
        lower, upper = np.array([axis.limits for axis in self.mesh.axes]).T
        slack = 1e-9 * (upper - lower)
        return ((rows.extents[1] < lower - slack) | (rows.extents[0] > upper + slack)).any(axis=1)

    def _as_seen(self, rows: Observations) -> Observations:
        """Within the bounds that this model has, which may be more than were stated."""
        variable = self.mesh.axes[0].variable
        if rows.ndim > 1 or variable.periodic:
            return rows
        return replace(rows, variables=(variable,)).within(variable.lower, variable.upper)

    def _counts(self, responses: Array) -> list[Array]:
        rows = with_responses(self.rows, responses)
        return [spread(replace(rows, boxes=None).take(~self._beyond(rows)), self.mesh)]


class HistogramBins(Multinomial):
    """The same for a histogram, which spreads every row over its bins, however many they are."""

    def read(self, rows: Observations) -> list[Array]:
        cells, shares = overlaps(self._as_seen(rows), self.mesh)
        factors = -(shares * self.mesh.log_volumes[cells]).sum(axis=1)
        return [cells, shares, np.where(self._beyond(rows), -np.inf, factors)]

    def log_terms(self, read: list[Tensor], *parameters: Tensor) -> Tensor:
        cells, shares, factors = read
        return (shares * parameters[0][cells.ravel()].reshape(cells.shape)).sum(axis=1) + factors
