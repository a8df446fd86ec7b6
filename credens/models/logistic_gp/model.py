"""The options of the logistic Gaussian process."""

from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

from credens.core import require_choice
from credens.data.grids.grid import Grid
from credens.data.observations import Observations
from credens.models import kernels
from credens.models.grid.likelihood import Likelihood
from credens.models.grid.model import GridModel
from credens.models.grid.target import FINE_CELLS, mesh_for, require_room, restored_cells
from credens.models.logistic_gp.priors import FullRankPrior, SpectralPrior
from credens.models.logistic_gp.process import Process
from credens.models.logistic_gp.target import ProcessTarget, ReducedRankTarget
from credens.models.logistic_gp.warping import warped_centres
from credens.models.model import Record


@dataclass(frozen=True, kw_only=True)
class LogisticGP(GridModel):
    """The log density is a Gaussian process plus a quadratic, normalised over a grid.

    Works in one to three dimensions.
    After counting, the cost does not depend on the number of observations. It grows as the cube
    of the number of basis functions that the length-scale calls for: tens in one dimension,
    hundreds in two.

    Parameters
    ----------
    kernel
        One of `cr.kernels`, a sum of them, or a name such as "matern52".
    basis
        "auto" is a Hilbert-space approximation (HSGP), without the sines too small to matter.
        "full" uses the exact covariance of all cells, at a cost cubic in their number.
    polynomial
        Whether to add the quadratic, which makes the tails fall where there are no data.
    smoothness
        "constant" is the paper's model. "local" shortens the length-scale where a pilot estimate
        of the density is high, which suits a sharp peak with long tails.
    grid
        Cells and spacing for this model, where the call's `grid` leaves them open. It lets the
        members of an average differ, such as by asinh spacing for heavy tails.

    Examples
    --------
    >>> import credens as cr
    >>> model = cr.LogisticGP(kernel=cr.kernels.Matern52(length_scale=0.5))
    >>> fit = cr.density(cr.datasets.load("faithful")["waiting"], model=model)
    >>> fit.parameters["length_scale"]
    0.5
    """

    kernel: kernels.Kernel | str = "squared_exponential"
    basis: Literal["auto", "full"] = "auto"
    polynomial: bool = True
    smoothness: Literal["constant", "local"] = "constant"
    grid: Grid = Grid()  # noqa: RUF009 (grids are frozen)

    def __post_init__(self) -> None:
        if not isinstance(self.kernel, kernels.Kernel):
            require_choice("kernel, unless from cr.kernels,", self.kernel, tuple(kernels.BY_NAME))
        self._terms()
        require_choice("basis", self.basis, ("auto", "full"))
        require_choice("polynomial", self.polynomial, (True, False))
        require_choice("smoothness", self.smoothness, ("constant", "local"))
        if not isinstance(self.grid, Grid):
            raise TypeError(f"grid must be a cr.Grid, such as cr.Grid(400); got {self.grid!r}.")

    def _terms(self) -> tuple[kernels.Stationary, ...]:
        kernel = kernels.BY_NAME[self.kernel]() if isinstance(self.kernel, str) else self.kernel
        terms = tuple(term for term in kernel.terms if isinstance(term, kernels.Stationary))
        if len(terms) < len(kernel.terms):
            raise ValueError("A density needs stationary kernels, such as cr.kernels.Matern52().")
        return terms

    def _without_data(self) -> Self:
        if self.smoothness == "local":
            raise ValueError('smoothness="local" needs data for its pilot. Use "constant".')
        return self

    def bind(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> ProcessTarget:
        mesh = mesh_for(self, observations, grid.completed_by(self.grid), FINE_CELLS)
        likelihood = Likelihood.of(observations, mesh)
        local = self.smoothness == "local"
        warped = warped_centres(likelihood.cells_only().counts, mesh) if local else None
        process = Process(self._terms(), mesh, self.polynomial, warped)
        if self.basis == "full":
            if any(process.circles):
                raise ValueError('A periodic axis needs the Fourier basis. Use basis="auto".')
            require_room(mesh.size, lambda limit: f'Use basis="auto", or at most {limit:,} cells.')
            exact = FullRankPrior(process)
            return ProcessTarget(mesh, likelihood, exact.basis(), exact)
        first_start = process.hyperparameters.starts[:1]
        prior = SpectralPrior.with_margin(process, first_start, observations.n)
        return ReducedRankTarget(mesh, likelihood, prior.basis(), prior)

    def restore(self, observations: Observations, record: Record) -> ProcessTarget:
        mesh, likelihood = restored_cells(record)
        process = Process(self._terms(), mesh, self.polynomial, record["places"])
        if self.basis == "full":
            exact = FullRankPrior(process)
            return ProcessTarget(mesh, likelihood, exact.basis(), exact)
        prior = SpectralPrior.restored(process, record)
        centring, widens = record["centring"], record.get("widens", False)
        return ReducedRankTarget(mesh, likelihood, prior.basis(), prior, centring, widens)
