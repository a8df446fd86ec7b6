"""Smooth densities from the masses of a grid's cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Self

import numpy as np
from scipy import sparse

from credens.core import Array, blocks
from credens.data.grids.mesh import Mesh
from credens.distributions.base import Distribution
from credens.distributions.components import Components
from credens.distributions.expansions import Expansion
from credens.distributions.masses import normalise

# Masses are floored this far below the peak, in logarithms, so that their ratios stay finite.
LOG_FLOOR = -70.0


@dataclass(frozen=True, eq=False)
class CellMasses:
    """Every draw's cell masses, made a block at a time because together they may be huge."""

    mesh: Mesh
    expansion: Expansion
    coefficients: Array  # (draw, ...)
    precision: str = "float32"

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, draws: slice) -> Array:
        """Masses (*mesh.shape, draw) that sum to one in each slice."""
        return self._masses(draws).T.reshape(*self.mesh.shape, -1)

    def mean(self) -> Array:
        total = np.zeros(self.mesh.size)
        for block in blocks(len(self), self.mesh.size):
            total += self._masses(block).sum(axis=0)
        return total.reshape(self.mesh.shape) / len(self)

    def _masses(self, draws: slice) -> Array:
        latent = self.expansion.expand(self.coefficients[draws].astype(self.precision))
        latent = latent.astype(np.float32, copy=False)
        return normalise(latent, self.mesh.n_slices, LOG_FLOOR)


