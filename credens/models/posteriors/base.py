"""The contract between models and results: equally weighted draws of a density."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.optimize import elementwise

from credens.data.arrays import Array


class Posterior(ABC):
    """Points are finite and in the data's units. Outside the support the density is zero."""

    @property
    @abstractmethod
    def n_draws(self) -> int:
        """How many draws there are."""

    @abstractmethod
    def logpdf(self, points: Array) -> Array:
        """Maps (point, axis) to (draw, point)."""

    @abstractmethod
    def cdf(self, points: Array) -> Array:
        """Maps (point,) to (draw, point), in one dimension."""

    @abstractmethod
    def mean_logpdf(self, points: Array) -> Array:
        """The log of the mean density. Maps (point, axis) to (point,)."""

    @abstractmethod
    def mean_cdf(self, points: Array) -> Array:
        """The mean density's cdf. Maps (point,) to (point,), in one dimension."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Rows (size, axis) from the mean density."""

    @abstractmethod
    def marginal(self, axes: tuple[int, ...]) -> "Posterior":
        """The same draws with the other axes integrated out."""

    @abstractmethod
    def partition(self, axis: int) -> Array:
        """Increasing edges that span all but a negligible mass, and resolve the density's shape."""

    def mean_ppf(self, levels: Array) -> Array:
        """The inverse of `mean_cdf`, for levels strictly between 0 and 1."""
        edges = self.partition(0)
        cumulative = self.mean_cdf(edges)
        # The partition leaves out the far tails: double its reach until they hold every level.
        for _ in range(64):
            if cumulative[0] <= levels.min(initial=1) and levels.max(initial=0) <= cumulative[-1]:
                break
            width = edges[-1] - edges[0]
            edges = np.r_[edges[0] - width, edges, edges[-1] + width]
            cumulative = self.mean_cdf(edges)
        levels = np.clip(levels, cumulative[0], cumulative[-1])
        above = np.maximum(np.searchsorted(np.maximum.accumulate(cumulative), levels), 1)
        bracket = edges[above - 1], edges[above]
        root = elementwise.find_root(lambda x, q: self.mean_cdf(x) - q, bracket, args=(levels,))
        # A bracket fails only when the level equals the cdf at its end, up to rounding.
        return np.where(root.success, root.x, bracket[1])
