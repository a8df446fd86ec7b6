"""The rows of a table that is too large to gather."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import ndtr

from credens.data.arrays import Array
from credens.data.observations import Observations, Stream
from credens.data.rounding import with_rounding
from credens.data.sources import Source
from credens.data.survey import usable_rows

# Bins for all groups together, and the fewest and most for one.
BINS, BINS_A_GROUP = 30_000, (40, 1000)


@dataclass(frozen=True, eq=False)
class SourceStream(Stream):
    source: Source
    like: Observations  # without rows
    unit: float  # what the source's weights are multiplied by

    def fold[T](self, summarise: Callable[[Observations], T], merge: Callable[[T, T], T]) -> T:
        return self.source.fold(partial(_summarised, self.like, self.unit, summarise), merge)


def _summarised[T](
    like: Observations, unit: float, summarise: Callable[[Observations], T], block: Array
) -> T:
    weighted = len(block) > like.ndim
    block = usable_rows(block, weighted, like.n_given * like.keeps_gaps)[0]
    weights = unit * block[-1] if weighted else np.ones(block.shape[1])
    values, response = block[: like.ndim].T.copy(), like.variables[-1]
    values[:, -1] = values[:, -1].clip(response.lower, response.upper)
    return summarise(with_rounding(replace(like, values=values, weights=weights)))


@dataclass(frozen=True, eq=False)
class GroupBins:
    """What fell in each occupied bin. A value that is an edge has a bin to itself."""

    keys: Array
    weights: Array
    sums: Array
    least: Array
    most: Array

    @classmethod
    def of(cls, block: Array, edges: list[Array]) -> Self:
        weighted = len(block) > 2
        block = usable_rows(block, weighted)[0]
        group, y, *rest = block[:, np.argsort(block[0], kind="stable")]
        keys = group.astype(np.int64) << 16
        codes, starts = np.unique(group, return_index=True)
        for code, rows in zip(codes, np.split(np.arange(len(y)), starts[1:]), strict=False):
            own = edges[int(code)]
            keys[rows] += np.searchsorted(own, y[rows]) + np.searchsorted(own, y[rows], "right")
        weights = rest[0] if weighted else np.ones(len(y))
        return cls(keys, weights, weights * y, y, y)._summed()

    def merged(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*map(np.concatenate, pairs))._summed()

    def _summed(self) -> Self:
        order = np.argsort(self.keys, kind="stable")
        keys, starts = np.unique(self.keys[order], return_index=True)
        parts = self.weights, self.sums, self.least, self.most
        pairs = zip((np.add, np.add, np.minimum, np.maximum), parts, strict=True)
        return type(self)(keys, *(join.reduceat(own[order], starts) for join, own in pairs))


def binned_by_group(source: Source, sample: Observations) -> Observations:
    """All of the source's rows in one pass. Each group's bins follow its own rows in `sample`."""
    (group, y), (labels, response) = sample.values.T, sample.variables
    count = int(np.clip(BINS // len(labels.levels), *BINS_A_GROUP)) // 2
    levels, order = ndtr(np.linspace(-3.5, 3.5, count)), np.argsort(group, kind="stable")
    parts = np.split(y[order], np.searchsorted(group[order], np.arange(1, len(labels.levels))))
    pooled = np.quantile(y, levels, method="nearest")
    edges = [
        np.quantile(own, levels, method="nearest") if len(own) > count else np.r_[own, pooled]
        for own in parts
    ]
    edges = [np.union1d(own, response.atoms) for own in edges]
    bins = source.fold(partial(GroupBins.of, edges=edges), GroupBins.merged)
    values, *boxes = (
        np.column_stack([bins.keys >> 16, x])
        for x in ((bins.sums / bins.weights).clip(bins.least, bins.most), bins.least, bins.most)
    )
    return replace(sample, values=values, weights=bins.weights, boxes=np.stack(boxes), binned=True)
