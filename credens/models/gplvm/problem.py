"""A GP-LVM together with its rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from credens.data.arrays import Array
from credens.models.gplvm.covariance import Covariance
from credens.models.gplvm.noise import GaussianNoise, Noise, Probit

# Added to the diagonal of a kernel matrix that has no noise, relative to its mean.
JITTER = 1e-6


class Pattern(NamedTuple):
    """Columns that lack the same rows, and so share their matrices."""

    columns: Array
    missing: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Values are standardised: the user's are `centre + scale × values`."""

    values: Array  # (row, column), with 0 where missing
    seen: Array
    centre: Array
    scale: float
    covariance: Covariance
    ndim: int
    binary: bool

    @property
    def noise(self) -> Noise:
        return Probit() if self.binary else GaussianNoise()

    @cached_property
    def groups(self) -> Array:
        """Each column's pattern."""
        numbers: dict[bytes, int] = {}
        return np.array([numbers.setdefault(own.tobytes(), len(numbers)) for own in self.seen.T])

    @cached_property
    def patterns(self) -> list[Pattern]:
        columns = (np.flatnonzero(self.groups == g) for g in range(self.groups.max() + 1))
        return [Pattern(own, np.flatnonzero(~self.seen[:, own[0]])) for own in columns]

    @cached_property
    def squares(self) -> Array:
        return np.vecdot(self.values.T, self.values.T)

    def take(self, rows: Array) -> Self:
        return replace(self, values=self.values[rows], seen=self.seen[rows])

    def standardise(self, rows: Array) -> tuple[Array, Array]:
        """New rows as `values` and `seen`."""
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
