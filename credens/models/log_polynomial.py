"""The simplest shapes between bounds, which a flexible model would only blur."""

from dataclasses import dataclass

import numpy as np

from credens.data.arrays import require_count, require_positive
from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.models.bases import MatrixBasis
from credens.models.coefficient_priors import FixedPrior
from credens.models.grid_target import GridTarget, mesh_for
from credens.models.likelihood import Likelihood
from credens.models.logistic_gp import DEFAULT_CELLS
from credens.models.model import Model


@dataclass(frozen=True, kw_only=True)
class LogPolynomial(Model):
    """The log density is a polynomial: with degree 1, an exponential, or with a small scale, flat.

    Each Legendre polynomial over the grid has a normal coefficient with sd `scale`.
    """

    degree: int = 1
    scale: float = 4.0

    honours = ("bounds", "censored")

    def __post_init__(self) -> None:
        require_count("degree", self.degree)
        require_positive("scale", self.scale)

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> GridTarget:
        mesh = mesh_for(
            self, observations, grid._completed_by(Grid(spacing="even")), {1: DEFAULT_CELLS[1]}
        )
        places = 2 * (np.arange(mesh.size) + 0.5) / mesh.size - 1
        basis = MatrixBasis(np.polynomial.legendre.legvander(places, self.degree)[:, 1:])
        prior = FixedPrior(np.full(self.degree, self.scale**2))
        return GridTarget(mesh, Likelihood.of(observations, mesh), basis, prior)
