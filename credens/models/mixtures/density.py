"""A normal mixture's log posterior, on the observations themselves or on a grid's cells."""

from dataclasses import dataclass
from functools import cached_property
from math import lgamma, log, pi

import numpy as np

from credens.data.arrays import Array, Tensor, blocks
from credens.models.likelihood import SINGLE_PRECISION_UP_TO, Likelihood
from credens.models.mixtures.layout import Layout, Parts
from credens.models.target import LogDensity

# A component that magnifies the sites by more than this needs double precision.
MAX_ROUGH_GAIN = 200.0


@dataclass(frozen=True, eq=False)
class RowLikelihood:
    """Σ wᵢ log density(row i), with the interface of a grid's `Likelihood`."""

    counts: Array
    constant: float = 0.0

    def value(self, latent: Array) -> Array:
        return latent @ self.counts + self.constant

    def value_and_gradient(self, latent: Array) -> tuple[Array, Array]:
        return self.value(latent), self.counts

    def declare(self, latent: Tensor) -> None:
        import pymc as pm

        pm.CustomDist(
            "counts",
            latent,
            logp=lambda counts, latent: (counts * latent).sum(axis=-1) + self.constant,
            signature="(c)->(c)",
            observed=self.counts,
        )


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


@dataclass(frozen=True, eq=False)
class MixtureDensity(LogDensity):
    layout: Layout
    sites: Sites
    likelihood: Likelihood | RowLikelihood

    def expand(self, positions: Array) -> Array:
        """Maps rows of positions to rows of latent values."""
        latent = np.empty((len(positions), len(self.sites.points)))
        for block in self._blocks(positions):
            latent[block] = self.sites.latent(self.layout, self.layout.unpack(positions[block]))
        return latent

    def value(self, positions: Array) -> Array:
        rows = positions.reshape(-1, self.layout.size).astype(float)
        values = self.layout.log_prior(self.layout.unpack(rows))[0]
        rough = self.likelihood.counts.sum() < SINGLE_PRECISION_UP_TO
        for block in self._blocks(rows):
            latent = self.sites.latent(self.layout, self.layout.unpack(rows[block]), rough=rough)
            values[block] += self.likelihood.value(latent)
        return values.reshape(positions.shape[:-1])

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        layout, sites = self.layout, self.sites
        parts = layout.unpack(positions)
        latent, shares, scores, whitening = sites.evaluate(layout, parts)
        value, by_latent = self.likelihood.value_and_gradient(latent)
        shares *= by_latent[..., None, :]
        masses = shares.sum(axis=-1)
        moments = (shares[..., None, :] * scores) @ sites.design.T
        if sites.blurred:
            moments[..., 1:] += whitening[..., 1:] * (shares @ sites.blur)[..., None, :]
        gradient = layout.joined(
            (masses - np.exp(parts.log_weights) * masses.sum(axis=-1, keepdims=True))[..., 1:],
            (moments * np.exp(-parts.log_sd)[..., None])[..., *layout.pairs],
            np.vecdot(moments, whitening) - masses[..., None],
            np.zeros_like(parts.log_rate),
        )
        prior, prior_gradient = layout.log_prior(parts)
        return value + prior, gradient + prior_gradient

    def curvature(self, position: Array) -> Array:
        """By central differences of the gradient, which cost no more than the closed form."""
        parts = self.layout.unpack(position)
        sd = np.exp(parts.log_sd)[:, self.layout.pairs[0]]
        ones = [np.ones_like(part) for part in (parts.log_weights[1:], *parts[2:])]
        steps = 1e-4 * self.layout.joined(ones[0], sd.clip(1e-9, 1), *ones[1:])
        nudged = position + np.vstack([np.diag(steps), -np.diag(steps)])
        gradients = np.vstack([self.value_and_gradient(nudged[b])[1] for b in self._blocks(nudged)])
        curvature = (gradients[len(steps) :] - gradients[: len(steps)]) / (2 * steps[:, None])
        return (curvature + curvature.T) / 2

    def log_relabellings(self, position: Array, curvature: Array) -> float:
        """The log of how many separate modes differ from this one only in the components' order.

        That is k! if the components are distinct. Swapping two that nearly coincide stays within
        the same mode, which Laplace's approximation has counted already.
        """
        k, parts = self.layout.components, self.layout.unpack(position)
        overlaps = np.eye(k)
        for i, j in zip(*np.tril_indices(k, -1), strict=True):
            order = np.arange(k)
            order[[i, j]] = j, i
            swapped = Parts(
                parts.log_weights[order],
                parts.coefficients[order],
                parts.log_sd[order],
                parts.log_rate,
            )
            step = self.layout.pack(swapped) - position
            overlaps[i, j] = np.exp(-step @ curvature @ step / 8)
        return lgamma(k + 1) - float(np.log(overlaps.sum(axis=1)).sum())

    def _blocks(self, rows: Array) -> list[slice]:
        return list(blocks(len(rows), self.sites.points.size * self.layout.components, 2**16))
