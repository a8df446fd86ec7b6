"""The mixture's log posterior in one dimension, where Newton's steps need no matrix algebra.

A position is the logits after the first, the means, the log sds, and the log rate.
"""

from dataclasses import dataclass

import numpy as np

from credens.core import Array
from credens.models.grid.likelihood import Likelihood, RowLikelihood
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.layout import COEFFICIENT_SD, CONCENTRATION, RATE_RATE, Layout, Parts
from credens.models.mixture.nodes import Nodes


@dataclass(frozen=True, eq=False)
class UnivariateDensity(MixtureDensity):
    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        if positions.ndim > 1:
            return super().value_and_gradient(positions)
        parts = self.layout.unpack(positions)
        latent, responsibilities, slopes = self._evaluated(parts)
        value, by_latent = self.likelihood.value_and_gradient(latent)
        sums = np.vecdot(slopes, responsibilities * by_latent)
        sums[0] -= np.exp(parts.log_weights) * sums[0].sum()
        prior, gradient = self.layout.log_prior(parts)
        gradient[:-1] += sums.ravel()[1:]
        return value + prior, gradient

    def curvature(self, position: Array) -> Array:
        parts = self.layout.unpack(position)
        latent, responsibilities, slopes = self._evaluated(parts)
        by_latent = self.likelihood.value_and_gradient(latent)[1]
        information, weighted = self.likelihood.information(latent), responsibilities * by_latent
        curvature = _complete_information(self.layout, parts, np.vecdot(slopes, weighted))
        indices, by_component = self.layout.indices, slopes.transpose(1, 0, 2)
        within = (by_component * weighted[:, None]) @ by_component.mT
        curvature[indices[:, :, None], indices[:, None]] -= within
        jacobian = (slopes * responsibilities).reshape(-1, len(latent))
        means = information.shares @ jacobian.T
        curvature[:-1, :-1] += (jacobian * (by_latent + information.diagonal)) @ jacobian.T
        curvature[:-1, :-1] -= (means.T * information.weights) @ means
        return curvature[1:, 1:].copy()

    def _evaluated(self, parts: Parts) -> tuple[Array, Array, Array]:
        """The latent values; the responsibilities (component, node); and the gradient of each
        component's log term in its logit, mean and log sd (3, component, node)."""
        precisions = np.exp(-2 * parts.log_sd)
        offsets = self.nodes.points.T - parts.coefficients
        slopes = np.ones((3, *offsets.shape))
        slopes[1] = offsets * precisions
        slopes[2] = offsets * slopes[1] + (precisions * self.nodes.added_variance.T - 1)
        terms = (parts.log_weights[:, None] - parts.log_sd - 0.5) - slopes[2] / 2
        latent, total = self.nodes.summed(terms)
        return latent + self.nodes.constants, terms / total, slopes


def density_of(
    layout: Layout, nodes: Nodes, likelihood: Likelihood | RowLikelihood
) -> MixtureDensity:
    return (UnivariateDensity if layout.ndim == 1 else MixtureDensity)(layout, nodes, likelihood)


def _complete_information(layout: Layout, parts: Parts, sums: Array) -> Array:
    """`Layout.complete_information`, from each component's weighted sums of those gradients."""
    (logit, mean, log_sd), (masses, by_mean, by_log_sd) = layout.indices.T, sums
    weights, precisions = np.exp(parts.log_weights), np.exp(-2 * parts.log_sd[:, 0])
    rate = np.exp(parts.log_rate[0])
    ratios, total = rate * precisions, masses.sum() + layout.components * CONCENTRATION
    curvature = np.zeros((layout.size + 1,) * 2)
    curvature[: len(logit), : len(logit)] = -total * weights[:, None] * weights
    curvature[logit, logit] += total * weights
    curvature[mean, mean] = masses * precisions + COEFFICIENT_SD**-2
    curvature[mean, log_sd] = curvature[log_sd, mean] = 2 * by_mean
    curvature[log_sd, log_sd] = 2 * (by_log_sd + masses) + 4 * ratios
    curvature[log_sd, -1] = curvature[-1, log_sd] = -2 * ratios
    curvature[-1, -1] = ratios.sum() + RATE_RATE * rate
    return curvature
