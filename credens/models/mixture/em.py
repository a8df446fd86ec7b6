"""EM (Dempster, Laird and Rubin, 1977) with restarts, adding one component at a time."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from credens.core import Array, blocks
from credens.diagnostics.adequacy import binomial_z
from credens.models.grid.likelihood import RowLikelihood
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.layout import CONCENTRATION, SHAPE, Layout, Parts
from credens.models.mixture.nodes import Nodes

# EM's iterations from given responsibilities.
ITERATIONS = 12
RANDOM_RESTARTS, MISFIT_RESTARTS = 4, 6
# Normal scores between which a component's weight is compared with a normal density's.
SCORES = np.linspace(-2.5, 2.5, 31)
INTERVALS = np.triu_indices(len(SCORES), 1)
# EM is as precise as a likelihood of this many observations needs.
ACCURACY = 500
# EM only gives Newton's method its start, so a sample of this many nodes will do.
MAX_NODES_1D, MAX_NODES = 200, 4000


class EM:
    """Weighted nodes, and steps on a batch of restarts at once."""

    # The iterations of each round, and how many restarts survive it.
    rounds: tuple[tuple[int, int], ...] = (6, 8), (8, 3), (14, 1)

    def __init__(self, nodes: Nodes, weights: Array, rng: np.random.Generator) -> None:
        self.nodes, self.weights, self.rng = nodes, weights, rng

    def fit(self, layout: Layout, responsibilities: Array) -> Array:
        """The position that EM reaches from these responsibilities (component, node)."""
        statistics = self._statistics(responsibilities[None] * self.weights, None)
        parts = _maximise(layout, *statistics, np.full((1, layout.ndim), 1e-4))
        iterations = ITERATIONS if layout.components > 1 else 0
        return layout.pack(self._iterate(layout, parts, iterations))[0]

    def responsibilities(self, layout: Layout, position: Array) -> Array:
        return self.nodes.evaluate(layout, layout.unpack(position))[1]

    def grown(self, layout: Layout, position: Array) -> tuple[Array, float]:
        """The best position with one component more than this one, and its gain in likelihood."""
        parts, larger = layout.unpack(position), replace(layout, components=layout.components + 1)
        latent, responsibilities, scores, whitening = self.nodes.evaluate(layout, parts)
        starts = self._splits(responsibilities, scores) + self._misfit_splits(responsibilities)
        starts += self._births(responsibilities, latent) + self._kmeans_starts(larger)
        rate = np.exp(parts.log_rate) / 20
        dtype = self.nodes.precision_for(whitening, ACCURACY) and np.float64
        batch = _maximise(larger, *self._statistics(np.stack(starts) * self.weights, dtype), rate)
        for iterations, survivors in self.rounds:
            best = self._ranked(larger, self._iterate(larger, batch, iterations))[:survivors]
            batch = larger.unpack(best)
        return best[0], float((self.nodes.latent(larger, batch)[0] - latent) @ self.weights)

    def _splits(self, responsibilities: Array, normal_scores: Array) -> list[Array]:
        """Each component halved across an axis, and into its core and its outskirts."""
        starts = []
        for k, z in enumerate(normal_scores):
            axes = self.rng.permutation(len(z))[:2]
            for half in *(z[axes] > 0), np.vecdot(z.T, z.T) < 0.4 * len(z):
                starts.append(_split(responsibilities, k, half))
        return starts

    def _misfit_splits(self, responsibilities: Array) -> list[Array]:
        """Splits where a component is least normal along a column: at a dip, or around a bump."""
        (first, last), found = INTERVALS, []
        expected = ndtr(SCORES)[last] - ndtr(SCORES)[first]
        for k, weighted in enumerate(responsibilities * self.weights):
            mass = weighted.sum() + 1e-100
            offsets = self.nodes.points - weighted @ self.nodes.points / mass
            for z in (offsets / np.sqrt(weighted @ offsets**2 / mass + 1e-100)).T:
                bins = np.ceil((z - SCORES[0]) / (SCORES[1] - SCORES[0])).clip(0, len(SCORES))
                below = np.bincount(bins.astype(int), weighted, len(SCORES)).cumsum() / mass
                seen = below[last] - below[first]
                j = np.argmax(scores := binomial_z(seen, expected, mass))
                low, high = SCORES[[first[j], last[j]]]
                taken = (low < z) & (z <= high) if seen[j] > expected[j] else z > (low + high) / 2
                found.append((scores[j], k, taken))
        worst = sorted(found, key=lambda misfit: -misfit[0])[:MISFIT_RESTARTS]
        return [_split(responsibilities, k, taken) for _, k, taken in worst]

    def _births(self, responsibilities: Array, latent: Array) -> list[Array]:
        """A new component on each neighbourhood whose mass the mixture underestimates most."""
        points, n = self.nodes.points, self.weights.sum()
        centres = self.rng.choice(len(points), 40, p=self.weights / n)
        centres[0] = (latent - self.nodes.offset).argmin()
        distances = np.linalg.norm(points[centres, None] - points, axis=-1)
        order = np.argsort(distances, axis=1)
        reached = (np.cumsum(self.weights[order], axis=1) < max(3, n / 15)).sum(axis=1)
        radii = np.take_along_axis(distances, order, 1)[range(40), reached.clip(1, len(points) - 1)]
        shortfall = (latent - self.nodes.offset)[centres] + points.shape[1] * np.log(radii + 1e-300)
        radii[0] /= 2
        neighbourhoods = (distances <= radii[:, None])[[0, *np.argsort(shortfall)[:2]]]
        return [np.vstack([responsibilities * ~near, near]) for near in neighbourhoods]

    def _kmeans_starts(self, layout: Layout) -> list[Array]:
        """Fresh partitions, with the seeding of k-means++ (Arthur and Vassilvitskii, 2007)."""
        points, starts = self.nodes.points, []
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
            whitening, statistics = layout.whitening(parts), []
            for block in blocks(len(whitening), layout.components * len(self.weights)):
                dtype = self.nodes.precision_for(whitening[block], ACCURACY)
                _, terms, total = self.nodes.roughly(parts.take(block), whitening[block], dtype)
                terms *= (self.weights / total).astype(terms.dtype)
                statistics.append(self._statistics(terms, dtype))
            masses, means, scatter = map(np.concatenate, zip(*statistics, strict=True))
            parts = _maximise(layout, masses, means, scatter, np.exp(parts.log_rate))
        return parts

    def _statistics(self, weighted: Array, dtype: Any) -> tuple[Array, Array, Array]:
        """Each component's mass, mean and scatter, from its weights (restart, component, node)."""
        axes = range(self.nodes.points.shape[1])
        if dtype is None:
            weighted = weighted + 1e-100
            masses = weighted.sum(axis=-1)
            means = weighted @ self.nodes.points / masses[..., None]
            offsets = self.nodes.points.T - means[..., None]
            scatter = (offsets * weighted[..., None, :]) @ offsets.mT
            scatter[..., axes, axes] *= 1 + 1e-10
            scatter[..., axes, axes] += weighted @ self.nodes.added_variance
            return masses, means, scatter
        moments = self.nodes.second_moments(weighted, dtype)
        masses = moments[..., 0, 0] + 1e-100
        means, scatter = moments[..., 0, 1:] / masses[..., None], moments[..., 1:, 1:]
        # This much more on the diagonal keeps it positive definite through the subtraction.
        scatter[..., axes, axes] *= 1 + 8 * len(axes) * np.finfo(dtype).eps
        return masses, means, scatter - moments[..., 1:, :1] * means[..., None, :]

    def _ranked(self, layout: Layout, batch: Parts) -> Array:
        positions = layout.pack(batch)
        values = MixtureDensity(layout, self.nodes, RowLikelihood(self.weights)).value(positions)
        return positions[np.argsort(-values)]


