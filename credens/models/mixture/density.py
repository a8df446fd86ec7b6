"""A normal mixture's log posterior, on the observations themselves or on a grid's cells."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import lgamma
from typing import Any

import numpy as np

from credens.core import Array, blocks
from credens.inference.target import LogDensity
from credens.models.grid.likelihood import Likelihood, RowLikelihood
from credens.models.mixture.layout import Layout, Parts
from credens.models.mixture.nodes import Nodes


@dataclass(frozen=True, eq=False)
class MixtureDensity(LogDensity):
    layout: Layout
    nodes: Nodes
    likelihood: Likelihood | RowLikelihood

    def value(self, positions: Array) -> Array:
        parts = self.layout.unpack(positions.reshape(-1, self.layout.size).astype(float))
        values, whitening = self.layout.log_prior(parts)[0], self.layout.whitening(parts)
        for block, dtype in self._blocks(whitening):
            latent = self.nodes.roughly(parts.take(block), whitening[block], dtype)[0]
            values[block] += self.likelihood.value(self._completed(latent))
        return values.reshape(positions.shape[:-1])

    def rough_value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        parts = self.layout.unpack(positions)
        whitening, values = self.layout.whitening(parts), np.empty(len(positions))
        masses, moments = np.empty(parts.log_weights.shape), np.empty(whitening.shape)
        for block, dtype in self._blocks(whitening):
            latent, terms, total = self.nodes.roughly(parts.take(block), whitening[block], dtype)
            values[block], by_latent = self.likelihood.value_and_gradient(self._completed(latent))
            terms *= (by_latent[..., None, :] / total).astype(terms.dtype)
            sums = self.nodes.second_moments(terms, dtype)
            masses[block], moments[block] = sums[..., 0, 0], whitening[block] @ sums
        return self._with_prior(parts, whitening, values, masses, moments)

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        layout, nodes = self.layout, self.nodes
        parts = layout.unpack(positions)
        latent, responsibilities, scores, whitening = nodes.evaluate(layout, parts)
        value, by_latent = self.likelihood.value_and_gradient(latent)
        weighted = np.multiply(responsibilities, by_latent[..., None, :], out=responsibilities)
        masses = weighted.sum(axis=-1)
        moments = (weighted[..., None, :] * scores) @ nodes.design.T
        if nodes.has_variance:
            moments[..., 1:] += whitening[..., 1:] * (weighted @ nodes.added_variance)[..., None, :]
        return self._with_prior(parts, whitening, value, masses, moments)

    def _with_prior(
        self, parts: Parts, whitening: Array, value: Array, masses: Array, moments: Array
    ) -> tuple[Array, Array]:
        """From each component's weighted count, and its sums of normal scores times [1, x]."""
        layout = self.layout
        gradient = layout.joined(
            (masses - np.exp(parts.log_weights) * masses.sum(axis=-1, keepdims=True))[..., 1:],
            (moments * np.exp(-parts.log_sd)[..., None])[..., *layout.pairs],
            np.vecdot(moments, whitening) - masses[..., None],
            np.zeros_like(parts.log_rate),
        )
        prior, prior_gradient = layout.log_prior(parts)
        return value + prior, gradient + prior_gradient

    def curvature(self, position: Array) -> Array:
        """The observed information by Louis (1982): the complete-data information less the missing
        information. To this a grid adds the curvature of its normaliser."""
        layout, parts = self.layout, self.layout.unpack(position)
        latent, responsibilities, _, _ = self.nodes.evaluate(layout, parts)
        by_latent = self.likelihood.value_and_gradient(latent)[1]
        information = self.likelihood.information(latent)
        weighted, width = responsibilities * by_latent, layout.indices.size
        curvature = layout.complete_information(parts, self.nodes.second_moments(weighted))
        between, means = np.zeros((width, width)), np.zeros((len(information.weights), width))
        for block in blocks(len(latent), width):
            slopes = self.nodes.take(block).slopes(layout, parts)
            within = (slopes * weighted[:, None, block]) @ slopes.mT
            curvature[layout.indices[:, :, None], layout.indices[:, None]] -= within
            slopes *= responsibilities[:, None, block]
            jacobian = slopes.reshape(width, -1)
            means += information.shares[:, block] @ jacobian.T
            # NumPy multiplies a matrix by its own transpose in half the time.
            jacobian *= np.sqrt(np.maximum(by_latent + information.diagonal, 0))[block]
            between += jacobian @ jacobian.T
        between -= (means.T * information.weights) @ means
        curvature[np.ix_(layout.indices.ravel(), layout.indices.ravel())] += between
        return curvature[1:, 1:].copy()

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
            log_weights, coefficients, log_sd = (part[order] for part in parts[:3])
            swapped = Parts(log_weights, coefficients, log_sd, parts.log_rate)
            step = self.layout.pack(swapped) - position
            overlaps[i, j] = np.exp(-step @ curvature @ step / 8)
        return lgamma(k + 1) - float(np.log(overlaps.sum(axis=1)).sum())

    def _completed(self, rough: Array) -> Array:
        """The latent values. Cells are normalised, so theirs can stay in single precision."""
        constants = self.nodes.constants
        if isinstance(self.likelihood, Likelihood):
            return rough + (constants - constants.max()).astype(rough.dtype)
        return rough + constants

    def _blocks(self, whitening: Array) -> Iterator[tuple[slice, Any]]:
        """A few positions at a time, with the precision that they need."""
        n = self.likelihood.n
        for block in blocks(len(whitening), len(self.nodes.points) * self.layout.components):
            yield block, self.nodes.precision_for(whitening[block], n)
