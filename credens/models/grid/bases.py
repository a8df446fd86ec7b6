"""Linear maps from coefficients to the cells of a grid."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from credens.core import Array, Tensor
from credens.core.arrays import kronecker_product
from credens.distributions.expansions import Columns, Expansion, Products


class Basis(Expansion):
    """A matrix B of shape (cell, coefficient), which need not be stored.

    `expand` is B c, which maps (..., size) to (..., cell) in the same precision.
    """

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of coefficients."""

    @abstractmethod
    def project(self, values: Array) -> Array:
        """Bᵀ v, mapping (..., cell) to (..., size)."""

    @abstractmethod
    def gram(self, weights: Array) -> Array:
        """Bᵀ diag(w) B."""

    @abstractmethod
    def cell_variance(self, covariance: Array) -> Array:
        """The diagonal of B Σ Bᵀ."""

    @abstractmethod
    def declare(self, coefficients: Tensor) -> Tensor:
        """`expand` for one PyTensor vector."""


@dataclass(frozen=True, eq=False)
class MatrixBasis(Columns, Basis):
    """A stored matrix."""

    @property
    def size(self) -> int:
        return self.matrix.shape[1]

    def project(self, values: Array) -> Array:
        return values @ self.matrix.astype(values.dtype, copy=False)

    def gram(self, weights: Array) -> Array:
        if weights.min() < 0:
            return (self.matrix.T * weights) @ self.matrix
        # NumPy multiplies a matrix by its own transpose in half the time.
        scaled = self.matrix * np.sqrt(weights)[:, None]
        return scaled.T @ scaled

    def cell_variance(self, covariance: Array) -> Array:
        return np.einsum("ij,ij->i", self.matrix @ covariance, self.matrix)

    def declare(self, coefficients: Tensor) -> Tensor:
        return coefficients @ self.matrix.T


@dataclass(frozen=True, eq=False)
class TensorBasis(Products, Basis):
    """Applied axis by axis: the array methods of Lambert and Eilers (2006), section 4."""

    @property
    def size(self) -> int:
        return len(self.columns)

    def __reduce__(self) -> tuple[type, tuple[Sequence[Array], Array]]:
        # The cached tables are far larger than the basis.
        return TensorBasis, (self.factors, self.columns)

    def project(self, values: Array) -> Array:
        factors = [factor.T.astype(values.dtype, copy=False) for factor in self.factors]
        return kronecker_product(factors, values)[..., self.box_index]

    def gram(self, weights: Array) -> Array:
        products, index = self._pairs
        return kronecker_product([product.T for product in products], weights).take(index)

    def cell_variance(self, covariance: Array) -> Array:
        products, index = self._pairs
        length = prod(product.shape[1] for product in products)
        return kronecker_product(products, np.bincount(index.ravel(), covariance.ravel(), length))

    def declare(self, coefficients: Tensor) -> Tensor:
        import pytensor.tensor as pt

        values = pt.zeros(prod(self.box_shape))[self.box_index].set(coefficients)
        for factor in self.factors:
            values = (factor @ values.reshape((factor.shape[1], -1))).T
        return values.ravel()

    @cached_property
    def _pairs(self) -> tuple[list[Array], Array]:
        """Each factor's products of two columns, and each pair of functions' index among them."""
        products, index = [], np.zeros((self.size, self.size), dtype=np.intp)
        for factor, column in zip(self.factors, self.columns.T, strict=True):
            first, second = np.triu_indices(factor.shape[1])
            pair = np.empty((factor.shape[1],) * 2, dtype=np.intp)
            pair[first, second] = pair[second, first] = np.arange(len(first))
            products.append(factor[:, first] * factor[:, second])
            index *= len(first)
            index += pair[column].take(column, axis=1)
        return products, index


def product_basis(factors: Sequence[Array], columns: Array) -> Basis:
    """The basis whose functions are products of one column from each factor."""
    if len(factors) == 1:
        return MatrixBasis(factors[0][:, columns[:, 0]])
    return TensorBasis(factors, columns)


def all_columns(sizes: Sequence[int]) -> Array:
    """Every combination of one index below each size, in C order: (combination, axis)."""
    return np.indices(sizes).reshape(len(sizes), -1).T
