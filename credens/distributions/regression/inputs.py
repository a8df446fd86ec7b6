"""Covariates as a kernel sees them: features to weigh, places to measure, and codes to match."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from credens.data.arrays import Array

# Waves in one column's own curve. Their variances fall as the cube of the frequency.
WAVES = np.arange(1, 21)
WAVE_SIZES = WAVES**-1.5 / np.sqrt((WAVES**-3.0).sum())

type Role = Literal["line", "log", "curve", "cycle", "levels", "gaps", "repeats"]


@dataclass(frozen=True)
class Input:
    """One way in which one column may matter.

    A "line" is a number's slope, "log" that of its logarithm, and a "curve" the rest of its own
    effect. "levels" are categories, "gaps" tells missing from known, and "repeats" takes each value
    of a number for a group.
    """

    column: int
    role: Role
    centre: float = 0.0
    spread: float = 1.0  # for a cycle, its period
    ends: tuple[float, float] = (-1.0, 1.0)  # of a curve, as places; of a log, as values

    @property
    def coded(self) -> bool:
        return self.role in ("levels", "gaps", "repeats")

    @property
    def measured(self) -> bool:
        """Whether it adds to the distance between two rows."""
        return self.role not in ("log", "curve", "repeats")

    def places(self, x: Array) -> Array:
        """(row, 1 or 2), of about unit spread. A gap is at the centre."""
        scores = (x[:, None] - self.centre) / self.spread
        if self.role == "cycle":
            return np.nan_to_num(2**0.5 * np.sin(2 * np.pi * scores + [0, np.pi / 2]))
        # A long tail is drawn in, so that one length-scale serves it and the bulk.
        return np.nan_to_num(2 * np.arcsinh(scores / 2))

    def features(self, x: Array) -> Array:
        """(row, feature), whose squares sum to about one."""
        scores = (x[:, None] - self.centre) / self.spread
        if self.role == "line":
            return np.nan_to_num(scores)
        if self.role == "log":
            logs = np.log(x[:, None].clip(self.ends[0] / 2))
            return np.nan_to_num((logs - self.centre) / self.spread)
        if self.role == "cycle":
            angles, sizes = 2 * np.pi * scores * WAVES[:10], np.tile(WAVE_SIZES[:10], 2)
            return np.nan_to_num(np.hstack([np.cos(angles), np.sin(angles)]) * sizes)
        along = ((self.places(x) - self.ends[0]) / np.ptp(self.ends)).clip(0, 1)
        return 2**0.5 * np.cos(np.pi * along * WAVES) * WAVE_SIZES * np.isfinite(scores)

    def codes(self, x: Array) -> Array:
        return np.isnan(x) if self.role == "gaps" else np.where(np.isnan(x), np.inf, x)


@dataclass(frozen=True, eq=False)
class Encoded:
    features: Array  # (row, feature)
    places: Array  # (row, coordinate)
    codes: Array  # (row, coded input)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Array | slice) -> Self:
        return type(self)(self.features[rows], self.places[rows], self.codes[rows])


@dataclass(frozen=True, eq=False)
class Inputs:
    each: tuple[Input, ...]

    def encode(self, given: Array) -> Encoded:
        parts = (
            [own.features(given[:, own.column]) for own in self.each if not own.coded],
            [self.each[k].places(given[:, self.each[k].column]) for k in self._placed],
            [self.each[k].codes(given[:, self.each[k].column]) for k in self.of_code],
        )
        return Encoded(*(np.column_stack([np.empty((len(given), 0)), *own]) for own in parts))

    @cached_property
    def of_feature(self) -> Array:
        """The input that each feature belongs to."""
        sizes = [0 if own.coded else own.features(np.zeros(1)).size for own in self.each]
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def of_place(self) -> Array:
        sizes = [1 + (self.each[k].role == "cycle") for k in self._placed]
        return np.repeat(self._placed, sizes)

    @cached_property
    def of_code(self) -> Array:
        return np.flatnonzero([own.coded for own in self.each])

    @cached_property
    def measured(self) -> Array:
        return np.array([own.measured for own in self.each], dtype=bool)

    @cached_property
    def _placed(self) -> Array:
        return np.flatnonzero([own.measured and not own.coded for own in self.each])
