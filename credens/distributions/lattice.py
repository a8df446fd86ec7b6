"""Draws of a distribution on evenly spaced values."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.core import Array
from credens.distributions.base import Univariate


@dataclass(frozen=True, eq=False)
class LatticeMasses(Univariate):
    """The values reach to where the mass is negligible. Beyond them, up to the limits, the log
    density goes on falling, so that an outlier can still be scored."""

    first: float
    step: float
    pmf: Array  # (draw, value)
    mean_pmf: Array
    limits: tuple[float, float]

    @classmethod
    def of(cls, first: float, step: float, pmf: Array, limits: tuple[float, float]) -> Self:
        pmf = np.maximum(pmf, 1e-30)
        pmf /= pmf.sum(axis=1, keepdims=True)
        mean = pmf.mean(axis=0, dtype=float)
        return cls(first, step, pmf.astype(np.float32), mean / mean.sum(), limits)

    @property
    def n_draws(self) -> int:
        return len(self.pmf)

    @property
    def atoms(self) -> Array:
        return self.first + self.step * np.arange(len(self.mean_pmf))

    @property
    def smooth(self) -> None:
        return None

    def masses(self) -> Array:
        return self.pmf

    def masses_in_mean(self) -> Array:
        return self.mean_pmf

    def logpdf(self, points: Array) -> Array:
        return self._logpdf(self.pmf, points[:, 0])

    def mean_logpdf(self, points: Array) -> Array:
        return self._logpdf(self.mean_pmf, points[:, 0])

    def cdf(self, points: Array) -> Array:
        return self._cdf(self.pmf, points[:, 0])

    def mean_cdf(self, points: Array) -> Array:
        return self._cdf(self.mean_pmf, points[:, 0])

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return rng.choice(self.atoms, (size, 1), p=self.mean_pmf)

    def partition(self, axis: int) -> Array:
        return self.atoms

    def take(self, draws: Array) -> Self:
        return replace(self, pmf=self.pmf[draws])

    def _logpdf(self, pmf: Array, x: Array) -> Array:
        nearest = np.floor((x - self.first) / self.step + 0.5)
        index = nearest.clip(0, len(self.mean_pmf) - 1).astype(np.intp)
        beyond = np.abs(nearest - index)
        # All that lies beyond adds under a thousandth of the last value's mass.
        fall = np.where(beyond > 0, 7 + 2 * np.log(np.maximum(beyond, 1)), 0)
        values = np.log(pmf[..., index], dtype=float) - np.log(self.step) - fall
        return np.where((x >= self.limits[0]) & (x < self.limits[1]), values, -np.inf)

    def _cdf(self, pmf: Array, x: Array) -> Array:
        through = np.cumulative_sum(pmf, axis=-1, dtype=float, include_initial=True)
        return (through / through[..., -1:])[..., np.searchsorted(self.atoms, x, "right")]
