"""The Gibbs step for each row's node, weight and unknown scores: data augmentation.

Student's noise is a scale mixture of normals, in which a row's weight multiplies the precision.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from credens.core import Array, blocks
from credens.models.imputer.scores import Scores


@dataclass(frozen=True, eq=False)
class MapDraw:
    """One draw of the model: a row picks a node, and has Student's noise about f there."""

    means: Array  # (node, score)
    log_proportions: Array  # (node,)
    precision: Array  # (score, score)
    df: float


class Rows:
    """Cells (row, column), and the state of a chain on what they leave unknown."""

    def __init__(self, cells: Array, columns: Sequence[Scores]) -> None:
        self.cells, self.columns = cells, columns
        self.scores = np.hstack([c.start(x) for c, x in zip(columns, cells.T, strict=True)])
        self.missing = np.isnan(self.scores)
        self.scores[self.missing] = 0
        self.nodes, self.weights = np.zeros(len(cells), dtype=np.intp), np.ones(len(cells))
        # The squared Mahalanobis distance of each row's known scores from its node.
        self.distances = np.zeros(len(cells))
        # The missing scores' means, given a row's node and its known scores.
        self.means = self.scores.copy()

    @cached_property
    def spans(self) -> list[slice]:
        """Each column's scores."""
        edges = accumulate((column.width for column in self.columns), initial=0)
        return [slice(*ends) for ends in pairwise(edges)]

    @property
    def bounded(self) -> bool:
        """Whether any cell only bounds its scores, as a label or a censored value does."""
        parts = zip(self.columns, self.cells.T, self.spans, strict=True)
        return any(c.width and c.limits(x, self.scores[:, span], 0)[0].size for c, x, span in parts)

    def knowing(self, cells: Array) -> "Rows":
        """The same chain, once more of the cells are known."""
        rows = Rows(cells, self.columns)
        rows.scores = np.where(rows.missing == self.missing, self.scores, rows.scores)
        rows.nodes, rows.weights = self.nodes, self.weights
        return rows

    def update(self, draw: MapDraw, rng: np.random.Generator) -> None:
        natural = draw.means @ draw.precision
        for rows, missing in self._groups:
            for block in blocks(len(rows), len(natural) * max(missing.shape[1], 1), 2**18):
                self._draw_block(rows[block], missing[block], draw, natural, rng)
        self._draw_bounded(draw, rng)

    @cached_property
    def _groups(self) -> list[tuple[Array, Array]]:
        """Rows that lack the same number of scores, and the indices (row, ·) of those scores."""
        counts = self.missing.sum(axis=1)
        groups = (np.flatnonzero(counts == count) for count in np.unique(counts))
        return [(rows, np.nonzero(self.missing[rows])[1].reshape(len(rows), -1)) for rows in groups]

    def _draw_block(
        self, rows: Array, missing: Array, draw: MapDraw, natural: Array, rng: np.random.Generator
    ) -> None:
        """Draws the node, with the weight and the missing scores integrated out, and then those."""
        known, each = np.where(self.missing[rows], 0, self.scores[rows]), np.arange(len(rows))
        product = known @ draw.precision
        squares = np.vecdot(product, known)[:, None] - 2 * known @ natural.T
        squares += np.vecdot(natural, draw.means)
        # Completing the square in the missing scores leaves the distance of the known ones.
        precisions = draw.precision[missing[..., None], missing[:, None]]
        roots = np.linalg.inv(np.linalg.cholesky(precisions))
        whitened = roots @ (natural.T[missing] - product[each[:, None], missing][..., None])
        squares = np.maximum(squares - np.einsum("rmn,rmn->rn", whitened, whitened), 0)
        degrees = draw.df + known.shape[1] - missing.shape[1]
        logp = draw.log_proportions - degrees / 2 * np.log(draw.df + squares)
        cdf = np.exp((logp - logp.max(axis=1, keepdims=True)).clip(-50)).cumsum(axis=1)
        self.nodes[rows] = nodes = (cdf < rng.random((len(rows), 1)) * cdf[:, -1:]).sum(axis=1)
        self.distances[rows] = distances = squares[each, nodes]
        self.weights[rows] = weights = rng.chisquare(degrees, len(rows)) / (draw.df + distances)
        cells, sd = (rows[:, None], missing), weights[:, None] ** -0.5
        self.means[cells] = means = np.vecmat(whitened[each, :, nodes], roots)
        self.scores[cells] = means + sd * np.vecmat(rng.standard_normal(missing.shape), roots)

    def _draw_bounded(self, draw: MapDraw, rng: np.random.Generator) -> None:
        """Draws each bounded score from its truncated normal, by inverting the log CDF."""
        for column, x, span in zip(self.columns, self.cells.T, self.spans, strict=True):
            for k, j in enumerate(range(span.start, span.stop)):
                rows, lower, upper = column.limits(x, self.scores[:, span], k)
                if rows.size:
                    errors = self.scores[rows] - draw.means[self.nodes[rows]]
                    mean = self.scores[rows, j] - errors @ draw.precision[j] / draw.precision[j, j]
                    sd = (self.weights[rows] * draw.precision[j, j]) ** -0.5
                    side = np.where(np.isinf(lower), 1, -1)
                    limit = side * (np.where(side > 0, upper, lower) - mean) / sd
                    log_cdf = log_ndtr(limit) - rng.exponential(size=len(rows))
                    self.scores[rows, j] = mean + side * sd * ndtri_exp(log_cdf)
