"""A weighted mixture of posteriors: each draw comes from one member."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import softmax

from credens.core import Array, blocks
from credens.distributions.base import Distribution


@dataclass(frozen=True, eq=False)
class Pooled(Distribution):
    members: tuple[Distribution, ...]
    weights: Array  # (member,): in the mean density
    origins: Array  # (draw, 2): the member, and which of its draws

    @property
    def n_draws(self) -> int:
        return len(self.origins)

    @cached_property
    def atoms(self) -> Array:
        return np.unique(np.concatenate([member.atoms for member in self.members]))

    @cached_property
    def smooth(self) -> Distribution | None:
        parts = tuple(part for member in self.members if (part := member.smooth))
        return replace(self, members=parts) if parts else None

    def masses(self) -> Array:
        return self._gathered(lambda m: self._on_all_atoms(m, m.masses()), len(self.atoms))

    def masses_in_mean(self) -> Array:
        return self.weights @ [self._on_all_atoms(m, m.masses_in_mean()) for m in self.members]

    def _on_all_atoms(self, member: Distribution, masses: Array) -> Array:
        spread = np.zeros((*masses.shape[:-1], len(self.atoms)))
        spread[..., np.searchsorted(self.atoms, member.atoms)] = masses
        return spread

    def logpdf(self, points: Array) -> Array:
        return self._gathered(lambda member: member.logpdf(points), len(points))

    def pdf(self, points: Array) -> Array:
        return self._gathered(lambda member: member.pdf(points), len(points))

    def cdf(self, points: Array) -> Array:
        return self._gathered(lambda member: member.cdf(points), len(points))

    def mean_logpdf(self, points: Array) -> Array:
        return np.logaddexp.reduce(self._log_terms(points), axis=0)

    def mean_cdf(self, points: Array) -> Array:
        shares = self.weights[:, None]
        if given := tuple(range(points.shape[1] - 1)):
            terms = self.marginal(given)._log_terms(points[:, :-1])
            shares = softmax(np.maximum(terms, -1e300), axis=0)
        cdfs = [member.mean_cdf(points) for member in self.members]
        return (shares * cdfs).sum(axis=0).clip(0, 1)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        pairs = zip(self.members, rng.multinomial(size, self.weights), strict=True)
        return rng.permutation(np.vstack([member.sample(count, rng) for member, count in pairs]))

    def marginal(self, axes: tuple[int, ...]) -> Self:
        return replace(self, members=tuple(member.marginal(axes) for member in self.members))

    def partition(self, axis: int) -> Array:
        """All members' edges, thinned to about twice as many as the finest member has."""
        if self.smooth is None:
            return self.atoms
        parts = [member.partition(axis) for member in self.members]
        edges = np.unique(np.concatenate(parts))
        progress = np.sum([np.interp(edges, part, np.arange(len(part))) for part in parts], axis=0)
        kept = np.unique(progress // max(1, len(parts) / 2), return_index=True)[1]
        return edges[np.union1d(kept, [len(edges) - 1])]

    def take(self, draws: Array) -> Self:
        return replace(self, origins=self.origins[draws])

    def _log_terms(self, points: Array) -> Array:
        return np.log(self.weights)[:, None] + [m.mean_logpdf(points) for m in self.members]

    def _gathered(self, evaluate: Callable[[Distribution], Array], points: int) -> Array:
        """Each member's distinct draws are evaluated once. In memory they lie point by point,
        which is how grids make them and how bands read them."""
        found, columns, start = [np.empty((0, points))], np.empty(self.n_draws, dtype=np.intp), 0
        for k, member in enumerate(self.members):
            if (drawn := self.origins[:, 0] == k).any():
                distinct, which = np.unique(self.origins[drawn, 1], return_inverse=True)
                found.append(evaluate(member.take(distinct)))
                columns[drawn], start = start + which, start + len(distinct)
        values = np.empty((points, self.n_draws))
        for block in blocks(points, self.n_draws):
            joined = np.concatenate([part[:, block].T for part in found], axis=1)
            joined.take(columns, axis=1, out=values[block], mode="clip")
        return values.T
