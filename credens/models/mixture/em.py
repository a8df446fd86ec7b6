"""EM with restarts, which grows a mixture by one component at a time."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from credens.core import Array, blocks
from credens.diagnostics.adequacy import surprise
from credens.models.grid.likelihood import RowLikelihood
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.layout import CONCENTRATION, SHAPE, Layout, Parts
from credens.models.mixture.sites import Sites

SETTLING = 12
RANDOM_RESTARTS, DENTS = 4, 6
# Normal scores between which a component's weight is compared with a normal density's.
SCORES = np.linspace(-2.5, 2.5, 31)
STRETCHES = np.triu_indices(len(SCORES), 1)
# EM is as precise as a likelihood of this many observations needs.
ACCURACY = 500
# EM only finds the hill, which Newton's method climbs, so a sample of this many sites will do.
MAX_SITES_ON_A_LINE, MAX_SITES = 200, 4000


class EM:
    """Weighted sites, and steps on a batch of restarts at once."""

    # The iterations of each heat, and how many restarts go through from it.
    heats: tuple[tuple[int, int], ...] = (6, 8), (8, 3), (14, 1)

    def __init__(self, sites: Sites, weights: Array, rng: np.random.Generator) -> None:
        self.sites, self.weights, self.rng = sites, weights, rng

    def holding(self, layout: Layout, shares: Array) -> Array:
        """The position whose components start from these shares (component, site)."""
        parts = self._from_shares(layout, shares[None], np.full((1, layout.ndim), 1e-4))
        return layout.pack(self._iterate(layout, parts, SETTLING * (len(shares) > 1)))[0]

    def shares(self, layout: Layout, position: Array) -> Array:
        return self.sites.evaluate(layout, layout.unpack(position))[1]

    def grown(self, layout: Layout, position: Array) -> tuple[Array, float]:
        """The best position with one component more than this one, and its gain in likelihood."""
        parts, larger = layout.unpack(position), replace(layout, components=layout.components + 1)
        latent, shares, scores, whitening = self.sites.evaluate(layout, parts)
        starts = np.stack(
            [
                *self._splits(shares, scores),
                *self._dents(shares),
                *self._seeds(shares, latent),
                *self._scatterings(larger),
            ]
        )
        rate = np.exp(parts.log_rate) / 20
        dtype = self.sites.precision_for(whitening, ACCURACY) and np.float64
        batch = self._from_shares(larger, starts, rate, dtype)
        for iterations, survivors in self.heats:
            best = self._ranked(larger, self._iterate(larger, batch, iterations))[:survivors]
            batch = larger.unpack(best)
        return best[0], float((self.sites.latent(larger, batch)[0] - latent) @ self.weights)

    def _splits(self, shares: Array, scores: Array) -> list[Array]:
        """Each component halved across an axis, and into its core and its outskirts."""
        starts = []
        for k, own in enumerate(scores):
            axes = self.rng.permutation(len(own))[:2]
            for half in *(own[axes] > 0), np.vecdot(own.T, own.T) < 0.4 * len(own):
                starts.append(_parted(shares, k, half))
        return starts

    def _dents(self, shares: Array) -> list[Array]:
        """Where a component is least normal along a column: a cut at a dip, or a bump taken out."""
        (first, last), found = STRETCHES, []
        expected = ndtr(SCORES)[last] - ndtr(SCORES)[first]
        for k, held in enumerate(shares * self.weights):
            mass = held.sum() + 1e-100
            offsets = self.sites.points - held @ self.sites.points / mass
            for z in (offsets / np.sqrt(held @ offsets**2 / mass + 1e-100)).T:
                bins = np.ceil((z - SCORES[0]) / (SCORES[1] - SCORES[0])).clip(0, len(SCORES))
                below = np.bincount(bins.astype(int), held, len(SCORES)).cumsum() / mass
                seen = below[last] - below[first]
                j = np.argmax(scores := surprise(seen, expected, mass))
                low, high = SCORES[[first[j], last[j]]]
                taken = (low < z) & (z <= high) if seen[j] > expected[j] else z > (low + high) / 2
                found.append((scores[j], k, taken))
        return [_parted(shares, *own[1:]) for own in sorted(found, key=lambda own: -own[0])[:DENTS]]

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
            squared, nearest, odds = [], np.full(len(points), np.inf), self.weights
            for _ in range(layout.components):
                cumulative = np.cumsum(odds)
                centre = points[np.searchsorted(cumulative, self.rng.random() * cumulative[-1])]
                squared.append(((points - centre) ** 2).sum(axis=1))
                odds = self.weights * np.minimum(nearest, squared[-1], out=nearest)
            starts.append(np.eye(layout.components)[:, np.argmin(squared, axis=0)])
        return starts

    def _iterate(self, layout: Layout, parts: Parts, iterations: int) -> Parts:
        for _ in range(iterations):
            whitening, summaries = layout.whitening(parts), []
            for block in blocks(len(whitening), layout.components * len(self.weights)):
                dtype = self.sites.precision_for(whitening[block], ACCURACY)
                _, terms, total = self.sites.roughly(parts.take(block), whitening[block], dtype)
                terms *= (self.weights / total).astype(terms.dtype)
                summaries.append(self._summary(terms, dtype))
            masses, means, scatter = map(np.concatenate, zip(*summaries, strict=True))
            parts = _maximise(layout, masses, means, scatter, np.exp(parts.log_rate))
        return parts

    def _summary(self, held: Array, dtype: Any) -> tuple[Array, Array, Array]:
        """Each component's mass, mean and scatter, from its weights (restart, component, site)."""
        axes = range(self.sites.points.shape[1])
        if dtype is None:
            held = held + 1e-100
            masses = held.sum(axis=-1)
            means = held @ self.sites.points / masses[..., None]
            offsets = self.sites.points.T - means[..., None]
            scatter = (offsets * held[..., None, :]) @ offsets.mT
            scatter[..., axes, axes] = (
                scatter[..., axes, axes] * (1 + 1e-10) + held @ self.sites.blur
            )
            return masses, means, scatter
        moments = self.sites.second_moments(held, dtype)
        masses = moments[..., 0, 0] + 1e-100
        means, scatter = moments[..., 0, 1:] / masses[..., None], moments[..., 1:, 1:]
        # This much more on the diagonal keeps it positive definite through the subtraction.
        scatter[..., axes, axes] *= 1 + 8 * len(axes) * np.finfo(dtype).eps
        return masses, means, scatter - moments[..., 1:, :1] * means[..., None, :]

    def _from_shares(self, layout: Layout, shares: Array, rate: Array, dtype: Any = None) -> Parts:
        return _maximise(layout, *self._summary(shares * self.weights, dtype), rate)

    def _ranked(self, layout: Layout, batch: Parts) -> Array:
        positions = layout.pack(batch)
        values = MixtureDensity(layout, self.sites, RowLikelihood(self.weights)).value(positions)
        return positions[np.argsort(-values)]