class UnivariateEM(EM):
    """In one dimension EM has few local optima, and its steps need no matrices."""

    rounds = (6, 4), (10, 1)

    def _iterate(self, layout: Layout, parts: Parts, iterations: int) -> Parts:
        x, added, weights = self.nodes.points[:, 0], self.nodes.added_variance[:, 0], self.weights
        masses, means = np.exp(parts.log_weights), parts.coefficients[..., 0]
        variances, rate = np.exp(2 * parts.log_sd[..., 0]), np.exp(parts.log_rate)
        squares = (x - means[..., None]) ** 2 + added
        for _ in range(iterations):
            terms = squares * (-0.5 / variances)[..., None]
            terms += np.log(masses / np.sqrt(variances))[..., None]
            terms -= terms.max(axis=1, keepdims=True)
            weighted = np.exp(terms.clip(-50.0, 0.0), dtype=np.float32).astype(float)
            weighted *= weights / weighted.sum(axis=1, keepdims=True)
            counts = weighted.sum(axis=2)
            masses, means = counts + CONCENTRATION, weighted @ x / counts
            squares = (x - means[..., None]) ** 2 + added
            variances = (np.vecdot(weighted, squares) + 2 * rate) / (counts + 2 * SHAPE)
            rate = layout.modal_rate(variances[..., None])
        log_weights = np.log(masses / masses.sum(axis=1, keepdims=True))
        return Parts(log_weights, means[..., None], np.log(variances)[..., None] / 2, np.log(rate))


def _split(responsibilities: Array, component: int, taken: Array) -> Array:
    """The responsibilities, with a new component that takes these nodes from one of the others."""
    split = np.vstack([responsibilities, responsibilities[component] * taken])
    split[component] *= ~taken
    return split


def _maximise(layout: Layout, masses: Array, means: Array, scatter: Array, rate: Array) -> Parts:
    """The M step. A ridge stands in for the prior on slopes, and that on intercepts is left out."""
    rate = rate[..., None, :]
    ridge = rate.min(axis=-1, keepdims=True) / 2 + 1e-30
    roots = np.linalg.cholesky(scatter + ridge[..., None] * np.eye(layout.ndim))
    # The prior's rate is added to each residual variance. Added to the scatter's diagonal instead,
    # it would widen components whose columns are strongly correlated.
    pivots = np.diagonal(roots, axis1=-2, axis2=-1)
    sd = np.sqrt((pivots**2 + np.maximum(2 * rate - ridge, 0)) / (masses[..., None] + 2 * SHAPE))
    return layout.from_moments(masses + CONCENTRATION, means, roots * (sd / pivots)[..., None, :])


def thinned(nodes: Nodes, weights: Array, rng: np.random.Generator) -> tuple[Nodes, Array]:
    count, ndim = nodes.points.shape
    most = MAX_NODES if ndim > 1 else MAX_NODES_1D
    if count <= most:
        return nodes, weights
    if ndim > 1:
        odds = weights / weights.sum()
        chosen, repeats = np.unique(rng.choice(count, most, p=odds), return_counts=True)
        return nodes.take(chosen), repeats * weights.sum() / most
    return nodes.merged(weights, most)
