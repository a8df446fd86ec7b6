"""The model of counts with its tally."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from credens.core import Array, Tensor
from credens.distributions.base import Distribution
from credens.distributions.lattice import LatticeMasses
from credens.distributions.masses import normalise
from credens.models.grid.coefficient_priors import DiagonalPrior
from credens.models.grid.target import GridTarget
from credens.models.hyperparameters import Hyperparameter, Hyperparameters
from credens.models.priors import LogNormal

if TYPE_CHECKING:
    from credens.models.grid.declaration import Observe


# The prior sd of an atom's departure from the curve.
ATOM_SD = 5.0
HYPERPARAMETERS = Hyperparameters(
    (
        Hyperparameter("magnitude", LogNormal(-1.0, 1.2), (0.3,), (1e-3, 1e2)),
        Hyperparameter("departure", LogNormal(-1.5, 1.2), (0.3,), (1e-4, 1e1)),
    )
)


@dataclass(frozen=True, eq=False)
class CountsPrior(DiagonalPrior):
    """The variances of the trend's terms, of the cosines, and of each value's departure."""

    trend: Array
    spectrum: Array
    atoms: Array  # (value,): whether it is one

    @property
    def hyperparameters(self) -> Hyperparameters:
        return HYPERPARAMETERS

    def variances(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        fixed, by_cosine, by_value = self._parts
        return fixed + values[0] ** 2 * by_cosine + values[1] ** 2 * by_value

    @cached_property
    def _parts(self) -> Array:
        trend, cosines, values = 0 * self.trend, 0 * self.spectrum, 0.0 * self.atoms
        fixed = np.r_[self.trend, cosines, ATOM_SD**2 * self.atoms]
        by_cosine = np.r_[trend, self.spectrum, values]
        return np.array([fixed, by_cosine, np.r_[trend, cosines, values + 1]])


@dataclass(frozen=True, eq=False)
class CountsTarget(GridTarget):
    prior: CountsPrior

    def declare_within(self, multinomial: "Observe | None", dim: str) -> Tensor:
        from credens.models.counts.declaration import declare

        assert multinomial
        return declare(self.basis, self.prior, multinomial, dim)

    def posterior(self, positions: Array) -> Distribution:
        (axis,) = self.mesh.axes
        step, bounds = axis.variable.resolution or 1.0, (axis.variable.lower, axis.variable.upper)
        probabilities = normalise(self.basis.expand(positions), 1)
        return LatticeMasses.of(axis.limits[0] + step / 2, step, probabilities, bounds)

    def doubts(self, posterior: Distribution, hypers: Array) -> list[str]:
        return []
