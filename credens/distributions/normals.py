"""Draws of a mixture of normal densities."""

from dataclasses import dataclass
from functools import cached_property
from math import log, pi
from typing import Self

import numpy as np
from scipy.special import ndtr, softmax

from credens.core import Array, blocks
from credens.distributions.base import Distribution

# The mean density averages this many draws, which adds a twentieth of its uncertainty as noise.
MEAN_DRAWS = 400


@dataclass(frozen=True, eq=False)
class NormalMixtures(Distribution):
    log_weights: Array  # (draw, component)
    means: Array  # (draw, component, axis)
    roots: Array  # (draw, component, axis, axis): lower Cholesky factors of the covariances

    @property
    def n_draws(self) -> int:
        return len(self.means)

    def logpdf(self, points: Array) -> Array:
        values = np.empty((self.n_draws, len(points)))
        for block in blocks(len(points), self.means.size, 2**20):
            terms = self._log_terms(self._scores(points[block]))
            peak = terms.max(axis=1)
            terms -= peak[:, None]
            values[:, block] = peak + np.log(np.exp(np.maximum(terms, -60, out=terms)).sum(axis=1))
        return values

    def pdf(self, points: Array) -> Array:
        values = np.empty((self.n_draws, len(points)))
        for block in blocks(len(points), self.means.size, 2**16):
            terms = self._log_terms(self._scores(points[block]))
            values[:, block] = np.exp(terms, out=terms).sum(axis=1)
        return values

    def cdf(self, points: Array) -> Array:
        values = np.empty((self.n_draws, len(points)))
        for block in blocks(len(points), self.means.size, 2**20):
            scores = self._scores(points[block])
            shares = softmax(self._log_terms(scores[:, :, :-1]), axis=1)
            values[:, block] = (shares * ndtr(scores[:, :, -1])).sum(axis=1)
        return values.clip(0, 1)

    def mean_logpdf(self, points: Array) -> Array:
        return self._mean.logpdf(points)[0]

    def mean_cdf(self, points: Array) -> Array:
        return self._mean.cdf(points)[0]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        mean = self._mean
        chosen = rng.choice(mean.log_weights.size, size, p=softmax(mean.log_weights[0]))
        rows = rng.standard_normal((size, self.means.shape[-1]))
        for block in blocks(size, mean.roots[0, 0].size):
            rows[block] = (mean.roots[0, chosen[block]] @ rows[block, :, None])[..., 0]
        return rows + mean.means[0, chosen]

    def marginal(self, axes: tuple[int, ...]) -> Self:
        # A QR factorisation finds the new roots without squaring the condition number.
        upper = np.linalg.qr(self.roots[:, :, list(axes)].mT, mode="r")
        roots = upper.mT * np.sign(np.diagonal(upper, axis1=-2, axis2=-1))[..., None, :]
        return type(self)(self.log_weights, self.means[..., list(axes)], roots)

    def partition(self, axis: int) -> Array:
        """Quantiles of a thinner and wider mixture, so that the tails and the gaps get edges."""
        means, sd = self.means[:50, :, axis], np.linalg.norm(self.roots[:50, :, axis], axis=-1)
        nodes = np.sort((means[..., None] + sd[..., None] * np.linspace(-5.5, 5.5, 45)).ravel())
        edges = nodes[np.linspace(0, len(nodes) - 1, 300).astype(int)]
        return np.union1d(edges, np.linspace(nodes[0], nodes[-1], 100))

    def take(self, draws: Array) -> Self:
        return type(self)(self.log_weights[draws], self.means[draws], self.roots[draws])

    @cached_property
    def _mean(self) -> Self:
        """The mean density, as one draw with many components."""
        kept = self.take(np.arange(0, self.n_draws, max(1, self.n_draws // MEAN_DRAWS)))
        ndim = self.means.shape[-1]
        return type(self)(
            kept.log_weights.reshape(1, -1) - log(kept.n_draws),
            kept.means.reshape(1, -1, ndim),
            kept.roots.reshape(1, -1, ndim, ndim),
        )

    @cached_property
    def _inverse_roots(self) -> Array:
        return 1 / self.roots if self.roots.shape[-1] == 1 else np.tril(np.linalg.inv(self.roots))

    def _scores(self, points: Array) -> Array:
        """(draw, component, axis, point): each axis's normal score given those before it."""
        offsets = points.T.clip(-1e300, 1e300) - self.means[..., None]
        with np.errstate(over="ignore"):
            if points.shape[1] == 1:
                return (offsets * self._inverse_roots).clip(-1e100, 1e100)
            return (self._inverse_roots @ offsets.clip(-1e150, 1e150)).clip(-1e100, 1e100)

    def _log_terms(self, scores: Array) -> Array:
        """Each component's log weight times density, on as many leading axes as `scores` has."""
        ndim = scores.shape[2]
        sd = np.diagonal(self.roots, axis1=-2, axis2=-1)[..., :ndim]
        log_peaks = self.log_weights - np.log(sd).sum(axis=-1) - ndim * log(2 * pi) / 2
        terms = np.einsum("dkai,dkai->dki", scores, scores)
        terms *= -0.5
        terms += log_peaks[..., None]
        return terms
