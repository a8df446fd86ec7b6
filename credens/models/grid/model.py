"""A grid model as an unknown density inside a user's own PyMC model."""

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from credens.core import Tensor
from credens.data.grids.grid import Grid
from credens.data.observations import Observations
from credens.data.variable import Variable
from credens.diagnostics.diagnosis import warn
from credens.models.grid.coefficient_priors import DiagonalPrior
from credens.models.grid.target import GridTarget
from credens.models.model import Model

if TYPE_CHECKING:
    from credens.models.grid.unknown import UnknownDistribution

# A basis that cannot serve all length-scales is made fine enough for this many observations.
EXPECTED_SIZE = 1000


class GridModel(Model):
    @abstractmethod
    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> GridTarget:
        """Attach the model to distinct, sorted observations."""

    def prior(self, name: str, grid: Grid) -> Tensor:
        """Add an unknown log density to the current PyMC model, and return it.

        It is per unit of the data, at `grid.centres`, with an axis for each of the grid's. The
        grid needs cells and finite limits, and is even. Hyperparameters are called `name::...`.

        Examples
        --------
        >>> import credens as cr, pymc as pm
        >>> with pm.Model():
        ...     log_density = cr.LogisticGP().prior("f", cr.Grid(50, limits=(0, 5)))
        >>> masses = 0.1 * pm.math.exp(log_density)
        >>> pm.draw(masses.sum(), mode="FAST_COMPILE").round(6).item()
        1.0
        """
        import pymc as pm

        return pm.Deterministic(name, self._log_density(name, grid))

    def distribution(
        self, name: str, grid: Grid, *, centred: bool = False
    ) -> "UnknownDistribution":
        """Add an unknown distribution to the current PyMC model, to serve as a likelihood.

        Its `observe(name, y - location)` adds observations. It is `prior(name, grid)` on one axis,
        made smooth, and given Student's tails beyond the grid. Its cost is linear in the data.

        Parameters
        ----------
        centred
            Whether its mean is held at zero, which an intercept needs in order to be identified.

        Examples
        --------
        >>> import credens as cr, numpy as np, pymc as pm
        >>> x, y = np.array([0.0, 1, 2]), np.array([0.3, 1.8, 4.4])
        >>> with pm.Model() as model:
        ...     error = cr.LogisticGP().distribution("error", cr.Grid(40, limits=(-4, 4)))
        ...     _ = error.observe("y", y - pm.Normal("slope") * x)
        >>> [variable.name for variable in model.observed_RVs]
        ['y']
        """
        from credens.models.grid.unknown import UnknownDistribution

        return UnknownDistribution.of(name, self._log_density, grid, centred=centred)

    def _log_density(self, name: str, grid: Grid) -> Tensor:
        import pymc as pm

        parent, edges = pm.modelcontext(None), grid.stated_edges()
        corners = np.array([(side[0], side[-1]) for side in edges])
        variables = tuple(Variable(f"x{a}", *ends) for a, ends in enumerate(corners))
        stand_in = Observations(corners.T, np.full(2, EXPECTED_SIZE / 2), variables)
        even = Grid(grid.cells, spacing="even")
        target = self._without_data().bind(stand_in, even, np.random.default_rng(0))
        target = target.adapted(target.hyper_starts, target.start)[0].widened()
        for shortfall in target.shortfalls:
            warn(shortfall)
        centring = None
        if isinstance(target.prior, DiagonalPrior):
            # Coefficients with a wide prior are centred, so that chains do not start far out.
            centring = (target.prior.variances_at(target.hyper_starts[0]) >= 100).astype(float)
        dim = f"{parent.name_for(name)}_coefficient"
        parent.add_coord(dim, np.arange(target.basis.size))
        with pm.Model(name):
            log_masses = replace(target, centring=centring).declare_within(None, dim)
        log_volume = np.log([side[1] - side[0] for side in edges]).sum()
        return (log_masses - log_volume).reshape(target.mesh.shape)

    def _without_data(self) -> "GridModel":
        """Refuse options that need observations."""
        return self
