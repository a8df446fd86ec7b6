"""A density, together with values that have a mass of their own."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.core import Array
from credens.distributions.base import Distribution, Univariate


@dataclass(frozen=True, eq=False)
class WithAtoms(Univariate):
    rest: Distribution
    values: Array
    shares: Array  # (draw, atom + 1): the last is the rest's
    mean_shares: Array

    @property
    def n_draws(self) -> int:
        return len(self.shares)

    @property
    def atoms(self) -> Array:
        return self.values

    @property
    def smooth(self) -> Distribution:
        return self.rest

    def masses(self) -> Array:
        return self.shares[:, :-1]

    def masses_in_mean(self) -> Array:
        return self.mean_shares[:-1]

    def logpdf(self, points: Array) -> Array:
        return self.rest.logpdf(points) + np.log(self.shares[:, -1:])

    def pdf(self, points: Array) -> Array:
        return self.rest.pdf(points) * self.shares[:, -1:]

    def mean_logpdf(self, points: Array) -> Array:
        return self.rest.mean_logpdf(points) + np.log(self.mean_shares[-1])

    def cdf(self, points: Array) -> Array:
        return self._cdf(self.shares, self.rest.cdf(points), points)

    def mean_cdf(self, points: Array) -> Array:
        return self._cdf(self.mean_shares, self.rest.mean_cdf(points), points)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.mean_shares), size, p=self.mean_shares)
        rows, free = np.r_[self.values, np.nan][chosen, None], chosen == len(self.values)
        rows[free] = self.rest.sample(int(free.sum()), rng)
        return rows

    def partition(self, axis: int) -> Array:
        return self.rest.partition(axis)

    def take(self, draws: Array) -> Self:
        return replace(self, rest=self.rest.take(draws), shares=self.shares[draws])

    def _cdf(self, shares: Array, rest: Array, points: Array) -> Array:
        through = np.cumulative_sum(shares[..., :-1], axis=-1, include_initial=True)
        passed = np.searchsorted(self.values, points[:, 0], "right")
        return np.minimum(through[..., passed] + shares[..., -1:] * rest, 1)
