"""Densities that were fitted to transformed columns, in the columns' own units."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.core import Array
from credens.distributions.base import Distribution
from credens.transforms import Columnwise


@dataclass(frozen=True, eq=False)
class Transformed(Distribution):
    inner: Distribution
    transform: Columnwise

    @property
    def n_draws(self) -> int:
        return self.inner.n_draws

    def logpdf(self, points: Array) -> Array:
        return self.inner.logpdf(self.transform.forward(points)) + self._log_jacobian(points)

    def mean_logpdf(self, points: Array) -> Array:
        return self.inner.mean_logpdf(self.transform.forward(points)) + self._log_jacobian(points)

    def cdf(self, points: Array) -> Array:
        return self._ended(self.inner.cdf(self.transform.forward(points)), points[:, -1])

    def mean_cdf(self, points: Array) -> Array:
        return self._ended(self.inner.mean_cdf(self.transform.forward(points)), points[:, -1])

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.transform.inverse(self.inner.sample(size, rng))

    def marginal(self, axes: tuple[int, ...]) -> Self:
        return type(self)(self.inner.marginal(axes), self.transform.select(axes))

    def partition(self, axis: int) -> Array:
        edges = self.transform.select((axis,)).inverse(self.inner.partition(axis)[:, None])
        return np.unique(edges.clip(-1e280, 1e280))

    def take(self, draws: Array) -> Self:
        return replace(self, inner=self.inner.take(draws))

    def _log_jacobian(self, points: Array) -> Array:
        lower, upper = self.transform.limits
        outside = ((points < lower) | (points > upper)).any(axis=1)
        return np.where(outside, -np.inf, self.transform.log_slope(points).sum(axis=1))

    def _ended(self, cdf: Array, last: Array) -> Array:
        lower, upper = self.transform.limits[:, -1]
        return np.where(last <= lower, 0, np.where(last >= upper, 1, cdf))
