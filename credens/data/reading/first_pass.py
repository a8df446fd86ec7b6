"""The first pass over the data: counts, extremes, and the rows themselves or a sample of them."""

from dataclasses import dataclass
from math import hypot
from typing import Self

import numpy as np

from credens.core import Array


def usable_rows(block: Array, weighted: bool, n_nullable: int = 0) -> tuple[Array, int]:
    """The finite rows with some weight, of a block (column, row), and how many were not finite.

    The first `n_nullable` columns may be NaN.
    """
    finite = np.isfinite(block[n_nullable:]).all(axis=0)
    if n_nullable:
        finite &= ~np.isinf(block[:n_nullable]).any(axis=0)
    keep = finite & (block[-1] != 0) if weighted else finite
    return (block if keep.all() else block[:, keep]), len(finite) - int(np.count_nonzero(finite))


@dataclass(frozen=True, eq=False)
class FirstPass:
    """If there are weights, they are the last column."""

    rows: int
    dropped: int
    least: Array  # (column,)
    most: Array
    outside: Array  # (variable,): how many values break the bounds
    weight_sum: float
    weight_norm: float
    sample: Array  # (column, row): one row in `stride`
    stride: int
    capacity: float

    @classmethod
    def of(cls, block: Array, bounds: Array, capacity: float, n_nullable: int = 0) -> Self:
        weighted = len(block) > len(bounds)
        block, dropped = usable_rows(block, weighted, n_nullable)
        rows = block.shape[1]
        least = np.fmin.reduce(block, axis=1, initial=np.inf)
        most = np.fmax.reduce(block, axis=1, initial=-np.inf)
        outside = np.zeros(len(bounds), dtype=int)
        for j, (lower, upper) in enumerate(bounds):
            if least[j] < lower or most[j] > upper:
                outside[j] = np.count_nonzero((block[j] < lower) | (block[j] > upper))
        total, norm = float(rows), rows**0.5
        if weighted and rows:
            scale = max(most[-1], -least[-1])
            total, norm = block[-1].sum(), float(scale * np.linalg.norm(block[-1] / scale))
        return cls(rows, dropped, least, most, outside, total, norm, block, 1, capacity)

    def merged(self, other: Self) -> Self:
        stride = max(self.stride, other.stride)
        while sum(s.sample.shape[1] * s.stride for s in (self, other)) > stride * self.capacity:
            stride *= 2
        return type(self)(
            self.rows + other.rows,
            self.dropped + other.dropped,
            np.minimum(self.least, other.least),
            np.maximum(self.most, other.most),
            self.outside + other.outside,
            self.weight_sum + other.weight_sum,
            hypot(self.weight_norm, other.weight_norm),
            np.hstack([_thinned(s.sample, stride // s.stride) for s in (self, other)]),
            stride,
            self.capacity,
        )


def _thinned(sample: Array, step: int) -> Array:
    """One row from each run of `step`. Always taking the first would miss interleaved series."""
    if step == 1:
        return sample
    starts = np.arange(0, sample.shape[1], step)
    rows = starts + np.random.default_rng(len(starts)).integers(step, size=len(starts))
    return sample[:, rows[rows < sample.shape[1]]]
