"""A smooth, increasing map of each column to the whole line."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.data.arrays import Array
from credens.data.links import Link
from credens.data.mesh import Warp
from credens.data.observations import Observations


@dataclass(frozen=True)
class Margins:
    """For each column, a link that removes any bounds, then a warp. Points are (row, column)."""

    links: tuple[Link, ...]
    warps: tuple[Warp, ...]

    @classmethod
    def unwarped(cls, links: list[Link]) -> Self:
        return cls(tuple(links), (Warp(0.0, 1.0),) * len(links))

    @classmethod
    def of(cls, observations: Observations) -> Self:
        links = (Link.of(observations.select((a,))) for a in range(observations.ndim))
        return cls.unwarped([replace(link, centre=0.0, spread=1.0) for link in links])

    def select(self, axes: tuple[int, ...]) -> Self:
        return type(self)(tuple(self.links[a] for a in axes), tuple(self.warps[a] for a in axes))

    def linked(self, points: Array) -> Array:
        """A point beyond a bound is taken as on it."""
        pairs = zip(self.links, self._inside(points), strict=True)
        return np.column_stack([link.forward(x) for link, x in pairs])

    def forward(self, points: Array) -> Array:
        pairs = zip(self.warps, self.linked(points).T, strict=True)
        return np.column_stack([warp.forward(x) for warp, x in pairs])

    def inverse(self, points: Array) -> Array:
        triples = zip(self.links, self.warps, points.T, strict=True)
        return np.column_stack([link.inverse(warp.inverse(z)) for link, warp, z in triples])

    def log_slopes(self, points: Array) -> Array:
        triples = zip(self.links, self.warps, self._inside(points), strict=True)
        slopes = [link.log_slope(x) + warp.log_slope(link.forward(x)) for link, warp, x in triples]
        return np.column_stack(slopes)

    def sides(self, points: Array) -> Array:
        """−1 for a value below its bounds, 1 for one above them, and otherwise 0."""
        lower, upper = np.array([(link.lower, link.upper) for link in self.links]).T
        return (points > upper).astype(int) - (points < lower)

    def _inside(self, points: Array) -> list[Array]:
        pairs = zip(self.links, points.T, strict=True)
        return [link.inside(x.clip(link.lower, link.upper)) for link, x in pairs]
