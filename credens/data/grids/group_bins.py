"""Reduces many rows of groups to weighted bins, in one pass."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.special import ndtr

from credens.core import Array
from credens.data.observations import Observations
from credens.data.reading.first_pass import usable_rows
from credens.data.reading.sources import Source

# Bins for all groups together, and the fewest and most for one.
BINS, BINS_A_GROUP = 30_000, (40, 1000)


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
            cuts = edges[int(code)]
            keys[rows] += np.searchsorted(cuts, y[rows]) + np.searchsorted(cuts, y[rows], "right")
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
        return type(self)(keys, *(join.reduceat(part[order], starts) for join, part in pairs))


def binned_by_group(source: Source, sample: Observations) -> Observations:
    """All of the source's rows in one pass. Each group's bins follow its own rows in `sample`."""
    (group, y), (labels, response) = sample.values.T, sample.variables
    count = int(np.clip(BINS // len(labels.levels), *BINS_A_GROUP)) // 2
    levels, order = ndtr(np.linspace(-3.5, 3.5, count)), np.argsort(group, kind="stable")
    parts = np.split(y[order], np.searchsorted(group[order], np.arange(1, len(labels.levels))))
    pooled = np.quantile(y, levels, method="nearest")
    edges = []
    for x in parts:
        cuts = np.quantile(x, levels, method="nearest") if len(x) > count else np.r_[x, pooled]
        edges.append(np.union1d(cuts, response.atoms))
    bins = source.fold(partial(GroupBins.of, edges=edges), GroupBins.merged)
    means = (bins.sums / bins.weights).clip(bins.least, bins.most)
    values, *boxes = (np.column_stack([bins.keys >> 16, x]) for x in (means, bins.least, bins.most))
    rows = replace(sample, values=values, weights=bins.weights, boxes=np.stack(boxes))
    return rows.with_provenance(binned=True)
