"""Columns that are exact linear functions of the others."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from credens.core import Array

# A column is determined by others once they leave less than this share of its sd.
DETERMINED = 1e-4


@dataclass(frozen=True, eq=False)
class Plane:
    """The flat on which rows lie: the earliest columns that determine all of them."""

    free: list[int]
    centre: Array
    slopes: Array  # (free column, column)

    @classmethod
    def through(cls, rows: Array) -> Self:
        """Too few rows to tell, or rows that are all equal, leave every column free."""
        count, ndim = rows.shape
        centre = rows.mean(axis=0, dtype=float)
        offsets = rows - centre
        sd = offsets.std(axis=0) * (np.ptp(rows, axis=0) > 0)
        scores, free = np.divide(offsets, sd, out=np.zeros_like(offsets), where=sd > 0), list[int]()
        for j, column in enumerate(scores.T):
            explained = scores[:, free] @ np.linalg.lstsq(scores[:, free], column)[0]
            if (column - explained).std() > DETERMINED:
                free.append(j)
        if count <= ndim or len(free) in (0, ndim):
            return cls(list(range(ndim)), centre, np.eye(ndim))
        return cls(free, centre, np.linalg.lstsq(scores[:, free], offsets)[0] / sd[free, None])

    @property
    def determined(self) -> list[int]:
        return [j for j in range(len(self.centre)) if j not in self.free]

    def completed(self, free: Array) -> Array:
        """Whole rows, from their free columns."""
        if not self.determined:
            return free
        return self.centre + (free - self.centre[self.free]) @ self.slopes
