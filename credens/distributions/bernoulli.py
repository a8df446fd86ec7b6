"""Draws of a distribution on zero and one."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.core import Array
from credens.distributions.base import Univariate


@dataclass(frozen=True, eq=False)
class BernoulliDraws(Univariate):
    p: Array  # (draw,): the probability of a one
    mean: float

    @property
    def n_draws(self) -> int:
        return len(self.p)

    @property
    def atoms(self) -> Array:
        return np.array([0.0, 1.0])

    @property
    def smooth(self) -> None:
        return None

    def masses(self) -> Array:
        return np.column_stack([1 - self.p, self.p])

    def masses_in_mean(self) -> Array:
        return np.array([1 - self.mean, self.mean])

    def logpdf(self, points: Array) -> Array:
        x, p = points[:, 0], self.p[:, None]
        return np.select([x == 0, x == 1], [np.log1p(-p), np.log(p)], -np.inf)

    def cdf(self, points: Array) -> Array:
        return np.where(points[:, 0] < 1, (points[:, 0] >= 0) * (1 - self.p[:, None]), 1.0)

    def mean_logpdf(self, points: Array) -> Array:
        return replace(self, p=np.array([self.mean])).logpdf(points)[0]

    def mean_cdf(self, points: Array) -> Array:
        return replace(self, p=np.array([self.mean])).cdf(points)[0]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return (rng.random((size, 1)) < self.mean).astype(float)

    def partition(self, axis: int) -> Array:
        return self.atoms

    def take(self, draws: Array) -> Self:
        return replace(self, p=self.p[draws])
