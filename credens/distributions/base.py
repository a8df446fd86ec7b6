"""The contract between models and results: equally weighted draws of a density."""

from abc import ABC, abstractmethod

import numpy as np

from credens.data.arrays import Array


class Distribution(ABC):
    """Points are finite and in the data's units. Outside the support the density is zero.

    Beside a smooth part, the density leaves the atoms out. Without one, it spreads them over cells.
    """

    @property
    @abstractmethod
    def n_draws(self) -> int:
        """How many draws there are."""

    @abstractmethod
    def logpdf(self, points: Array) -> Array:
        """Maps (point, axis) to (draw, point)."""

    @abstractmethod
    def cdf(self, points: Array) -> Array:
        """The cdf of the last axis given any others. Maps (point, axis) to (draw, point)."""

    @abstractmethod
    def mean_logpdf(self, points: Array) -> Array:
        """The log of the mean density. Maps (point, axis) to (point,)."""

    @abstractmethod
    def mean_cdf(self, points: Array) -> Array:
        """The mean density's cdf. Maps (point, axis) to (point,)."""

    @abstractmethod
    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Rows (size, axis) from the mean density."""

    @abstractmethod
    def marginal(self, axes: tuple[int, ...]) -> "Distribution":
        """The same draws with the other axes integrated out."""

    @abstractmethod
    def partition(self, axis: int) -> Array:
        """Increasing edges that span all but a negligible mass, and resolve the density's shape."""

    @abstractmethod
    def take(self, draws: Array) -> "Distribution":
        """Only the draws with these indices. The mean need not change."""

    @property
    def atoms(self) -> Array:
        """In one dimension, the values that have a mass of their own, in order."""
        return np.empty(0)

    @property
    def smooth(self) -> "Distribution | None":
        """The rest, scaled to integrate to one. None if the atoms are all that there is."""
        return self

    def masses(self) -> Array:
        """(draw, atom)."""
        return np.empty((self.n_draws, 0))

    def masses_in_mean(self) -> Array:
        """(atom,)."""
        return np.empty(0)

    def pdf(self, points: Array) -> Array:
        """The exponential of `logpdf`, which some posteriors reach more directly."""
        return np.exp(self.logpdf(points))

    def mean_ppf(self, levels: Array, given: Array | None = None) -> Array:
        """The inverse of `mean_cdf`, for levels strictly between 0 and 1."""
        if self.smooth is None:
            index = np.searchsorted(np.cumsum(self.masses_in_mean()), levels * (1 - 1e-12))
            return self.atoms[index.clip(max=len(self.atoms) - 1)]
        quantiles = self._roots(levels, np.empty((len(levels), 0)) if given is None else given)
        if len(self.atoms):
            tops = self.mean_cdf(self.atoms[:, None])
            index = np.searchsorted(tops, levels).clip(max=len(tops) - 1)
            jumping = (levels <= tops[index]) & (levels > (tops - self.masses_in_mean())[index])
            quantiles[jumping] = self.atoms[index[jumping]]
        return quantiles

    def _roots(self, levels: Array, covariates: Array) -> Array:
        edges = self.partition(covariates.shape[1])
        # The partition leaves out the far tails, which cells of doubling width take in.
        edges = edges.clip(-1e280, 1e280)
        reach = (edges[-1] - edges[0]) * 2.0 ** np.arange(-6, 64)
        edges = np.r_[edges[0] - reach[::-1], edges, edges[-1] + reach]

        def value(place: Array) -> Array:
            return np.interp(place, np.arange(len(edges)), edges)

        def excess(place: Array, row: Array) -> Array:
            return self.mean_cdf(np.column_stack([covariates[row], value(place)])) - levels[row]

        # Searching over the edges' index is quick however unevenly the mass is spread.
        bracket = np.zeros(len(levels)), np.full(len(levels), len(edges) - 1.0)
        rows, tolerances = np.arange(len(levels)), {"xatol": 1e-11}
        from scipy.optimize import elementwise

        root = elementwise.find_root(excess, bracket, args=(rows,), tolerances=tolerances)
        return value(np.where(root.success, root.x, np.where(levels < 0.5, *bracket)))
