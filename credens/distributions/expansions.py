"""How a few numbers for each draw give its log density on every cell of a grid."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod, sqrt

import numpy as np

from credens.core import Array, blocks
from credens.core.arrays import kronecker_product


class Expansion(ABC):
    @abstractmethod
    def expand(self, coefficients: Array) -> Array:
        """From coefficients to a new array (draw, cell) of log masses, each up to a constant."""


@dataclass(frozen=True, eq=False)
class Columns(Expansion):
    """A weighted sum of the columns of a matrix (cell, coefficient)."""

    matrix: Array

    def expand(self, coefficients: Array) -> Array:
        return coefficients @ self.matrix.T.astype(coefficients.dtype, copy=False)


@dataclass(frozen=True, eq=False)
class Products(Expansion):
    """The same for chosen columns of a Kronecker product, which is never formed.

    Row k of `columns` says which column of each factor enters function k.
    """

    factors: Sequence[Array]
    columns: Array

    def expand(self, coefficients: Array) -> Array:
        box = np.zeros((*coefficients.shape[:-1], prod(self.box_shape)), coefficients.dtype)
        box[..., self.box_index] = coefficients
        return kronecker_product([f.astype(box.dtype, copy=False) for f in self.factors], box)

    @cached_property
    def box_shape(self) -> tuple[int, ...]:
        return tuple(factor.shape[1] for factor in self.factors)

    @cached_property
    def box_index(self) -> Array:
        return np.ravel_multi_index(tuple(self.columns.T), self.box_shape)


@dataclass(frozen=True, eq=False)
class GaussianComponents(Expansion):
    """log Σ exp(h − |W [1, x]|² / 2) + offset: a mixture of normals, at a point in each cell.

    Coefficients are (draw, component, ·): the log peak density h, then the rows of the matrix W.
    """

    points: Array  # (cell, axis)
    offset: Array  # (cell,)

    def expand(self, coefficients: Array) -> Array:
        cells, ndim = self.points.shape
        design = np.vstack([np.ones(cells), self.points.T])
        latent = np.empty((len(coefficients), cells), np.float32)
        for block in blocks(len(latent), self.points.size * coefficients.shape[1], 2**16):
            log_peaks, whitening = np.split(coefficients[block], [1], axis=-1)
            scores = whitening.reshape(-1, ndim + 1) / sqrt(2) @ design
            scores = scores.reshape(*log_peaks.shape[:2], ndim, -1)
            # The subtraction needs double precision, and the rest is twice as fast without it.
            squares = np.square(scores.clip(-1e15, 1e15, out=scores), dtype=np.float32)
            terms = log_peaks.astype(np.float32) - squares[:, :, 0]
            for axis in range(1, ndim):
                terms -= squares[:, :, axis]
            peak = terms.max(axis=1)
            terms -= peak[:, None]
            # exp is many times slower where it underflows.
            np.exp(terms.clip(-80.0, 0.0, out=terms), out=terms)
            latent[block] = peak + np.log(terms.sum(axis=1))
        latent += (self.offset - self.offset.max()).astype(np.float32)
        return latent
