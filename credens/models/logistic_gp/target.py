"""The logistic GP with its counts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from credens.core import Array, Tensor
from credens.distributions.base import Distribution
from credens.inference.curvature import Dense
from credens.inference.target import Named
from credens.models.grid.target import GridTarget, projected
from credens.models.logistic_gp.conditioning import conditioned
from credens.models.logistic_gp.priors import FullRankPrior, SpectralPrior
from credens.models.model import Record

if TYPE_CHECKING:
    from credens.models.grid.declaration import Observe


@dataclass(frozen=True, eq=False)
class ProcessTarget(GridTarget):
    prior: SpectralPrior | FullRankPrior

    def declare_within(self, multinomial: "Observe | None", dim: str) -> Tensor:
        from credens.models.logistic_gp.declaration import declare

        return declare(self.prior, self.centring, multinomial, dim)

    def record(self) -> Record:
        return super().record() | {"places": self.prior.process.warped}


@dataclass(frozen=True, eq=False)
class ReducedRankTarget(ProcessTarget):
    """A target whose boundary and number of basis functions follow the hyperparameters."""

    prior: SpectralPrior
    # Fits in files of format 1 declare the basis that they were drawn with.
    widens: bool = True

    def widened(self) -> Self:
        prior = SpectralPrior.complete(self.prior.process) if self.widens else None
        if prior is None or self.prior.graded:
            return self
        return replace(self, basis=prior.basis(), prior=prior, centring=None)

    @property
    def shortfalls(self) -> tuple[str, ...]:
        if not self.widens or SpectralPrior.complete(self.prior.process):
            return ()
        return (
            "Basis functions for every length-scale would be too many on this grid, so the PyMC "
            f"model has {len(self.prior.functions):,}, and cannot show much finer detail than they "
            "were chosen for. Use fewer cells, or cr.PSpline().",
        )

    def exported(self, draws: Mapping[str, Named], rng: np.random.Generator) -> dict[str, Named]:
        if (wide := self.widened()) is self:
            return super().exported(draws, rng)
        positions, hypers = self.flatten({name: named.values for name, named in draws.items()})
        positions = conditioned(self.basis, positions, hypers, wide.prior, self.likelihood.n, rng)
        variables = wide.variables(positions, hypers) | wide.free_variables(positions, hypers)
        return dict(draws) | variables

    def adapted(self, hypers: Array, position: Array) -> tuple[Self, Array]:
        if self.prior.is_adequate(hypers, self.likelihood.n):
            return self, position
        prior = SpectralPrior.with_margin(self.prior.process, hypers, self.likelihood.n)
        if prior.axes == self.prior.axes and np.array_equal(prior.functions, self.prior.functions):
            return self, position
        target = replace(self, basis=prior.basis(), prior=prior)
        return target, target._closest(self.basis.expand(position), hypers[0])

    def size_for(self, hypers: Array) -> int:
        prior = SpectralPrior.covering(self.prior.process, hypers, self.likelihood.n)
        return len(prior.process.powers) + len(prior.functions)

    def record(self) -> Record:
        return super().record() | self.prior.record() | {"widens": self.widens}

    def _closest(self, latent: Array, hyper: Array) -> Array:
        """Coefficients that reproduce `latent` where it has mass, and obey the prior elsewhere."""
        masses = self.likelihood.cells_only().information(latent)
        curvature = projected(masses, self.basis) + np.diag(1 / self.prior.variances_at(hyper))
        return Dense.of(curvature).solve(self.basis.project(masses.times(latent)))

    def doubts(self, posterior: Distribution, hypers: Array) -> list[str]:
        doubts = super().doubts(posterior, hypers)
        if self.prior.truncated:
            doubts.append(
                f"The data show finer detail than {len(self.prior.functions)} basis functions can "
                "follow, so the fit is too smooth. Use a smoother kernel or fewer cells, or "
                "transform them."
            )
        return doubts
