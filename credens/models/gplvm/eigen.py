"""The closed form for a linear kernel: dual probabilistic PCA, kernel PCA and classical scaling."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from credens.core import Array


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The leading eigenvectors of a similarity matrix S. The likelihood of K = X Xᵀ + noise × I
    peaks where the noise is the mean of the other eigenvalues (Lawrence, sections 2.3 and 2.6)."""

    vectors: Array  # (row, component)
    values: Array
    noise: float

    @classmethod
    def of_similarities(cls, matrix: Array, ndim: int) -> Self:
        rows = len(matrix)
        values, vectors = linalg.eigh(matrix, subset_by_index=(rows - ndim, rows - 1))
        return cls._of(vectors[:, ::-1], values[::-1], float(np.trace(matrix)))

    @classmethod
    def of_rows(cls, rows: Array, ndim: int) -> Self:
        """With S = Y Yᵀ / D, by the smaller of the two equivalent problems."""
        count, columns = rows.shape
        if count <= columns:
            return cls.of_similarities(rows @ rows.T / columns, ndim)
        primal = cls.of_similarities(rows.T @ rows / columns, ndim)
        vectors = np.linalg.qr(rows @ primal.vectors)[0]
        return cls._of(vectors, primal.values, float(np.vdot(rows, rows)) / columns)

    @classmethod
    def _of(cls, vectors: Array, values: Array, trace: float) -> Self:
        count, ndim = vectors.shape
        signs = np.sign(vectors[np.abs(vectors).argmax(axis=0), range(ndim)])
        noise = max(0.0, (trace - values.sum()) / max(1, count - ndim))
        return cls(vectors * signs, values.clip(0), noise)

    @property
    def latent(self) -> Array:
        return self.vectors * np.sqrt(np.maximum(self.values - self.noise, 0))

    def project(self, similarities: Array) -> Array:
        """New points, from their centred similarities (new, row)."""
        floor = 1e-12 * self.values[0] or 1.0
        return similarities @ self.latent / np.maximum(self.values, floor)


@dataclass(frozen=True, eq=False)
class Proximities:
    """Turns similarities or distances to the original rows into centred inner products."""

    distances: bool
    means: Array

    @classmethod
    def of(cls, matrix: Array, distances: bool) -> Self:
        return cls(distances, (matrix**2 / -2 if distances else matrix).mean(axis=0))

    def centred(self, matrix: Array) -> Array:
        products = (matrix**2 / -2 if self.distances else matrix) - self.means
        return products - products.mean(axis=1, keepdims=True)
