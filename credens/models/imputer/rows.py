"""The Gibbs step for the rows: where each lies, how noisy it is, and its unknown scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from credens.core import Array, blocks
from credens.models.imputer.scores import Scores


@dataclass(frozen=True, eq=False)
class Map:
    """One draw of the model: a row picks a site, and has Student's noise about the map there."""

    means: Array  # (site, score)
    log_shares: Array  # (site,)
    precision: Array  # (score, score)
    df: float


class Rows:
    """Cells (row, column), and the state of a chain on what they leave unknown."""

    def __init__(self, cells: Array, columns: Sequence[Scores]) -> None:
        self.cells, self.columns = cells, columns
        self.scores = np.hstack([own.start(x) for own, x in zip(columns, cells.T, strict=True)])
        self.missing = np.isnan(self.scores)
        self.scores[self.missing] = 0
        self.sites, self.weights = np.zeros(len(cells), dtype=np.intp), np.ones(len(cells))
        # The squared distance of each row's known scores from its site.
        self.distances = np.zeros(len(cells))
        # The missing scores' means, given a row's site and its known scores.
        self.means = self.scores.copy()

    @cached_property
    def spans(self) -> list[slice]:
        """Each column's scores."""
        stops = np.cumsum([own.width for own in self.columns])
        return [
            slice(stop - own.width, stop) for own, stop in zip(self.columns, stops, strict=True)
        ]

    @property
    def bounded(self) -> bool:
        """Whether any cell only bounds its scores."""
        parts = zip(self.columns, self.cells.T, self.spans, strict=True)
        return any(
            own.width and own.limits(x, self.scores[:, span], 0)[0].size for own, x, span in parts
        )

    def knowing(self, cells: Array) -> "Rows":
        """The same chain, once more of the cells are known."""
        rows = Rows(cells, self.columns)
        rows.scores = np.where(rows.missing == self.missing, self.scores, rows.scores)
        rows.sites, rows.weights = self.sites, self.weights
        return rows

    def move(self, map: Map, rng: np.random.Generator) -> None:
        pulls = map.means @ map.precision
        for rows, gaps in self._groups:
            for block in blocks(len(rows), len(pulls) * max(gaps.shape[1], 1), 2**18):
                self._place(rows[block], gaps[block], map, pulls, rng)
        self._bound(map, rng)

    @cached_property
    def _groups(self) -> list[tuple[Array, Array]]:
        """Rows with as many gaps as each other, and where those are."""
        counts = self.missing.sum(axis=1)
        groups = (np.flatnonzero(counts == count) for count in np.unique(counts))
        return [(rows, np.nonzero(self.missing[rows])[1].reshape(len(rows), -1)) for rows in groups]

    def _place(
        self, rows: Array, gaps: Array, map: Map, pulls: Array, rng: np.random.Generator
    ) -> None:
        """Sites are drawn with the gaps and the weight integrated out, and then those are drawn."""
        known, each = np.where(self.missing[rows], 0, self.scores[rows]), np.arange(len(rows))
        own = known @ map.precision
        squares = np.vecdot(own, known)[:, None] - 2 * known @ pulls.T + np.vecdot(pulls, map.means)
        roots = np.linalg.inv(np.linalg.cholesky(map.precision[gaps[..., None], gaps[:, None]]))
        freed = roots @ (pulls.T[gaps] - own[each[:, None], gaps][..., None])
        squares = np.maximum(squares - np.einsum("rgs,rgs->rs", freed, freed), 0)
        degrees = map.df + known.shape[1] - gaps.shape[1]
        heights = map.log_shares - degrees / 2 * np.log(map.df + squares)
        odds = np.exp((heights - heights.max(axis=1, keepdims=True)).clip(-50)).cumsum(axis=1)
        self.sites[rows] = sites = (odds < rng.random((len(rows), 1)) * odds[:, -1:]).sum(axis=1)
        self.distances[rows] = squares[each, sites]
        self.weights[rows] = weights = rng.chisquare(degrees, len(rows)) / (
            map.df + squares[each, sites]
        )
        cells, spread = (rows[:, None], gaps), weights[:, None] ** -0.5
        self.means[cells] = means = np.vecmat(freed[each, :, sites], roots)
        self.scores[cells] = means + spread * np.vecmat(rng.standard_normal(gaps.shape), roots)

    def _bound(self, map: Map, rng: np.random.Generator) -> None:
        """Scores that a cell only bounds are drawn one at a time."""
        for column, x, span in zip(self.columns, self.cells.T, self.spans, strict=True):
            for k, j in enumerate(range(span.start, span.stop)):
                rows, lower, upper = column.limits(x, self.scores[:, span], k)
                if rows.size:
                    errors = self.scores[rows] - map.means[self.sites[rows]]
                    mean = self.scores[rows, j] - errors @ map.precision[j] / map.precision[j, j]
                    sd = (self.weights[rows] * map.precision[j, j]) ** -0.5
                    side = np.where(np.isinf(lower), 1, -1)
                    reach = side * (np.where(side > 0, upper, lower) - mean) / sd
                    level = log_ndtr(reach) - rng.exponential(size=len(rows))
                    self.scores[rows, j] = mean + side * sd * ndtri_exp(level)
