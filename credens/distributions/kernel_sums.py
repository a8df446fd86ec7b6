"""Draws of a weighted sum of kernels."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from math import ceil
from typing import Any, Self

import numpy as np

from credens.core import Array, blocks
from credens.distributions.base import Distribution
from credens.distributions.smoothing_kernels import Smoother

MAX_TABLE = 2**22
# Below this share of its peak, a transform's rounding error shows, and the plain sum takes over.
TABLE_FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class KernelSums(Distribution):
    smoothers: tuple[Smoother, ...]
    centres: Array  # (centre, axis)
    shares: Array  # (draw, centre)
    mean_shares: Array  # (centre,)
    spacing: Array | None = None  # (axis,): that of the lattice, if the centres lie on one

    @property
    def n_draws(self) -> int:
        return len(self.shares)

    def logpdf(self, points: Array) -> Array:
        values = np.empty((self.n_draws, len(points)))
        for block in blocks(len(points), len(self.centres), 2**21):
            peak, kernels = self.kernels(points[block])
            with np.errstate(divide="ignore"):
                values[:, block] = np.log(self.shares @ kernels.T.astype(self.shares.dtype)) + peak
        return values

    def cdf(self, points: Array) -> Array:
        values = np.empty((self.n_draws, len(points)))
        for block in blocks(len(points), len(self.centres), 2**21):
            given = self.kernels(points[block, :-1])[1]
            below = given * self.smoothers[-1].cdf(points[block, -1], self.centres[:, -1])
            values[:, block] = self.shares @ below.T / np.maximum(self.shares @ given.T, 1e-300)
        return values.clip(0, 1)

    def mean_logpdf(self, points: Array) -> Array:
        values, rest = np.empty(len(points)), np.ones(len(points), dtype=bool)
        if self._table is not None:
            tabulated = self._tabulated(points)
            rest = tabulated <= TABLE_FLOOR * self._table.values.max()
            values[~rest] = np.log(tabulated[~rest])
        values[rest] = replace(self, shares=self.mean_shares[None]).logpdf(points[rest])[0]
        return values

    def mean_cdf(self, points: Array) -> Array:
        return replace(self, shares=self.mean_shares[None]).cdf(points)[0]

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(self.centres, size, p=self.mean_shares)
        pairs = zip(self.smoothers, chosen.T, strict=True)
        return np.column_stack([smoother.sample(x, rng) for smoother, x in pairs])

    def marginal(self, axes: tuple[int, ...]) -> Self:
        return replace(
            self,
            smoothers=tuple(self.smoothers[a] for a in axes),
            centres=self.centres[:, list(axes)],
            spacing=None if self.spacing is None else self.spacing[list(axes)],
        )

    def partition(self, axis: int) -> Array:
        smoother, centres = self.smoothers[axis], self.centres[:, axis]
        step, reach = smoother.bandwidth * smoother.shape.sd / 3, smoother.shape.reach
        count = ceil(reach * smoother.bandwidth / step)
        occupied = np.unique(np.round((centres - centres[0]) / step))
        edges = centres[0] + step * np.unique(np.add.outer(occupied, np.arange(-count, count + 1)))
        variable = smoother.variable
        if variable.periodic:
            edges = np.r_[variable.lower, edges, np.linspace(variable.lower, variable.upper, 200)]
        return np.unique(edges.clip(variable.lower, variable.upper))

    def take(self, draws: Array) -> Self:
        return replace(self, shares=self.shares[draws])

    def logpdf_without(self, points: Array, rows: Array, removed: Array) -> Array:
        """`mean_logpdf` at each point, without the share `removed` of the data at its row."""
        if self.spacing is not None:
            itself = sum(
                np.concatenate([s.logpdf(x[b], c[b]).diagonal() for b in blocks(len(x), 1, 64)])
                for s, x, c in zip(self.smoothers, points.T, rows.T, strict=True)
            )
            whole = self.mean_logpdf(points)
            # Binning perturbs a lone point's kernel by about the floor, so less cannot be resolved.
            rest = np.maximum(1 - removed * np.exp(itself - whole), 1e-3)
            return whole + np.log(rest / (1 - removed))
        values = np.empty(len(points))
        for block in blocks(len(points), len(self.centres)):
            # In a marginal, several centres may lie at the row.
            same = (rows[block, None] == self.centres).all(axis=-1)
            kept = 1 - same * (removed[block] / (same @ self.mean_shares))[:, None]
            axes = zip(self.smoothers, points[block].T, self.centres.T, strict=True)
            terms = sum(smoother.logpdf(x, centres) for smoother, x, centres in axes)
            terms = np.where(kept > 1e-12, terms, -np.inf)
            peak = terms.max(axis=1, initial=-1e300)
            sums = (kept * np.exp(np.maximum(terms - peak[:, None], -700))) @ self.mean_shares
            with np.errstate(divide="ignore"):
                values[block] = peak + np.log(sums.clip(0))
        return np.where(values < -1e299, -np.inf, values - np.log1p(-removed))

    def kernels(self, points: Array) -> tuple[Array, Array]:
        """On the leading axes: each point's greatest log kernel, and all relative to it."""
        terms = np.zeros((len(points), len(self.centres)))
        for smoother, x, centres in zip(self.smoothers, points.T, self.centres.T, strict=False):
            terms += smoother.logpdf(x, centres)
        peak = terms.max(axis=1, initial=-1e300)
        terms -= peak[:, None]
        return peak, np.exp(terms, out=np.zeros_like(terms), where=terms > -60)

    @cached_property
    def _table(self) -> Any:
        """The mean density on the lattice, by fast Fourier transforms, before any folding."""
        from scipy.interpolate import RegularGridInterpolator
        from scipy.signal import fftconvolve

        if self.spacing is None:
            return None
        origin = self.centres.min(axis=0)
        index = np.round((self.centres - origin) / self.spacing)
        reach = np.ceil([s.shape.reach * s.bandwidth for s in self.smoothers] / self.spacing)
        if np.prod(index.max(axis=0) + 2 * reach + 1) > MAX_TABLE:
            return None
        table, nodes = np.zeros(index.max(axis=0).astype(int) + 1), []
        np.add.at(table, tuple(index.astype(int).T), self.mean_shares)
        for a, (smoother, step) in enumerate(zip(self.smoothers, self.spacing, strict=True)):
            offsets = np.arange(-reach[a], reach[a] + 1) * step / smoother.bandwidth
            taps = np.exp(smoother.shape.logpdf(offsets))
            taps = taps.reshape(-1, *[1] * (table.ndim - 1 - a)) / (taps.sum() * step)
            table = fftconvolve(table, taps[(None,) * a], axes=a)
            nodes.append(origin[a] + step * (np.arange(table.shape[a]) - reach[a]))
        return RegularGridInterpolator(nodes, table, bounds_error=False, fill_value=0.0)

    def _tabulated(self, points: Array) -> Array:
        total = np.zeros(len(points))
        for image in product(*(smoother.images for smoother in self.smoothers)):
            signs, shifts = np.transpose(image)
            total += self._table(signs * points.clip(-1e150, 1e150) + shifts)
        inside = [s.contains(x) for s, x in zip(self.smoothers, points.T, strict=True)]
        return total * np.all(inside, axis=0)
