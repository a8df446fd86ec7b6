"""A regression at one row of covariates, as a density of the response alone."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr

from credens.data.arrays import Array
from credens.distributions.atomic import WithAtoms
from credens.distributions.base import Distribution
from credens.distributions.regression.regressed import Regressed
from credens.distributions.tallies import Tallies

# Levels of the mean's quantiles that resolve it, and the most whole numbers that are tallied.
LEVELS, MOST_VALUES = ndtr(np.linspace(-4.5, 4.5, 241)), 2000


def at_row(regressed: Regressed, given: Array) -> Distribution:
    response = regressed.response
    rest = AtRow(
        replace(regressed, response=replace(response, atoms=np.empty(0)), chances=()), given
    )
    if step := response.step:
        low, middle, high = rest.mean_ppf(np.array([1e-5, 0.5, 1 - 1e-5]))
        low, high = np.clip([low, high], middle - MOST_VALUES * step, middle + MOST_VALUES * step)
        values = np.arange(
            max(low - step, response.first), min(high + step, response.last) + step / 2, step
        )
        chances = np.diff(rest.cdf(values[:-1, None]), prepend=0, append=1)
        return Tallies.of(
            float(values[0]), step, chances, (response.first - step / 2, response.last + step / 2)
        )
    if not len(response.atoms):
        return rest
    masses = regressed.draws_at(given[None]).masses[:, 0]
    shares = np.column_stack([masses, np.maximum(1 - masses.sum(axis=1), 1e-17)])
    return WithAtoms(rest, response.atoms, shares, shares.mean(axis=0))


@dataclass(frozen=True, eq=False)
class AtRow(Distribution):
    regressed: Regressed
    given: Array  # (column,)

    @property
    def n_draws(self) -> int:
        return self.regressed.n_draws

    def logpdf(self, points: Array) -> Array:
        return self.regressed.logpdf(self._beside(points))

    def cdf(self, points: Array) -> Array:
        return self.regressed.cdf(self._beside(points))

    def mean_logpdf(self, points: Array) -> Array:
        return self.regressed.mean_logpdf(self._beside(points))

    def mean_cdf(self, points: Array) -> Array:
        return self.regressed.mean_cdf(self._beside(points))

    def mean_ppf(self, levels: Array, given: Array | None = None) -> Array:
        return self.regressed.mean_ppf(levels, np.tile(self.given, (len(levels), 1)))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.mean_ppf(rng.uniform(1e-12, 1, size))[:, None]

    def marginal(self, axes: tuple[int, ...]) -> Self:
        return self

    def partition(self, axis: int) -> Array:
        return self._edges

    def take(self, draws: Array) -> Self:
        return replace(self, regressed=self.regressed.take(draws))

    @cached_property
    def _edges(self) -> Array:
        # Quantiles alone would leave the trough between two modes in one cell.
        edges = self.mean_ppf(LEVELS)
        return np.union1d(edges, np.linspace(edges[40], edges[-41], 80))

    def _beside(self, points: Array) -> Array:
        return np.column_stack([np.tile(self.given, (len(points), 1)), points])
