"""The options of the logspline."""

from dataclasses import dataclass
from math import log

import numpy as np

from credens.core import Array, require_count, require_positive
from credens.data.grids.grid import Grid
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.models.grid.likelihood import Likelihood
from credens.models.grid.target import GridTarget, mesh_for, restored_cells
from credens.models.logspline.knots import MIN_KNOTS, natural_splines, nearly_flat, search_knots
from credens.models.logspline.target import LogsplineTarget
from credens.models.model import Model, Record

CELLS = {1: 600}


@dataclass(frozen=True, kw_only=True)
class Logspline(Model):
    """The log density is a natural cubic spline, so it is linear beyond the outer knots.

    One dimension only. Knots are added where the score test is largest, then deleted by Wald's
    test, and the model with the least BIC along the way is kept. Bands come from the Laplace
    approximation at those knots, so they leave out the uncertainty of choosing them. On an asinh
    grid the spline is in the warped coordinate.

    Parameters
    ----------
    max_knots
        Where adding stops. By default the least of 4 n^(1/5), n/4 and 30, but no fewer than 3.
    penalty
        What each free coefficient adds to −2 log likelihood. By default log n, which is BIC.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density(cr.datasets.load("faithful")["waiting"], model=cr.Logspline())
    >>> sorted(fit.parameters)
    ['bic', 'knots', 'log_likelihood']
    """

    max_knots: int | None = None
    penalty: float | None = None

    honours = ("bounds", "censored", "atoms")
    has_evidence = False
    optimistic_loo = True

    def __post_init__(self) -> None:
        if self.max_knots is not None:
            require_count("max_knots", self.max_knots, MIN_KNOTS)
        if self.penalty is not None:
            require_positive("penalty", self.penalty)

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> GridTarget:
        mesh, n = mesh_for(self, observations, grid, CELLS), observations.n
        likelihood = Likelihood.of(observations, mesh)
        most = self.max_knots or int(np.clip(min(4 * n**0.2, n / 4), MIN_KNOTS, 30))
        penalty = self.penalty or log(n)
        in_cells = mesh.axes[0].position(observations.values[:, 0])
        path = search_knots(likelihood, in_cells, observations.weights, most)
        best = min(path, key=lambda fit: fit.criterion(penalty))
        return _target(mesh, likelihood, best.knots, best.mode.position)

    def restore(self, observations: Observations, record: Record) -> GridTarget:
        return _target(*restored_cells(record), record["knots"], record["estimate"])


def _target(mesh: Mesh, likelihood: Likelihood, knots: Array, estimate: Array) -> GridTarget:
    basis = natural_splines(knots, mesh.size)[1]
    prior = nearly_flat(basis)
    return LogsplineTarget(mesh, likelihood, basis, prior, knots=knots, estimate=estimate)
