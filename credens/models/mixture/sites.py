"""A normal mixture's components, evaluated at observations or at the centres of cells."""

from dataclasses import dataclass
from functools import cached_property
from math import log, pi

import numpy as np

from credens.data.arrays import Array
from credens.models.mixture.layout import Layout, Parts

# A component that magnifies the sites by more than this needs double precision.
MAX_ROUGH_GAIN = 200.0


@dataclass(frozen=True, eq=False)
class Sites:
    """Where a mixture is evaluated, in standardised coordinates.

    Each site is blurred by a variance along each axis. A component's log density is averaged over
    the blur, which bounds the log mass of a box from below, so no component gains by collapsing.
    """

    points: Array  # (site, axis)
    blur: Array  # (site, axis)
    offset: Array  # (site,): added to the log density, for a Jacobian or a cell's volume

    @cached_property
    def design(self) -> Array:
        return np.vstack([np.ones(len(self.points)), self.points.T])

    @cached_property
    def blurred(self) -> bool:
        return bool(self.blur.any())

    def take(self, sites: Array | slice) -> "Sites":
        return Sites(self.points[sites], self.blur[sites], self.offset[sites])

    def merged(self, weights: Array, count: int) -> tuple["Sites", Array]:
        """About `count` groups of sorted sites on a line, and their weights."""
        # Cutting by rank and by distance keeps the tails apart.
        x = self.points[:, 0]
        progress = np.arange(len(x)) / len(x) + (x - x[0]) / (x[-1] - x[0])
        group = np.unique((progress * count / 2).astype(int), return_inverse=True)[1]
        totals = np.bincount(group, weights)
        means = np.bincount(group, weights * x) / totals
        blur = np.bincount(group, weights * ((x - means[group]) ** 2 + self.blur[:, 0])) / totals
        return Sites(means[:, None], blur[:, None], np.zeros(len(means))), totals

    def evaluate(self, layout: Layout, parts: Parts) -> tuple[Array, Array, Array, Array]:
        """The latent values, then the components' shares of each site, their scores, and the
        matrices that gave those scores."""
        whitening = layout.whitening(parts)
        terms, scores = self._log_terms(parts, whitening)
        latent, total = self._summed(terms)
        terms /= total
        return latent, terms, scores, whitening

    def latent(self, layout: Layout, parts: Parts, *, rough: bool = False) -> Array:
        """The latent values alone. If `rough`, in single precision where that loses little."""
        whitening = layout.whitening(parts)
        if rough and np.abs(whitening).max() < MAX_ROUGH_GAIN:
            whitening = whitening.astype(np.float32)
        return self._summed(self._log_terms(parts, whitening)[0])[0]

    def slopes(self, layout: Layout, parts: Parts) -> Array:
        """The gradient of each log term (component, parameter, site), short of the weights'
        normaliser. Parameters are in the order of `Layout.places`."""
        whitening, (axes, regressors) = layout.whitening(parts), layout.pairs
        scores, blur = whitening @ self.design, self._design_blur
        by_coefficient = scores[:, axes] * self.design[regressors]
        by_log_sd = scores**2 - 1
        if self.blurred:
            by_coefficient += whitening[:, axes, regressors, None] * blur[regressors]
            by_log_sd += whitening**2 @ blur
        by_coefficient *= np.exp(-parts.log_sd)[:, axes, None]
        return np.concatenate([np.ones_like(scores[:, :1]), by_coefficient, by_log_sd], axis=1)

    def second_moments(self, weights: Array) -> Array:
        """Σ weight [1, x] [1, x]ᵀ over the blurred sites, for each row of weights."""
        blur = (weights @ self._design_blur.T)[..., None] * np.eye(len(self.design))
        return (weights[:, None] * self.design) @ self.design.T + blur

    @cached_property
    def _design_blur(self) -> Array:
        return np.vstack([np.zeros(len(self.blur)), self.blur.T])

    def _log_terms(self, parts: Parts, whitening: Array) -> tuple[Array, Array]:
        """Each component's log weight times density (..., component, site), and its scores."""
        dtype = whitening.dtype
        scores = whitening.reshape(-1, whitening.shape[-1]) @ self.design.astype(dtype, copy=False)
        scores = scores.reshape(*whitening.shape[:-1], -1)
        terms = np.einsum("...ai,...ai->...i", scores, scores)
        if self.blurred:
            terms += (whitening[..., 1:] ** 2).sum(axis=-2) @ self.blur.T.astype(dtype, copy=False)
        terms *= -0.5
        terms += (parts.log_weights - parts.log_sd.sum(axis=-1)).astype(dtype)[..., None]
        return terms, scores

    def _summed(self, terms: Array) -> tuple[Array, Array]:
        """The latent values. `terms` become the components' shares times the second array."""
        peak = terms.max(axis=-2, keepdims=True)
        terms -= peak
        # exp is many times slower where it underflows.
        np.exp(np.maximum(terms, -80, out=terms), out=terms)
        total = terms.sum(axis=-2, keepdims=True)
        constant = self.offset - self.points.shape[1] * log(2 * pi) / 2
        return (peak + np.log(total))[..., 0, :] + constant, total
