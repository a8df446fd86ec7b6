"""A GP-LVM together with its rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from credens.core import Array
from credens.models.gplvm.covariance import Covariance
from credens.models.gplvm.labels import SequentialProbit
from credens.models.gplvm.noise import GaussianNoise, Mixed, Noise, Probit

# Added to the diagonal of a kernel matrix that has no noise, relative to its mean.
JITTER = 1e-6


class Pattern(NamedTuple):
    """Columns that lack the same rows and have the same noise, and so share their matrices."""

    columns: Array
    missing: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Values are standardised: the user's are `centre + scale × values`."""

    values: Array  # (row, column), with 0 where missing
    seen: Array
    centre: Array
    scale: Array  # (column,)
    covariance: Covariance
    ndim: int
    binary: bool
    steps: SequentialProbit | None = None  # if some of the user's columns hold labels
    # Where `values` are the means of unknown ones, the sum of their variances in each column.
    scatter: Array | float = 0.0

    @property
    def noise(self) -> Noise:
        return Probit() if self.binary else Mixed(self.steps) if self.steps else GaussianNoise()

    @cached_property
    def groups(self) -> Array:
        """Each column's pattern."""
        numbers: dict[tuple[bytes, int], int] = {}
        slots = np.broadcast_to(self.covariance.noise or 0, self.seen.shape[1])
        keys = ((seen.tobytes(), int(slot)) for seen, slot in zip(self.seen.T, slots, strict=True))
        return np.array([numbers.setdefault(key, len(numbers)) for key in keys])

    @cached_property
    def patterns(self) -> list[Pattern]:
        columns = (np.flatnonzero(self.groups == g) for g in range(self.groups.max() + 1))
        return [Pattern(group, np.flatnonzero(~self.seen[:, group[0]])) for group in columns]

    @cached_property
    def presence(self) -> Array:
        """`seen` as floats, for products."""
        return self.seen.astype(float)

    @cached_property
    def counts(self) -> Array:
        return self.seen.sum(axis=0)

    @cached_property
    def squares(self) -> Array:
        return np.vecdot(self.values.T, self.values.T) + self.scatter

    def take(self, rows: Array) -> Self:
        return replace(self, values=self.values[rows], seen=self.seen[rows])

    def e_step(self, mean: Array, variance: Array) -> Self:
        """EM's Gaussian problem, in which each step's sign becomes its truncated normal's mean."""
        assert self.steps
        score, curvature = self.noise.derivatives(self.values, mean, variance)
        unknown = self.steps.binary & self.seen
        values = np.where(unknown, mean + variance * score, self.values)
        scatter = (unknown * variance * (1 - variance * curvature)).sum(axis=0)
        return replace(self, values=values, steps=None, scatter=scatter)

    def standardise(self, rows: Array) -> tuple[Array, Array]:
        """New rows as `values` and `seen`."""
        rows = self.steps.expand(rows) if self.steps else rows
        seen = ~np.isnan(rows)
        if self.binary:
            return binary_signs(rows), seen
        return np.where(seen, (rows - self.centre) / self.scale, 0), seen


def binary_signs(rows: Array) -> Array:
    """−1 and 1, and 0 where missing."""
    if not np.isin(rows[~np.isnan(rows)], (0, 1)).all():
        raise ValueError(
            "The Bernoulli likelihood needs zeros and ones, with NaN for missing. "
            'Recode the values, or use likelihood="gaussian".'
        )
    return np.nan_to_num(2 * rows - 1)
