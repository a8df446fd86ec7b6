"""Labels by a sequential probit (Tutz, 1991): yes-or-no steps, each with a process of its own.

A column with the levels a, b and c has two steps: "is it a?", and if not, "is it b?". A step that
is never reached is missing. Each answers yes where its process, with noise, is above zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credens.core import Array


@dataclass(frozen=True)
class SequentialProbit:
    levels: tuple[int, ...]  # how many each of the user's columns has, or 0 for a number

    @cached_property
    def source(self) -> Array:
        """The user's column behind each process."""
        return np.repeat(np.arange(len(self.levels)), [max(n - 1, 1) for n in self.levels])

    @cached_property
    def binary(self) -> Array:
        return np.array(self.levels)[self.source] > 0

    @cached_property
    def rank(self) -> Array:
        """Each step's index within its column."""
        return np.arange(len(self.source)) - np.searchsorted(self.source, self.source)

    def expand(self, rows: Array) -> Array:
        """(row, process): numbers as they are, and steps as 1, −1 or NaN."""
        values = rows[:, self.source]
        signs = np.where(values == self.rank, 1.0, np.where(values > self.rank, -1.0, np.nan))
        return np.where(self.binary, signs, values)

    def reached(self, probabilities: Array) -> Array:
        """From each step's probability of yes (..., process), that of stopping there."""
        stops = probabilities.copy()
        for j in np.flatnonzero(self.binary & (self.rank > 0)):
            stops[..., j] *= 1 - stops[..., j - self.rank[j] : j].sum(axis=-1)
        return stops

    def collapse(self, means: Array, sds: Array) -> tuple[Array, Array]:
        """From `reached` to the user's columns: the modal level, and the sd of its indicator."""
        first = np.flatnonzero(self.rank == 0)
        means, sds, stops = means[:, first], sds[:, first], means
        for column in np.flatnonzero(self.levels):
            leading = stops[:, self.source == column][:, : self.levels[column] - 1]
            probabilities = np.c_[leading, 1 - leading.sum(axis=1)]
            best = probabilities.max(axis=1).clip(0, 1)
            means[:, column] = probabilities.argmax(axis=1)
            sds[:, column] = np.sqrt(best * (1 - best))
        return means, sds
