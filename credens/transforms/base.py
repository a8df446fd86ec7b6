"""The contract of an increasing map, and two ways to combine such maps."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from credens.core import Array


class Transform(ABC):
    """An increasing map, applied to each element of an array."""

    @abstractmethod
    def forward(self, x: Array) -> Array: ...

    @abstractmethod
    def inverse(self, z: Array) -> Array: ...

    @abstractmethod
    def log_slope(self, x: Array) -> Array:
        """The log derivative of `forward`, for values strictly within the bounds."""

    @property
    def bounds(self) -> "Bounds":
        """Its domain."""
        return Bounds()


@dataclass(frozen=True)
class Bounds(Transform):
    """The identity on an interval. As the first step of a chain, it gives the chain its domain."""

    lower: float = -np.inf
    upper: float = np.inf
    inset: float = 0.0  # how far inside a value on a bound is taken to lie

    @property
    def bounds(self) -> "Bounds":
        return self

    def inside(self, x: Array) -> Array:
        """Values on a bound, moved just inside it, where a logarithm is finite."""
        return x + self.inset * ((x == self.lower) * 1.0 - (x == self.upper))

    def contains(self, x: Array) -> Array:
        return (self.lower < x) & (x < self.upper)

    def forward(self, x: Array) -> Array:
        return x

    def inverse(self, z: Array) -> Array:
        return z.clip(self.lower, self.upper)

    def log_slope(self, x: Array) -> Array:
        return np.zeros(np.shape(x))


@dataclass(frozen=True)
class Chain(Transform):
    """One map after another."""

    steps: tuple[Transform, ...]

    @property
    def bounds(self) -> Bounds:
        return self.steps[0].bounds

    def forward(self, x: Array) -> Array:
        for step in self.steps:
            x = step.forward(x)
        return x

    def inverse(self, z: Array) -> Array:
        for step in reversed(self.steps):
            z = step.inverse(z)
        return z

    def log_slope(self, x: Array) -> Array:
        first, *later = self.steps
        if not later:
            return first.log_slope(x)
        return first.log_slope(x) + Chain(tuple(later)).log_slope(first.forward(x))


@dataclass(frozen=True)
class Columnwise(Transform):
    """A map for each column of (row, column). A value beyond its bound is taken as on it."""

    columns: tuple[Transform, ...]

    def forward(self, x: Array) -> Array:
        return np.column_stack([transform.forward(column) for transform, column in self._pairs(x)])

    def inverse(self, z: Array) -> Array:
        pairs = zip(self.columns, z.T, strict=True)
        return np.column_stack([transform.inverse(column) for transform, column in pairs])

    def log_slope(self, x: Array) -> Array:
        pairs = self._pairs(x)
        return np.column_stack([transform.log_slope(column) for transform, column in pairs])

    @property
    def limits(self) -> Array:
        """(2, column): the lower and the upper bounds."""
        return np.array([(column.bounds.lower, column.bounds.upper) for column in self.columns]).T

    def select(self, axes: tuple[int, ...]) -> Self:
        return type(self)(tuple(self.columns[axis] for axis in axes))

    def then(self, other: Self) -> Self:
        return type(self)(tuple(map(Chain, zip(self.columns, other.columns, strict=True))))

    def step(self, k: int) -> Self:
        """Step k of each column's chain, which undoes `then`."""
        chains = [column for column in self.columns if isinstance(column, Chain)]
        assert len(chains) == len(self.columns)
        return type(self)(tuple(chain.steps[k] for chain in chains))

    def _pairs(self, x: Array) -> Iterator[tuple[Transform, Array]]:
        for transform, column in zip(self.columns, x.T, strict=True):
            bounds = transform.bounds
            yield transform, bounds.inside(column.clip(bounds.lower, bounds.upper))
