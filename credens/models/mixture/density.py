"""A normal mixture's log posterior, on the observations themselves or on a grid's cells."""

from dataclasses import dataclass
from math import lgamma

import numpy as np

from credens.data.arrays import Array, blocks
from credens.inference.target import LogDensity
from credens.models.grid.likelihood import (
    SINGLE_PRECISION_UP_TO,
    Likelihood,
    RowLikelihood,
)
from credens.models.mixture.layout import Layout, Parts
from credens.models.mixture.sites import Sites


@dataclass(frozen=True, eq=False)
class MixtureDensity(LogDensity):
    layout: Layout
    sites: Sites
    likelihood: Likelihood | RowLikelihood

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
        """Louis (1982): the curvature if each site's component were known, less what not knowing
        costs. To this a grid adds the curvature of its normaliser."""
        layout, parts = self.layout, self.layout.unpack(position)
        latent, shares, _, _ = self.sites.evaluate(layout, parts)
        by_latent = self.likelihood.value_and_gradient(latent)[1]
        information = self.likelihood.information(latent)
        held, width = shares * by_latent, layout.places.size
        curvature = layout.known_curvature(parts, self.sites.second_moments(held))
        between, means = np.zeros((width, width)), np.zeros((len(information.weights), width))
        for block in blocks(len(latent), width, 2**20):
            slopes = self.sites.take(block).slopes(layout, parts)
            within = (slopes * held[:, None, block]) @ slopes.mT
            curvature[layout.places[:, :, None], layout.places[:, None]] -= within
            jacobian = (slopes * shares[:, None, block]).reshape(width, -1)
            between += (jacobian * (by_latent + information.diagonal)[block]) @ jacobian.T
            means += information.shares[:, block] @ jacobian.T
        between -= (means.T * information.weights) @ means
        curvature[np.ix_(layout.places.ravel(), layout.places.ravel())] += between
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
