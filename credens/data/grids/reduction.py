"""The second pass over data too large to keep: one weighted box for each occupied fine bin."""

from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Self

import numpy as np

from credens.core import Array
from credens.data.grids.mesh import Axis, choose_warp
from credens.data.observations import Observations
from credens.data.reading.first_pass import FirstPass, usable_rows
from credens.data.reading.sources import Source
from credens.transforms import Affine, Asinh

# By the number of variables: how many rows are kept as they are, and past that, the bins an axis.
KEPT_ROWS = {1: 2**16, 2: 2**17, 3: 2**19, 4: 2**19}
BINS = {1: 8192, 2: 400, 3: 64, 4: 24}
# A response that scatters about its trend by fewer bins than this would be widened by them.
LEAST_NOISE = 1.5
# So would columns that lie along a ridge whose sd is fewer bins than this.
LEAST_RIDGE = 0.8


@dataclass(frozen=True, eq=False)
class Bins:
    """What fell in each bin. A bin's extremes keep lone values and rounded ones exact."""

    weights: Array  # (bin,)
    sums: Array  # (variable, bin), about the axes' centres
    least: Array
    most: Array

    @classmethod
    def of(cls, block: Array, axes: list[Axis], atoms: Array) -> Self:
        weighted = len(block) > len(axes)
        block, _ = usable_rows(block, weighted)
        cells, weights = prod(axis.cells for axis in axes), block[-1] if weighted else None
        index = np.zeros(block.shape[1], dtype=np.intp)
        for axis, x in zip(axes, block, strict=False):
            index = index * axis.cells + _bin_of(axis, x) if len(axes) > 1 else _bin_of(axis, x)
        size = cells + len(atoms)
        if len(atoms):
            # Each atom has a bin to itself, after the others.
            nearest = np.searchsorted(atoms, block[0]).clip(max=len(atoms) - 1)
            index = np.where(atoms[nearest] == block[0], cells + nearest, index)
        sums, least, most = (np.full((len(axes), size), x) for x in (0.0, np.inf, -np.inf))
        for j, (axis, x) in enumerate(zip(axes, block, strict=False)):
            offsets = x - axis.warp.centre
            sums[j] = np.bincount(index, offsets if weights is None else offsets * weights, size)
            np.minimum.at(least[j], index, x)
            np.maximum.at(most[j], index, x)
        return cls(np.bincount(index, weights, size).astype(float), sums, least, most)

    def merged(self, other: Self) -> Self:
        least, most = np.minimum(self.least, other.least), np.maximum(self.most, other.most)
        return type(self)(self.weights + other.weights, self.sums + other.sums, least, most)


def reduced(
    source: Source, first_pass: FirstPass, sample: Observations
) -> tuple[Observations, tuple[str, ...]]:
    """All of the source's rows, in bins that are finest where `sample` is densest."""
    if sample.ndim not in KEPT_ROWS:
        raise ValueError(
            f"{first_pass.rows:,} rows of {sample.ndim} columns cannot be reduced to counts, "
            f"which works up to {max(KEPT_ROWS)} columns. Fit fewer, or a sample of at most "
            f"{first_pass.capacity:,} rows."
        )
    least, most, stride = first_pass.least, first_pass.most, first_pass.stride
    if (least == most)[: sample.ndim].any():
        return sample, ()  # a constant column, which is refused next
    axes = [_fine_axis(sample, a, least[a], most[a]) for a in range(sample.ndim)]
    if _too_coarse(sample, axes):
        warning = (
            f"The {first_pass.rows:,} rows follow their trend too closely to be counted in bins, "
            f"so the fit uses one row in {stride}. To use all, subtract a rough trend first."
        )
        return sample, (warning,) * (stride > 1)
    atoms = np.array(sample.variables[0].atoms)
    bins = source.fold(partial(Bins.of, axes=axes, atoms=atoms), Bins.merged)
    occupied = np.flatnonzero(bins.weights)
    weights, least, most = bins.weights[occupied], bins.least.T[occupied], bins.most.T[occupied]
    means = bins.sums.T[occupied] / weights[:, None] + [axis.warp.centre for axis in axes]
    boxes = np.stack([least, most])
    rows = replace(sample, values=means.clip(least, most), weights=weights, boxes=boxes)
    return rows.with_provenance(binned=True), ()


def _bin_of(axis: Axis, x: Array) -> Array:
    """Nearly `axis.cell_of`, at a fifth of the cost. A bin keeps its own extremes, so any rule that
    keeps the order will do, and a float's bits are a logarithm that costs nothing."""
    if not isinstance(axis.warp, Asinh):
        return axis.cell_of(x)

    def signed_log(values: Array) -> Array:
        offsets = values - axis.warp.centre
        bits = (np.abs(offsets) + axis.warp.scale).view(np.int64)
        bits -= np.float64(axis.warp.scale).view(np.int64)
        return np.copysign(bits, offsets, out=offsets)

    (start, stop), positions = signed_log(np.array(axis.limits, dtype=float)), signed_log(x)
    positions -= start
    positions *= (axis.cells - 1e-6) / (stop - start)
    return positions.astype(np.intp)


def _fine_axis(sample: Observations, a: int, least: float, most: float) -> Axis:
    # The sample may have missed the few values that differ from the rest.
    varied = np.ptp(sample.values[:, a]) > 0
    warp = choose_warp(sample, a, "asinh") if varied else Affine(least, most - least)
    return Axis(sample.variables[a], (least, most), BINS[sample.ndim], warp)


def _too_coarse(sample: Observations, axes: list[Axis]) -> bool:
    if sample.n_given:
        return _noise_in_bins(sample, axes[-1]) < LEAST_NOISE
    if sample.ndim == 1:
        return False
    # A column of few values has a bin for each, and loses nothing.
    columns = zip(axes, sample.values.T, strict=True)
    positions = [axis.position(x) for axis, x in columns if len(np.unique(x)) >= axis.cells / 2]
    return len(positions) > 1 and bool(np.linalg.eigvalsh(np.cov(positions))[0] < LEAST_RIDGE**2)


def _noise_in_bins(sample: Observations, response: Axis) -> float:
    """The typical gap between the responses of rows whose covariates are nearest."""
    from scipy.spatial import KDTree

    given, y = sample.values[:, :-1], sample.values[:, -1]
    if len(np.unique(y)) < response.cells / 2:
        return np.inf  # each value has a bin to itself
    given, rows = given / np.ptp(given, axis=0).clip(1e-300), np.arange(0, len(y), 50)
    first, second = KDTree(given).query(given[rows], 2)[1].T
    gaps = response.position(y[rows]) - response.position(y[np.where(first == rows, second, first)])
    return float(np.median(np.abs(gaps)))
