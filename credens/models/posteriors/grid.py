"""Smooth densities from the masses of a grid's cells."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Self

import numpy as np
from scipy import sparse

from credens.data.arrays import Array, blocks
from credens.data.mesh import Mesh
from credens.models.bases import Basis
from credens.models.likelihood import normalise
from credens.models.posteriors.base import Posterior
from credens.models.posteriors.components import Components

# Masses are floored this far below the peak, in logarithms, so that their ratios stay finite.
LOG_FLOOR = -70.0


@dataclass(frozen=True, eq=False)
class CellMasses:
    """Every draw's cell masses, made a block at a time because together they may be huge."""

    mesh: Mesh
    basis: Basis
    coefficients: Array  # (draw, coefficient)

    def __len__(self) -> int:
        return len(self.coefficients)

    def __getitem__(self, draws: slice) -> Array:
        """Masses (*mesh.shape, draw) that sum to one in each slice."""
        return self._masses(self.coefficients[draws]).T.reshape(*self.mesh.shape, -1)

    def mean(self) -> Array:
        total = np.zeros(self.mesh.size)
        for block in blocks(len(self), self.mesh.size):
            total += self._masses(self.coefficients[block].astype(np.float32)).sum(axis=0)
        return total.reshape(self.mesh.shape) / len(self)

    def _masses(self, coefficients: Array) -> Array:
        return normalise(self.basis.expand(coefficients), self.mesh.n_slices, LOG_FLOOR)


@dataclass(frozen=True, eq=False)
class GridPosterior(Posterior):
    """Each draw is a mixture of products of `components`, weighted to match its cell masses."""

    masses: CellMasses
    mean_masses: Array
    components: tuple[Components, ...]
    kept: tuple[int, ...]  # the mesh's axes that have not been integrated out, in order

    @classmethod
    def smooth(cls, masses: CellMasses, n: float) -> Self:
        mean, mesh = masses.mean(), masses.mesh
        components = []
        for a, axis in enumerate(mesh.axes):
            marginal = np.moveaxis(mean, a, 0).reshape(axis.cells, -1).sum(axis=1)
            components.append(Components.fitting(axis, marginal / marginal.sum(), n))
        return cls(masses, mean, tuple(components), tuple(range(mesh.ndim)))

    @property
    def n_draws(self) -> int:
        return len(self.masses)

    def logpdf(self, points: Array) -> Array:
        design, log_factor = self._design(points)
        values = np.empty((self.n_draws, len(points)))
        for block, weights in self.weights_by_block():
            values[block] = (design @ weights.reshape(design.shape[1], -1)).T
        return np.add(np.log(values, out=values), log_factor, out=values)

    def cdf(self, points: Array) -> Array:
        return np.vstack([self._cdf(points, weights) for _, weights in self.weights_by_block()])

    def mean_logpdf(self, points: Array) -> Array:
        design, log_factor = self._design(points)
        return np.log(design @ self.mean_weights.ravel()) + log_factor

    def mean_cdf(self, points: Array) -> Array:
        return self._cdf(points, self.mean_weights)[0]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        weights = self.mean_weights[..., 0]
        chosen = np.unravel_index(rng.choice(weights.size, size, p=weights.ravel()), weights.shape)
        pairs = zip(self.kept, chosen, strict=True)
        return np.column_stack([self.components[a].sample(index, rng) for a, index in pairs])

    def marginal(self, axes: tuple[int, ...]) -> Self:
        return replace(self, kept=tuple(self.kept[a] for a in axes))

    def partition(self, axis: int) -> Array:
        return self.components[self.kept[axis]].partition()

    @cached_property
    def mean_weights(self) -> Array:
        """The mean density's mixture weights, as a single draw."""
        return self._weights(self.mean_masses[..., None])

    def weights_by_block(self) -> Iterator[tuple[slice, Array]]:
        """Blocks of draws, with their mixture weights (*components, draw)."""
        for block in blocks(self.n_draws, self.masses.mesh.size):
            yield block, self._weights(self.masses[block])

    def _weights(self, masses: Array) -> Array:
        weights = np.ascontiguousarray(masses)
        for a, components in enumerate(self.components):
            weights = np.moveaxis(components.weights(np.moveaxis(weights, a, 0)), 0, a)
        ndim = len(self.components)
        weights = np.einsum(weights, range(ndim + 1), [*self.kept, ndim])
        return weights / weights.reshape(-1, weights.shape[-1]).sum(axis=0)

    def _design(self, points: Array) -> tuple[sparse.csr_array, Array]:
        """Each product of components at each point, and the points' log factors."""
        return product_design([self.components[a] for a in self.kept], points)

    def _cdf(self, points: Array, weights: Array) -> Array:
        index, factors = self.components[self.kept[0]].cumulate(points)
        cumulated = np.cumsum(np.pad(weights, ((1, 0), (0, 0))), axis=0)
        return np.clip(_rows(index, factors, len(cumulated)) @ cumulated, 0, 1).T


def product_design(axes: list[Components], points: Array) -> tuple[sparse.csr_array, Array]:
    """A sparse matrix (point, product of components) of densities, and the points' log factors."""
    count = len(points)
    index, values = np.zeros((count, 1), dtype=np.intp), np.ones((count, 1))
    log_factor = np.zeros(count)
    for components, x in zip(axes, points.T, strict=True):
        own_index, own_values, own_factor = components.evaluate(x)
        shape = count, index.shape[1] * own_index.shape[1]
        index = (index[:, :, None] * components.size + own_index[:, None]).reshape(shape)
        values = (values[:, :, None] * own_values[:, None]).reshape(shape)
        log_factor += own_factor
    return _rows(index, values, prod(components.size for components in axes)), log_factor


def _rows(index: Array, values: Array, columns: int) -> sparse.csr_array:
    starts = np.arange(len(index) + 1) * index.shape[1]
    return sparse.csr_array((values.ravel(), index.ravel(), starts), shape=(len(index), columns))
