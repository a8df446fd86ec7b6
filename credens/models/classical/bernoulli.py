"""The beta-binomial model of zeros and ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import betaln

from credens.core import Array
from credens.data.grids.grid import Grid
from credens.data.observations import Observations
from credens.distributions.bernoulli import BernoulliDraws
from credens.inference.target import Named
from credens.models.model import ClosedForm, Model, Record

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True)
class Bernoulli(Model):
    """The probability of a one, among zeros and ones. `pdf` gives probabilities, not densities.

    `parameters["p"]` is the maximum-likelihood value, the share of ones. Bands come from the beta
    posterior under a uniform prior.

    Examples
    --------
    >>> import credens as cr
    >>> cr.density([0, 1, 1, 1], model=cr.Bernoulli()).parameters["p"]
    0.75
    """

    methods = ("exact",)
    honours = ("bounds",)
    discrete = True

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> ClosedForm:
        if observations.ndim > 1 or not np.isin(observations.values, (0, 1)).all():
            raise ValueError(
                "Bernoulli needs one column of zeros and ones. Recode it, or use another model."
            )
        outcomes = observations.values[:, 0].astype(int)
        return BetaBinomial(np.bincount(outcomes, observations.weights, 2))

    def restore(self, observations: Observations, record: Record) -> ClosedForm:
        return BetaBinomial(record["counts"])


@dataclass(frozen=True, eq=False)
class BetaBinomial(ClosedForm):
    counts: Array  # of zeros, and of ones

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return rng.beta(self.counts[1] + 1, self.counts[0] + 1, (size, 1))

    @property
    def log_evidence(self) -> float:
        return float(betaln(*(self.counts + 1)))

    def posterior(self, positions: Array) -> BernoulliDraws:
        mean = float((self.counts[1] + 1) / (self.counts.sum() + 2))
        return BernoulliDraws(positions[:, 0], mean)

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        return {"p": float(self.counts[1] / self.counts.sum())}

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        return {"p": Named(positions[:, 0])}

    def flatten(self, variables: Mapping[str, Array]) -> tuple[Array, Array]:
        positions = variables["p"][:, None]
        return positions, np.empty((len(positions), 0))

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        from credens.models.classical import declaration

        return declaration.bernoulli(self.counts, rows)

    def record(self) -> Record:
        return {"counts": self.counts}
