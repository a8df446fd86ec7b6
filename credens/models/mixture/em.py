"""EM with restarts, which grows a mixture by one component at a time."""

from dataclasses import replace

import numpy as np

from credens.data.arrays import Array
from credens.models.grid.likelihood import RowLikelihood
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.layout import CONCENTRATION, SHAPE, Layout, Parts
from credens.models.mixture.sites import Sites

# All restarts run for the first number of iterations, and the best few for the second.
ITERATIONS, FINALISTS = (8, 14), 2
RANDOM_RESTARTS = 4
# EM only finds the hill, which Newton's method climbs, so a sample of this many sites will do.
MAX_SITES = {1: 200, 2: 1000}
MAX_SITES_BEYOND = 4000


class EM:
    """Weighted sites, and steps on a batch of restarts at once."""

    def __init__(self, sites: Sites, weights: Array, rng: np.random.Generator) -> None:
        self.sites, self.weights = _fewer(sites.take(weights > 0), weights[weights > 0], rng)
        self.rng = rng

    def single(self, layout: Layout) -> Array:
        """The position with one component."""
        shares = np.ones((1, 1, len(self.weights)))
        return layout.pack(self._maximise(layout, shares, np.full((1, layout.ndim), 1e-3)))[0]

    def grown(self, layout: Layout, position: Array) -> Array:
        """The best position that has one component more than `position`, which is of `layout`."""
        parts, larger = layout.unpack(position), replace(layout, components=layout.components + 1)
        latent, shares, scores, _ = self.sites.evaluate(layout, parts)
        starts = np.stack(
            [
                *self._splits(shares, scores),
                *self._seeds(shares, latent),
                *self._scatterings(larger),
            ]
        )
        rate = np.exp(parts.log_rate) / 20
        batch = self._iterate(larger, self._maximise(larger, starts, rate), ITERATIONS[0])
        best = self._ranked(larger, batch)[:FINALISTS]
        return self._ranked(larger, self._iterate(larger, larger.unpack(best), ITERATIONS[1]))[0]

    def _splits(self, shares: Array, scores: Array) -> list[Array]:
        """Each component halved across an axis, and into its core and its outskirts."""
        starts = []
        for k, own in enumerate(scores):
            axes = self.rng.permutation(len(own))[:2]
            for half in *(own[axes] > 0), np.vecdot(own.T, own.T) < 0.4 * len(own):
                start = np.vstack([shares, shares[k] * half])
                start[k] *= ~half
                starts.append(start)
        return starts

    def _seeds(self, shares: Array, latent: Array) -> list[Array]:
        """A new component on the neighbourhoods where the mixture has least of what it should."""
        points, n = self.sites.points, self.weights.sum()
        centres = self.rng.choice(len(points), 40, p=self.weights / n)
        centres[0] = (latent - self.sites.offset).argmin()
        distances = np.linalg.norm(points[centres, None] - points, axis=-1)
        order = np.argsort(distances, axis=1)
        reached = (np.cumsum(self.weights[order], axis=1) < max(3, n / 15)).sum(axis=1)
        radii = np.take_along_axis(distances, order, 1)[range(40), reached.clip(1, len(points) - 1)]
        shortfall = (latent - self.sites.offset)[centres] + points.shape[1] * np.log(radii + 1e-300)
        chosen = [0, *np.argsort(shortfall)[:2]]
        radii[0] /= 2
        return [np.vstack([shares * ~near, near]) for near in (distances <= radii[:, None])[chosen]]

    def _scatterings(self, layout: Layout) -> list[Array]:
        """Fresh partitions about centres that are drawn far apart, as in k-means++."""
        points, starts = self.sites.points, []
        for _ in range(RANDOM_RESTARTS):
            squared, odds = [], self.weights
            for _ in range(layout.components):
                cumulative = np.cumsum(odds)
                centre = points[np.searchsorted(cumulative, self.rng.random() * cumulative[-1])]
                squared.append(((points - centre) ** 2).sum(axis=1))
                odds = self.weights * np.min(squared, axis=0)
            starts.append(np.eye(layout.components)[:, np.argmin(squared, axis=0)])
        return starts

    def _iterate(self, layout: Layout, parts: Parts, iterations: int) -> Parts:
        for _ in range(iterations):
            shares = self.sites.evaluate(layout, parts)[1]
            parts = self._maximise(layout, shares, np.exp(parts.log_rate))
        return parts

    def _maximise(self, layout: Layout, shares: Array, rate: Array) -> Parts:
        """The M step, from shares (restart, component, site). It omits the weak prior on means."""
        held = shares * self.weights + 1e-100
        masses = held.sum(axis=-1, keepdims=True)
        means = held @ self.sites.points / masses
        offsets = self.sites.points.T - means[..., None]
        scatter = (offsets * held[..., None, :]) @ offsets.mT
        ridge = held @ self.sites.blur + 2 * rate[..., None, :]
        axes = range(layout.ndim)
        scatter[..., axes, axes] = scatter[..., axes, axes] * (1 + 1e-10) + ridge + 1e-30
        covariances = scatter / (masses[..., None] + 2 * SHAPE)
        return layout.from_moments(masses[..., 0] + CONCENTRATION, means, covariances)

    def _ranked(self, layout: Layout, batch: Parts) -> Array:
        positions = layout.pack(batch)
        values = MixtureDensity(layout, self.sites, RowLikelihood(self.weights)).value(positions)
        return positions[np.argsort(-values)]


def _fewer(sites: Sites, weights: Array, rng: np.random.Generator) -> tuple[Sites, Array]:
    count, ndim = sites.points.shape
    most = MAX_SITES.get(ndim, MAX_SITES_BEYOND)
    if count <= most:
        return sites, weights
    if ndim > 1:
        odds = weights / weights.sum()
        chosen, repeats = np.unique(rng.choice(count, most, p=odds), return_counts=True)
        return sites.take(chosen), repeats * weights.sum() / most
    return sites.merged(weights, most)
