"""Densities that were fitted to transformed columns, in the columns' own units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.data.arrays import Array
from credens.data.margins import Margins
from credens.distributions.base import Distribution


@dataclass(frozen=True, eq=False)
class Transformed(Distribution):
    inner: Distribution
    margins: Margins

    @property
    def n_draws(self) -> int:
        return self.inner.n_draws

    def logpdf(self, points: Array) -> Array:
        return self.inner.logpdf(self.margins.forward(points)) + self._log_jacobian(points)

    def mean_logpdf(self, points: Array) -> Array:
        return self.inner.mean_logpdf(self.margins.forward(points)) + self._log_jacobian(points)

    def cdf(self, points: Array) -> Array:
        return self._ended(self.inner.cdf(self.margins.forward(points)), points[:, -1])

    def mean_cdf(self, points: Array) -> Array:
        return self._ended(self.inner.mean_cdf(self.margins.forward(points)), points[:, -1])

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.margins.inverse(self.inner.sample(size, rng))

    def marginal(self, axes: tuple[int, ...]) -> Self:
        return type(self)(self.inner.marginal(axes), self.margins.select(axes))

    def partition(self, axis: int) -> Array:
        edges = self.margins.select((axis,)).inverse(self.inner.partition(axis)[:, None])
        return np.unique(edges.clip(-1e280, 1e280))

    def take(self, draws: Array) -> Self:
        return replace(self, inner=self.inner.take(draws))

    def _log_jacobian(self, points: Array) -> Array:
        outside = self.margins.sides(points).any(axis=1)
        return np.where(outside, -np.inf, self.margins.log_slopes(points).sum(axis=1))

    def _ended(self, cdf: Array, last: Array) -> Array:
        link = self.margins.links[-1]
        return np.where(last <= link.lower, 0, np.where(last >= link.upper, 1, cdf))
