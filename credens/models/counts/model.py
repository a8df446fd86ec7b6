"""The options of the model of counts, and its cells and basis."""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from credens.data.grids.grid import Grid
from credens.data.grids.mesh import Axis, Mesh
from credens.data.observations import Observations
from credens.models.counts.target import CountsPrior, CountsTarget
from credens.models.grid.bases import MatrixBasis
from credens.models.grid.likelihood import Likelihood
from credens.models.grid.target import restored_cells
from credens.models.model import Model, Record
from credens.transforms import Affine

# The prior sds of the terms in the value, its square and its logarithm.
TREND_SD = np.array([6.0, 2.0, 3.0])
COSINES = 12
# Empty values beyond an open end: at least so many, and this share of the data's range.
LEAST_ROOM, ROOM = 4, 0.5


@dataclass(frozen=True)
class Counts(Model):
    """Probabilities of counts or ratings: a smooth curve, and each value's departure from it.

    The curve includes the Poisson, geometric and negative binomial shapes, nearly. The evidence
    decides how far values depart from it, so neighbours share strength when data are few, and the
    tally takes over when they are many. It is the default's model for a discrete column.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density([0, 1, 2], counts=[50, 30, 20], model=cr.Counts(), discrete=True)
    >>> fit.pmf([0, 1, 2]).round(1).tolist()
    [0.5, 0.3, 0.2]
    """

    honours = ("bounds", "censored", "truncated", "atoms")

    def require_suited(self, observations: Observations) -> None:
        if not observations.variables[0].discrete:
            raise ValueError("Counts needs one column of whole numbers, and discrete=True.")

    def bind(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> CountsTarget:
        (variable,), ends = observations.variables, observations.extents
        step = variable.resolution or 1.0
        low, high = ends[np.isfinite(ends)].min(), ends[np.isfinite(ends)].max()
        if low > -step:
            variable = replace(variable, lower=max(variable.lower, -step / 2))
        room = max(LEAST_ROOM, ceil(ROOM * (high - low) / step))
        to_bounds = np.array([low - variable.lower, variable.upper - high]) / step
        below, above = np.minimum(room, np.floor(to_bounds + 1e-9))
        limits = float(low - below * step), float(high + above * step)
        axis = Axis(variable, limits, round((limits[1] - limits[0]) / step), Affine())
        mesh = Mesh((axis,))
        return self._target(mesh, Likelihood.of(observations, mesh))

    def restore(self, observations: Observations, record: Record) -> CountsTarget:
        return self._target(*restored_cells(record))

    def _target(self, mesh: Mesh, likelihood: Likelihood) -> CountsTarget:
        (axis,), counts, index = mesh.axes, likelihood.cells_only().counts, np.arange(mesh.size)
        is_atom = np.isin(index, axis.cell_of(np.array(axis.variable.atoms)))
        smooth = counts * ~is_atom
        ordinary = np.flatnonzero(smooth if np.count_nonzero(smooth) > 1 else counts)
        first, span = ordinary[0], max(int(np.ptp(ordinary)), 1)
        z, logarithm = 2 * (index - first) / span - 1, np.log1p(index)
        # Far from the ordinary values, the square turns into a straight line.
        square = np.where(np.abs(z) < 2, z**2, 4 * np.abs(z) - 4)
        trend = np.column_stack([z, square, logarithm])
        order = np.arange(1, min(COSINES, span) + 1)
        cosines = np.cos(np.pi * np.outer(((z + 1.5) / 3).clip(0, 1), order + 1))
        basis = MatrixBasis(np.hstack([trend, cosines, np.eye(mesh.size)]))
        return CountsTarget(mesh, likelihood, basis, CountsPrior(TREND_SD**2, order**-3.0, is_atom))
