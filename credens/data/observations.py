"""Checked observations: the one form in which every model receives its data."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.data.arrays import Array, weighted_quantile


@dataclass(frozen=True)
class Variable:
    """What is known about one column, apart from its values."""

    name: str
    lower: float = -np.inf
    upper: float = np.inf
    periodic: bool = False
    resolution: float | None = None


@dataclass(frozen=True, eq=False)
class Observations:
    """Finite rows with positive frequency weights.

    The first `n_given` columns are covariates: the density is that of the others, given them.
    """

    values: Array  # (row, variable)
    weights: Array  # (row,)
    variables: tuple[Variable, ...]
    n_given: int = 0
    dropped: int = 0
    warnings: tuple[str, ...] = ()

    @property
    def n(self) -> float:
        """The sample size: the sum of the weights."""
        return float(self.weights.sum())

    @property
    def ndim(self) -> int:
        return len(self.variables)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    def quantile(self, axis: int, levels: list[float] | Array) -> Array:
        return weighted_quantile(self.values[:, axis], self.weights, levels)

    def mean_and_sd(self) -> tuple[Array, Array]:
        """Each column's mean and standard deviation, with divisor n."""
        # Working from the first row, in units of the range, avoids cancellation and overflow.
        origin, span = self.values[0], np.ptp(self.values, axis=0)
        span = np.where(span > 0, span, 1.0)
        scaled = (self.values - origin) / span
        mean = self.weights @ scaled / self.n
        return origin + span * mean, span * np.sqrt(self.weights @ (scaled - mean) ** 2 / self.n)

    def merged(self) -> Self:
        """Distinct rows in sorted order, so that neither row order nor repeats affect a fit."""
        order = np.lexsort(self.values.T[::-1])
        values = self.values[order]
        first = np.flatnonzero(np.r_[True, (values[1:] != values[:-1]).any(axis=1)])
        return replace(
            self, values=values[first], weights=np.add.reduceat(self.weights[order], first)
        )

    def select(self, axes: tuple[int, ...]) -> Self:
        """The same rows, with only these columns."""
        variables = tuple(self.variables[axis] for axis in axes)
        return replace(self, values=self.values[:, list(axes)], variables=variables)
