"""A normal mixture's components, evaluated at observations or at the centres of cells."""

from dataclasses import dataclass
from functools import cached_property
from math import log, pi
from typing import Any

import numpy as np

from credens.core import Array
from credens.data.observations import Observations
from credens.models.grid.likelihood import SINGLE_PRECISION_UP_TO
from credens.models.mixture.layout import Layout, Parts
from credens.transforms import Columnwise

# Nats that rounding may cost a rough log likelihood, at worst.
TOLERANCE = 0.1
FLOATS = np.float32, np.float64
# The terms are not tabulated if that would take more numbers than this.
MAX_PRODUCTS = 2**25
# By chance, one gap in 700 is this many times as wide as the three on one side of it together.
EDGE = 10.0


@dataclass(frozen=True, eq=False)
class Nodes:
    """Where a mixture is evaluated, in standardised coordinates.

    Each has an added variance along each axis, that of the box which it stands for. A component's
    log density is averaged over it, which by Jensen's inequality bounds the box's log mass from
    below, so no component gains by collapsing onto a point.
    """

    points: Array  # (node, axis)
    added_variance: Array  # (node, axis)
    offset: Array  # (node,): added to the log density, for a Jacobian or a cell's volume

    @classmethod
    def of(cls, rows: Observations) -> "Nodes":
        """Ties in an exact column get the variance that they would have at its median spacing."""
        spacings = [np.median(np.diff(np.unique(x))) for x in rows.values.T]
        of_ties = np.outer(np.maximum(rows.weights - 1, 0), spacings) ** 2 / 12
        boxes = rows.box_variances()
        return cls(rows.values, np.where(boxes.any(axis=0), boxes, of_ties), np.zeros(len(boxes)))

    def linked(self, links: Columnwise) -> "Nodes":
        """A rounded value on a bound stands for the half of its interval that lies inside."""
        lower, upper = links.limits
        reach = np.minimum(np.sqrt(3 * self.added_variance), (upper - lower) / 2)
        points = self.points.clip(lower + reach, upper - reach)
        return Nodes(points, self.added_variance, np.zeros(len(points))).warped(links)

    @cached_property
    def design(self) -> Array:
        return np.vstack([np.ones(len(self.points)), self.points.T])

    @cached_property
    def constants(self) -> Array:
        """What each node's latent value has that no parameter changes."""
        return self.offset - self.points.shape[1] * log(2 * pi) / 2

    @cached_property
    def has_variance(self) -> bool:
        return bool(self.added_variance.any())

    def take(self, nodes: Array | slice) -> "Nodes":
        return Nodes(self.points[nodes], self.added_variance[nodes], self.offset[nodes])

    def warped(self, transform: Columnwise) -> "Nodes":
        points, slopes = transform.forward(self.points), transform.log_slope(self.points)
        variance = self.added_variance * np.exp(2 * slopes)
        return Nodes(points, variance, self.offset + slopes.sum(axis=1))

    def scaled(self, centre: Array, scale: Array) -> "Nodes":
        offset = self.offset - np.log(scale).sum()
        return Nodes((self.points - centre) / scale, self.added_variance / scale**2, offset)

    def merged(self, weights: Array, count: int) -> tuple["Nodes", Array]:
        """About `count` groups of sorted nodes on a line, and their weights."""
        # Cutting by rank and by distance keeps the tails apart.
        x = self.points[:, 0]
        progress = np.arange(len(x)) / len(x) + (x - x[0]) / (x[-1] - x[0])
        cuts = np.diff((progress * count / 2).astype(int)) > 0
        # Nor may a group straddle the edge of a cluster, where the spacing changes abruptly.
        spans = x[3:] - x[:-3]
        beside = np.minimum(np.r_[[np.inf] * 3, spans[:-1]], np.r_[spans[1:], [np.inf] * 3])
        group = np.r_[0, np.cumsum(cuts | (np.diff(x) > EDGE * beside))]
        totals = np.bincount(group, weights)
        means = np.bincount(group, weights * x) / totals
        squares = (x - means[group]) ** 2 + self.added_variance[:, 0]
        variance = np.bincount(group, weights * squares) / totals
        return Nodes(means[:, None], variance[:, None], np.zeros(len(means))), totals

    def evaluate(self, layout: Layout, parts: Parts) -> tuple[Array, Array, Array, Array]:
        """The E step: latent values, responsibilities, normal scores and whitening matrices."""
        whitening = layout.whitening(parts)
        terms, scores = self._log_terms(parts, whitening)
        latent, total = self.summed(terms)
        terms /= total
        return latent + self.constants, terms, scores, whitening

    def latent(self, layout: Layout, parts: Parts) -> Array:
        """The latent values alone."""
        return self.summed(self._log_terms(parts, layout.whitening(parts))[0])[0] + self.constants

    def precision_for(self, whitening: Array, n: float) -> Any:
        """The quickest type of float in which `roughly` serves n observations, if any does.

        A quadratic that is summed from its expanded terms loses precision as the square of how
        much its component magnifies the nodes.
        """
        if n > SINGLE_PRECISION_UP_TO or self.design.size * len(self.design) > 2 * MAX_PRODUCTS:
            return None
        gain = np.abs(whitening).max()
        enough = (t for t in FLOATS if gain < (TOLERANCE / n / np.finfo(t).eps) ** 0.5)
        return next(enough, None)

    def roughly(self, parts: Parts, whitening: Array, dtype: Any) -> tuple[Array, Array, Array]:
        """The latent values less `constants`; the responsibilities, times a total; and that total.

        Each log term is linear in the products of [1, x], so one matrix product gives them all.
        """
        if dtype is None:
            terms = self._log_terms(parts, whitening)[0]
        else:
            rows, columns = self._pairs
            quadratic = (whitening.mT @ whitening)[..., rows, columns] / (-1 - (rows == columns))
            quadratic[..., 0] += parts.log_weights - parts.log_sd.sum(axis=-1)
            terms = quadratic.reshape(-1, len(rows)).astype(dtype) @ self._products[dtype]
            terms = terms.reshape(*quadratic.shape[:-1], -1).astype(np.float32, copy=False)
        latent, total = self.summed(terms)
        return latent, terms, total

    def slopes(self, layout: Layout, parts: Parts) -> Array:
        """The gradient of each log term (component, parameter, node), short of the weights'
        normaliser. Parameters are in the order of `Layout.indices`."""
        whitening, (axes, regressors) = layout.whitening(parts), layout.pairs
        scores, added = whitening @ self.design, self._design_variance
        by_coefficient = scores[:, axes] * self.design[regressors]
        by_log_sd = scores**2 - 1
        if self.has_variance:
            by_coefficient += whitening[:, axes, regressors, None] * added[regressors]
            by_log_sd += whitening**2 @ added
        by_coefficient *= np.exp(-parts.log_sd)[:, axes, None]
        return np.concatenate([np.ones_like(scores[:, :1]), by_coefficient, by_log_sd], axis=1)

    def second_moments(self, weights: Array, dtype: Any = None) -> Array:
        """Σ weight [1, x] [1, x]ᵀ with the added variances, for each row of weights."""
        size = len(self.design)
        if dtype is None:
            added = (weights @ self._design_variance.T)[..., None] * np.eye(size)
            return (weights[..., None, :] * self.design) @ self.design.T + added
        flat = weights.reshape(-1, len(self.points)).astype(dtype, copy=False)
        sums, (rows, columns) = flat @ self._products[dtype].T, self._pairs
        moments = np.empty((len(sums), size, size))
        moments[:, rows, columns] = moments[:, columns, rows] = sums
        return moments.reshape(*weights.shape[:-1], size, size)

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        return np.triu_indices(len(self.design))

    @cached_property
    def _products(self) -> dict[Any, Array]:
        rows, columns = self._pairs
        products = self.design[rows] * self.design[columns]
        products[rows == columns] += self._design_variance
        return {dtype: products.astype(dtype, copy=False) for dtype in FLOATS}

    @cached_property
    def _design_variance(self) -> Array:
        return np.vstack([np.zeros(len(self.added_variance)), self.added_variance.T])

    def _log_terms(self, parts: Parts, whitening: Array) -> tuple[Array, Array]:
        """Each component's log weight times density (..., component, node), and its scores."""
        scores = whitening.reshape(-1, whitening.shape[-1]) @ self.design
        scores = scores.reshape(*whitening.shape[:-1], -1)
        terms = np.einsum("...ai,...ai->...i", scores, scores)
        if self.has_variance:
            terms += (whitening[..., 1:] ** 2).sum(axis=-2) @ self.added_variance.T
        terms *= -0.5
        terms += (parts.log_weights - parts.log_sd.sum(axis=-1))[..., None]
        return terms, scores

    def summed(self, terms: Array) -> tuple[Array, Array]:
        """Log-sum-exp over components. In place, `terms` become responsibilities times a total."""
        peak = terms.max(axis=-2, keepdims=True)
        terms -= peak
        # exp is many times slower where it underflows.
        np.exp(terms.clip(-50.0, 0.0, out=terms), out=terms)
        total = terms.sum(axis=-2, keepdims=True)
        peak += np.log(total)
        return peak[..., 0, :], total
