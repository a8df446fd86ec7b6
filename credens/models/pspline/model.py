"""The options of the P-spline, and the basis and penalty that they describe."""

from dataclasses import dataclass, replace
from math import prod

import numpy as np

from credens.core import require_choice, require_count
from credens.data.grids.grid import Grid
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.data.reading.options import each
from credens.distributions.bsplines import PenalisedSplines
from credens.models.grid.bases import all_columns, product_basis
from credens.models.grid.likelihood import Likelihood
from credens.models.grid.model import GridModel
from credens.models.grid.target import GridTarget, mesh_for, require_room, restored_cells
from credens.models.hyperparameters import Hyperparameter
from credens.models.model import Record
from credens.models.priors import Gamma, GammaMixture, Setting, require_setting
from credens.models.pspline.penalty import DifferencePrior
from credens.models.pspline.target import PSplineTarget

DEFAULT_CELLS = {1: 120, 2: 50, 3: 28, 4: 14}
DEFAULT_KNOTS = {1: 30, 2: 18, 3: 8, 4: 4}
# The paper leaves the penalty's null space flat. Evidence needs a proper prior: this variance for
# each polynomial, scaled to a mean square of one.
NULL_SPACE_VARIANCE = 100.0**2


@dataclass(frozen=True, kw_only=True)
class PSpline(GridModel):
    """The log density is a sum of B-splines, with a penalty on their coefficients' differences.

    Works in one to four dimensions. The cost grows as the cube of the number of coefficients,
    which is the product over the axes of `knots + degree − 1`.

    Parameters
    ----------
    knots
        Evenly spaced over the grid, its ends included: a number for every axis, or a tuple. By
        default 30, 18, 8 and 4 an axis in one to four dimensions.
    degree
        That of the B-splines.
    order
        That of the differences. A strong penalty leaves a polynomial of degree `order − 1`, so
        with 3 it leaves a normal density and with 2 an exponential one.
    penalty
        The precision τ of the differences: a number, which fixes it, or one of `cr.priors`.
    shared_penalty
        Whether one τ serves all axes, rather than one each.
    integrate_penalty
        Whether samplers integrate τ out (equations 7 and 9) instead of drawing it. Needs a single
        penalty with a gamma prior or a mixture of them. Laplace always works given τ.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density(cr.datasets.load("faithful")["eruptions"], model=cr.PSpline(knots=20))
    >>> fit.parameters["penalty_weights"].sum().round(6).item()  # of the gammas in the prior
    1.0
    """

    knots: int | tuple[int, ...] | None = None
    degree: int = 3
    order: int = 3
    penalty: Setting = GammaMixture()  # noqa: RUF009 (priors are frozen)
    shared_penalty: bool = False
    integrate_penalty: bool = False

    def __post_init__(self) -> None:
        require_count("degree", self.degree, 0)
        require_count("order", self.order, 1)
        if isinstance(self.knots, list):
            object.__setattr__(self, "knots", tuple(self.knots))
        if self.knots is not None:
            for knots in self.knots if isinstance(self.knots, tuple) else (self.knots,):
                require_count("knots", knots, max(2, self.order + 2 - self.degree))
        require_setting("penalty", self.penalty)
        require_choice("shared_penalty", self.shared_penalty, (True, False))
        require_choice("integrate_penalty", self.integrate_penalty, (True, False))
        if self.integrate_penalty and not isinstance(self.penalty, Gamma | GammaMixture):
            raise ValueError("To be integrated out, the penalty must be a Gamma or a GammaMixture.")

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> GridTarget:
        mesh = mesh_for(self, observations, grid, DEFAULT_CELLS)
        if self.integrate_penalty and not (self.shared_penalty or mesh.ndim == 1):
            raise ValueError(
                "Only a single penalty can be integrated out. Set shared_penalty=True."
            )
        knots = tuple(each(self.knots or DEFAULT_KNOTS[mesh.ndim], mesh.ndim, "knots"))

        def cure(limit: int) -> str:
            return f"knots={int(limit ** (1 / mesh.ndim) + 1e-9) - self.degree + 1} would fit."

        require_room(prod(count + self.degree - 1 for count in knots), cure)
        return self._target(mesh, Likelihood.of(observations, mesh), knots)

    def restore(self, observations: Observations, record: Record) -> GridTarget:
        target = self._target(*restored_cells(record), record["knots"])
        target = replace(target, centring=record["centring"])
        return target.integrated() if record["integrated"] else target

    def _target(self, mesh: Mesh, likelihood: Likelihood, knots: tuple[int, ...]) -> PSplineTarget:
        shared = self.shared_penalty or mesh.ndim == 1
        axes = [
            PenalisedSplines(count, self.degree, self.order, axis.variable.periodic)
            for count, axis in zip(knots, mesh.axes, strict=True)
        ]
        # Normalising removes whatever is constant in the response. Without covariates, dropping
        # that column is the paper's constraint that the coefficients sum to zero.
        columns = all_columns([splines.size for splines in axes])
        columns = columns[columns[:, mesh.n_given :].any(axis=1)]
        factors = [s.at((np.arange(m) + 0.5) / m) for s, m in zip(axes, mesh.shape, strict=True)]
        roughness = np.array([s.roughness[c] for s, c in zip(axes, columns.T, strict=True)])
        names = ["penalty"] if shared else [f"penalty_{name}" for name in mesh.names]
        # Fewer knots an axis mean larger differences between neighbours.
        start = 5.0 * (max(knots) / 30) ** 5
        members = tuple(Hyperparameter(name, self.penalty, (start,), (1e-7, 1e9)) for name in names)
        if shared:
            roughness = roughness.sum(axis=0, keepdims=True)
        null_variance = NULL_SPACE_VARIANCE * prod(splines.size for splines in axes)
        prior = DifferencePrior(members, roughness, null_variance)
        basis, integrable = product_basis(factors, columns), self.integrate_penalty
        return PSplineTarget(
            mesh, likelihood, basis, prior, knots=knots, penalty=self.penalty, integrable=integrable
        )
