"""Draws of a density that is constant within each of a grid's bins."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from credens.core import Array, blocks
from credens.distributions.base import Distribution

# Numbers in all Dirichlet draws together, unless that would leave fewer draws than the second.
MAX_NUMBERS, MIN_DRAWS = 2**23, 200


def dirichlet_draws(counts: Array, size: int, rng: np.random.Generator) -> Array:
    """(draw, count), in single precision."""
    size = int(np.clip(MAX_NUMBERS // len(counts), min(size, MIN_DRAWS), size))
    draws = np.empty((size, len(counts)), dtype=np.float32)
    for block in blocks(size, len(counts)):
        gammas = rng.standard_gamma(counts, draws[block].shape)
        draws[block] = np.maximum(gammas / gammas.sum(axis=1, keepdims=True), 1e-30)
    return draws


@dataclass(frozen=True, eq=False)
class PiecewiseConstant(Distribution):
    edges: tuple[Array, ...]
    bins: Array  # (draw, *bins): their masses
    mean_masses: Array  # (*bins,)

    @property
    def n_draws(self) -> int:
        return len(self.bins)

    def logpdf(self, points: Array) -> Array:
        index, shares, widths = self._locate(points)
        inside = ((shares >= 0) & (shares <= 1)).all(axis=0)
        log_density = np.log(self.bins[:, *index], dtype=float) - np.log(widths).sum(axis=0)
        return np.where(inside, log_density, -np.inf)

    def cdf(self, points: Array) -> Array:
        index, shares, _ = self._locate(points)
        through = self.bins.cumsum(axis=-1, dtype=float)
        below = through[:, *index] - self.bins[:, *index] * (1 - shares[-1].clip(0, 1))
        return (below / through[:, *index[:-1], np.full(len(points), -1)]).clip(0, 1)

    def mean_logpdf(self, points: Array) -> Array:
        return replace(self, bins=self.mean_masses[None]).logpdf(points)[0]

    def mean_cdf(self, points: Array) -> Array:
        return replace(self, bins=self.mean_masses[None]).cdf(points)[0]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(self.mean_masses.size, size, p=self.mean_masses.ravel())
        pairs = zip(self.edges, np.unravel_index(chosen, self.mean_masses.shape), strict=True)
        return np.column_stack([rng.uniform(edges[k], edges[k + 1]) for edges, k in pairs])

    def marginal(self, axes: tuple[int, ...]) -> Self:
        every = list(range(len(self.edges)))
        masses = np.einsum(self.bins, [..., *every], [..., *axes])
        mean = np.einsum(self.mean_masses, [..., *every], [..., *axes])
        return type(self)(tuple(self.edges[a] for a in axes), masses, mean)

    def partition(self, axis: int) -> Array:
        return self.edges[axis]

    def take(self, draws: Array) -> Self:
        return replace(self, bins=self.bins[draws])

    def _locate(self, points: Array) -> tuple[list[Any], Array, Array]:
        """Along each axis: the nearest bin, how far across it the point is, and its width."""
        index, shares, widths = [], [], []
        for edges, x in zip(self.edges, points.T, strict=True):
            index.append((np.searchsorted(edges, x, side="right") - 1).clip(0, len(edges) - 2))
            widths.append(np.diff(edges)[index[-1]])
            reach = edges[-1] - edges[0]
            shares.append((x - edges[index[-1]]).clip(-reach, 2 * reach) / widths[-1])
        return index, np.array(shares), np.array(widths)
