"""The simplest shapes between bounds, to which a flexible model would only add noise."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from credens.core import Tensor, require_count, require_positive
from credens.data.grids.grid import Grid
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.models.grid.bases import MatrixBasis
from credens.models.grid.coefficient_priors import FixedPrior
from credens.models.grid.likelihood import Likelihood
from credens.models.grid.target import FINE_CELLS, GridTarget, mesh_for, restored_cells
from credens.models.model import Model, Record

if TYPE_CHECKING:
    from credens.models.grid.declaration import Observe


@dataclass(frozen=True, kw_only=True)
class LogPolynomial(Model):
    """The log density is a polynomial: with degree 1, an exponential, or with a small scale, flat.

    Each Legendre polynomial over the grid has a normal coefficient with sd `scale`. One dimension
    only. It is the member of the default that takes the simplest shapes at a bound.

    Examples
    --------
    >>> import credens as cr, numpy as np
    >>> x = np.random.default_rng(0).exponential(size=500)
    >>> cr.density(x, model=cr.LogPolynomial(), bounds=(0, None)).pdf(1).round(1).item()
    0.4
    """

    degree: int = 1
    scale: float = 4.0

    honours = ("bounds", "censored", "truncated", "atoms")

    def __post_init__(self) -> None:
        require_count("degree", self.degree)
        require_positive("scale", self.scale)

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> GridTarget:
        grid = grid.completed_by(Grid(spacing="even"))
        mesh = mesh_for(self, observations, grid, {1: FINE_CELLS[1]})
        return self._target(mesh, Likelihood.of(observations, mesh))

    def restore(self, observations: Observations, record: Record) -> GridTarget:
        return self._target(*restored_cells(record))

    def _target(self, mesh: Mesh, likelihood: Likelihood) -> GridTarget:
        centres = 2 * (np.arange(mesh.size) + 0.5) / mesh.size - 1
        basis = MatrixBasis(np.polynomial.legendre.legvander(centres, self.degree)[:, 1:])
        prior = FixedPrior(np.full(self.degree, self.scale**2))
        return PolynomialTarget(mesh, likelihood, basis, prior)


@dataclass(frozen=True, eq=False)
class PolynomialTarget(GridTarget):
    prior: FixedPrior

    def declare_within(self, multinomial: "Observe | None", dim: str) -> Tensor:
        from credens.models.classical import declaration

        assert multinomial
        return declaration.log_polynomial(self.basis, self.prior.known, multinomial, dim)