@dataclass(frozen=True, eq=False)
class GridDensities(Distribution):
    """Each draw is a mixture of products of `components`, weighted to match its cell masses."""

    cells: CellMasses
    mean_masses: Array
    components: tuple[Components, ...]
    kept: tuple[int, ...]  # the mesh's axes that have not been integrated out, in order

    @classmethod
    def of(cls, masses: CellMasses, n: float) -> Self:
        mean, mesh = masses.mean(), masses.mesh
        components = []
        for a, axis in enumerate(mesh.axes):
            marginal = np.moveaxis(mean, a, 0).reshape(axis.cells, -1).sum(axis=1)
            components.append(Components.fitting(axis, marginal / marginal.sum(), n))
        return cls(masses, mean, tuple(components), tuple(range(mesh.ndim)))

    @property
    def n_draws(self) -> int:
        return len(self.cells)

    def logpdf(self, points: Array) -> Array:
        values, log_factor = self._mixed(points)
        return np.add(np.log(values, out=values), log_factor[:, None], out=values).T

    def pdf(self, points: Array) -> Array:
        values, log_factor = self._mixed(points)
        values *= np.exp(log_factor)[:, None]
        return values.T

    def cdf(self, points: Array) -> Array:
        cdf_of = self._cdf(points)
        parts = blocks(self.n_draws, self.cells.mesh.size)
        return np.hstack([cdf_of(self._weights(self.cells[block])) for block in parts]).T

    def mean_logpdf(self, points: Array) -> Array:
        design, log_factor = self._design(points)
        return np.log(design @ self.mean_weights.ravel()) + log_factor

    def mean_cdf(self, points: Array) -> Array:
        return self._cdf(points)(self.mean_weights)[:, 0]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        weights = self.mean_weights[..., 0]
        chosen = np.unravel_index(rng.choice(weights.size, size, p=weights.ravel()), weights.shape)
        pairs = zip(self.kept, chosen, strict=True)
        return np.column_stack([self.components[a].sample(index, rng) for a, index in pairs])

    def marginal(self, axes: tuple[int, ...]) -> Self:
        return replace(self, kept=tuple(self.kept[a] for a in axes))

    def take(self, draws: Array) -> Self:
        masses = replace(self.cells, coefficients=self.cells.coefficients[draws])
        taken = replace(self, cells=masses)
        # This is the same for any draws, and dearer to make than a few of them.
        vars(taken)["_weighting"] = self._weighting
        return taken

    def partition(self, axis: int) -> Array:
        return self.components[self.kept[axis]].partition()

    @cached_property
    def mean_weights(self) -> Array:
        """The mean density's mixture weights, as a single draw."""
        return self._weights(self.mean_masses[..., None])

    def _weights(self, masses: Array) -> Array:
        """Mixture weights (*components, draw)."""
        weights = self._weighting @ masses.reshape(-1, masses.shape[-1]).astype(float, order="C")
        weights /= weights.sum(axis=0)
        return weights.reshape(*(self.components[a].size for a in self.kept), -1)

    @cached_property
    def _weighting(self) -> sparse.csr_array:
        """The linear map from cell masses to the kept axes' mixture weights.

        A component's weight is its cell's mass times the factor that is right for the mean.
        """
        weights = self.mean_masses
        for a, components in enumerate(self.components):
            weights = np.moveaxis(components.coefficients(np.moveaxis(weights, a, 0)), 0, a)
        # Areas come last, since a tail at a bound has none.
        weights = weights * prod(np.ix_(*(components.areas for components in self.components)))
        index = np.indices(weights.shape).reshape(weights.ndim, -1)
        cells = np.ravel_multi_index(tuple(index - 2), self.mean_masses.shape, mode="clip")
        sizes = [weights.shape[a] for a in self.kept]
        rows = np.ravel_multi_index(tuple(index[list(self.kept)]), sizes)
        factors = weights.ravel() / self.mean_masses.ravel()[cells]
        shape = prod(sizes), self.mean_masses.size
        return sparse.csr_array((factors, (rows, cells)), shape=shape)

    def _mixed(self, points: Array) -> tuple[Array, Array]:
        """Densities (point, draw) short of each point's factor, and the factors' logarithms."""
        design, log_factor = self._design(points)
        values = np.empty((len(points), self.n_draws))
        # The masses are in single precision, so staying in it loses nothing and halves the time.
        design, weighting = design.astype(np.float32), self._weighting.astype(np.float32)
        totals = weighting.sum(axis=0)
        for block in blocks(self.n_draws, len(totals)):
            masses = np.ascontiguousarray(self.cells[block].reshape(len(totals), -1))
            np.divide(design @ (weighting @ masses), totals @ masses, out=values[:, block])
        return values, log_factor

    def _design(self, points: Array) -> tuple[sparse.csr_array, Array]:
        """Each product of components at each point, and the points' log factors."""
        axes = [self.components[a] for a in self.kept]
        parts = [axis.evaluate(x) for axis, x in zip(axes, points.T, strict=True)]
        factors = [(*part[:2], axis.size) for part, axis in zip(parts, axes, strict=True)]
        return _row_products(factors), np.sum([part[2] for part in parts], axis=0)

    def _cdf(self, points: Array) -> Callable[[Array], Array]:
        """A function from mixture weights to the cdf (point, draw)."""
        *leading, last = (self.components[a] for a in self.kept)
        pairs = zip(leading, points.T, strict=False)
        given = [(*axis.evaluate(x)[:2], axis.size) for axis, x in pairs]
        below = _row_products([*given, (*last.cumulate(points[:, -1]), last.size + 1)])
        everything = np.full((len(points), 1), last.size), np.ones((len(points), 1)), last.size + 1
        whole = _row_products([*given, everything])

        def cdf_of(weights: Array) -> Array:
            cumulated = np.cumulative_sum(weights, axis=-2, include_initial=True)
            cumulated = cumulated.reshape(-1, weights.shape[-1])
            return np.clip((below @ cumulated) / (whole @ cumulated), 0, 1)

        return cdf_of


def _row_products(factors: list[tuple[Array, Array, int]]) -> sparse.csr_array:
    """Row-wise Kronecker products of sparse matrices, each given as (columns, values, width)."""
    index, values, width = factors[0]
    for next_index, next_values, next_width in factors[1:]:
        shape = len(index), index.shape[1] * next_index.shape[1]
        index = (index[:, :, None] * next_width + next_index[:, None]).reshape(shape)
        values = (values[:, :, None] * next_values[:, None]).reshape(shape)
        width *= next_width
    starts = np.arange(len(index) + 1) * index.shape[1]
    return sparse.csr_array((values.ravel(), index.ravel(), starts), shape=(len(index), width))