class LineEM(EM):
    """In one dimension EM seldom misses, and its steps need no matrices."""

    heats = (6, 4), (10, 1)

    def _iterate(self, layout: Layout, parts: Parts, iterations: int) -> Parts:
        x, blur, weights = self.sites.points[:, 0], self.sites.blur[:, 0], self.weights
        masses, means = np.exp(parts.log_weights), parts.coefficients[..., 0]
        variances, rate = np.exp(2 * parts.log_sd[..., 0]), np.exp(parts.log_rate)
        squares = (x - means[..., None]) ** 2 + blur
        for _ in range(iterations):
            held = squares * (-0.5 / variances)[..., None]
            held += np.log(masses / np.sqrt(variances))[..., None]
            held -= held.max(axis=1, keepdims=True)
            held = np.exp(held.clip(-50.0, 0.0), dtype=np.float32).astype(float)
            held *= weights / held.sum(axis=1, keepdims=True)
            counts = held.sum(axis=2)
            masses, means = counts + CONCENTRATION, held @ x / counts
            squares = (x - means[..., None]) ** 2 + blur
            variances = (np.vecdot(held, squares) + 2 * rate) / (counts + 2 * SHAPE)
            rate = layout.likeliest_rate(variances[..., None])
        log_weights = np.log(masses / masses.sum(axis=1, keepdims=True))
        return Parts(log_weights, means[..., None], np.log(variances)[..., None] / 2, np.log(rate))


def _parted(shares: Array, component: int, taken: Array) -> Array:
    """The shares, with a new component that takes these sites from one of the others."""
    parted = np.vstack([shares, shares[component] * taken])
    parted[component] *= ~taken
    return parted


def _maximise(layout: Layout, masses: Array, means: Array, scatter: Array, rate: Array) -> Parts:
    """The M step. A ridge stands in for the prior on slopes, and that on intercepts is left out."""
    rate = rate[..., None, :]
    ridge = rate.min(axis=-1, keepdims=True) / 2 + 1e-30
    roots = np.linalg.cholesky(scatter + ridge[..., None] * np.eye(layout.ndim))
    # The rate belongs to each axis's residuals. On the diagonal it would fatten every ridge.
    pivots = np.diagonal(roots, axis1=-2, axis2=-1)
    sd = np.sqrt((pivots**2 + np.maximum(2 * rate - ridge, 0)) / (masses[..., None] + 2 * SHAPE))
    return layout.from_moments(masses + CONCENTRATION, means, roots * (sd / pivots)[..., None, :])


def fewer(sites: Sites, weights: Array, rng: np.random.Generator) -> tuple[Sites, Array]:
    count, ndim = sites.points.shape
    most = MAX_SITES if ndim > 1 else MAX_SITES_ON_A_LINE
    if count <= most:
        return sites, weights
    if ndim > 1:
        odds = weights / weights.sum()
        chosen, repeats = np.unique(rng.choice(count, most, p=odds), return_counts=True)
        return sites.take(chosen), repeats * weights.sum() / most
    return sites.merged(weights, most)
