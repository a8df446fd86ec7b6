"""The logistic GP with its counts."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from credens.data.arrays import Array, Tensor
from credens.distributions.base import Distribution
from credens.models.grid.likelihood import Likelihood
from credens.models.grid.target import GridTarget, projected
from credens.models.logistic_gp.priors import FullRankPrior, SpectralPrior
from credens.models.model import Record


@dataclass(frozen=True, eq=False)
class ProcessTarget(GridTarget):
    prior: SpectralPrior | FullRankPrior

    def declare_within(self, counts: Likelihood | None, dim: str) -> Tensor:
        from credens.models.logistic_gp.declaration import declare

        return declare(self.prior, self.centring, counts, dim)

    def record(self) -> Record:
        return super().record() | {"places": self.prior.process.stretched}


@dataclass(frozen=True, eq=False)
class ReducedRankTarget(ProcessTarget):
    """A target whose boundary and number of waves follow the hyperparameters."""

    prior: SpectralPrior

    def adapted(self, hypers: Array, position: Array) -> tuple[Self, Array]:
        prior = SpectralPrior.covering(self.prior.process, hypers, self.likelihood.n)
        if prior.axes == self.prior.axes and np.array_equal(prior.waves, self.prior.waves):
            return self, position
        target = replace(self, basis=prior.basis(), prior=prior)
        return target, target._closest(self.basis.expand(position), hypers[0])

    def size_for(self, hypers: Array) -> int:
        prior = SpectralPrior.covering(self.prior.process, hypers, self.likelihood.n)
        return len(prior.process.powers) + len(prior.waves)

    def record(self) -> Record:
        return super().record() | self.prior.record()

    def _closest(self, latent: Array, hyper: Array) -> Array:
        """Coefficients that reproduce `latent` where it has mass, and obey the prior elsewhere."""
        masses = self.likelihood.cells_only().information(latent)
        curvature = projected(masses, self.basis) + self.prior.given(hyper).curvature(self.start)
        factor = linalg.cho_factor(curvature, overwrite_a=True, check_finite=False)
        return linalg.cho_solve(
            factor, self.basis.project(masses.times(latent)), check_finite=False
        )

    def doubts(self, posterior: Distribution, hypers: Array) -> list[str]:
        doubts = super().doubts(posterior, hypers)
        if self.prior.truncated:
            doubts.append(
                f"The data show finer detail than {len(self.prior.waves)} waves can follow, so "
                "the fit is too smooth. Use a smoother kernel or fewer cells, or transform them."
            )
        return doubts
