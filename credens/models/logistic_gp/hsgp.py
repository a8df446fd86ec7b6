"""The Hilbert-space approximation to a stationary GP (HSGP) of Solin and Särkkä (2020).

Along each axis the basis functions are sines that vanish at a boundary outside the grid. Their
variances are the kernel's spectral density, so the basis does not depend on the hyperparameters.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, pi

import numpy as np
from scipy import fft

from credens.core import Array
from credens.models.grid.bases import MatrixBasis

# From this many coefficients, one cosine transform beats the matrix product: benchmarks/solvers.py.
TRANSFORM_FROM = 96
# Graded frequencies crowd down to this one. Their error falls exponentially with CROWDING.
SLOWEST, CROWDING = 0.05, 8.0


@dataclass(frozen=True)
class Sines:
    """The sines of an axis with `cells` cells of width `step`, and `padding` more on each side."""

    cells: int
    step: float
    padding: int

    @classmethod
    def reaching(cls, cells: int, step: float, distance: float) -> "Sines":
        return cls(cells, step, fft.next_fast_len(ceil(distance / step + cells / 2)) - cells // 2)

    @property
    def length(self) -> int:
        """The number of cells between the boundaries, and of sines that they can tell apart."""
        return self.cells + 2 * self.padding

    def weights(self, index: Array) -> Array:
        """The squared amplitudes that make each sine's square sum to 1 / step over the cells."""
        # The last sine is ±1 at every centre, so its mean square is twice that of the others.
        return np.where(index == self.length - 1, 1, 2) / (self.length * self.step)

    def frequencies(self, index: Array) -> Array:
        return (index + 1) * pi / (self.length * self.step)

    def matrix(self, count: int, u: Array) -> Array:
        """The first `count` functions, at u counted in cells from the grid's lower limit."""
        distances = (u + self.padding) * self.step
        return np.sin(np.outer(distances, self.frequencies(np.arange(count))))


class Circle(Sines):
    """The Fourier basis of a periodic axis: a constant, then a sine and a cosine by turns."""

    def weights(self, index: Array) -> Array:
        alone = (index == 0) | (2 * ((index + 1) // 2) == self.cells)
        return np.where(alone, 1, 2) / (self.cells * self.step)

    def frequencies(self, index: Array) -> Array:
        return (index + 1) // 2 * 2 * pi / (self.cells * self.step)

    def matrix(self, count: int, u: Array) -> Array:
        index = np.arange(count)
        return np.cos(np.outer(u * self.step, self.frequencies(index)) - index % 2 * pi / 2)


class Graded(Sines):
    """Functions that suit every length-scale at once: a cosine and a sine at each frequency.

    They are the midpoint rule for the spectrum's integral. Evenly spaced frequencies would repeat
    the process within reach of a long length-scale, so near zero they crowd, as on a log scale.
    """

    @property
    def length(self) -> int:
        return 2 * len(self._rule[0])

    def weights(self, index: Array) -> Array:
        return self._rule[1][index // 2] / pi

    def frequencies(self, index: Array) -> Array:
        return self._rule[0][index // 2]

    def matrix(self, count: int, u: Array) -> Array:
        index, centred = np.arange(count), (u - self.cells / 2) * self.step
        return np.cos(np.outer(centred, self.frequencies(index)) - index % 2 * pi / 2)

    @cached_property
    def _rule(self) -> tuple[Array, Array]:
        """The frequencies, up to the highest that the cells show, and the width of each."""
        period, highest = 1.1 * self.cells * self.step, pi / self.step
        trial = np.r_[0, np.geomspace(SLOWEST / 100, highest, 20_000)]
        turns = (period * trial + CROWDING * np.arcsinh(trial / SLOWEST)) / (2 * pi)
        spacing = turns[-1] / ceil(turns[-1])
        frequencies = np.interp((np.arange(ceil(turns[-1])) + 0.5) * spacing, turns, trial)
        return frequencies, spacing * 2 * pi / (period + CROWDING / np.hypot(frequencies, SLOWEST))


@dataclass(frozen=True, eq=False)
class SineBasis(MatrixBasis):
    """A few leading columns, then the first sines of one axis, with a fast Gram matrix.

    Since 2 sin a sin b = cos(a − b) − cos(a + b), the sines' block is a Toeplitz matrix minus a
    Hankel matrix of the weights' cosine moments, which one transform gives.
    """

    sines: Sines
    count: int

    @classmethod
    def of(cls, leading: Array, sines: Sines, count: int) -> "SineBasis":
        columns = sines.matrix(count, np.arange(sines.cells) + 0.5)
        return cls(np.hstack([leading, columns]), sines, count)

    def gram(self, weights: Array) -> Array:
        count, leading = self.count, self.size - self.count
        half = fft.dct(np.pad(weights, self.sines.padding)) / 4
        moments = np.concatenate([half, [0.0], -half[::-1]])
        windows = np.lib.stride_tricks.sliding_window_view
        toeplitz = windows(np.concatenate([moments[count - 1 : 0 : -1], moments[:count]]), count)
        gram = np.empty((self.size, self.size))
        gram[leading:, leading:] = toeplitz[::-1] - windows(moments[2 : 2 * count + 1], count)
        gram[:leading] = (self.matrix[:, :leading].T * weights) @ self.matrix
        gram[leading:, :leading] = gram[:leading, leading:].T
        return gram
