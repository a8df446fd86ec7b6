"""Each row's probability when its location is known up to a normal error, and its derivatives.

Derivatives are in the location (in units of the scale), the log scale, and the shape's waves.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from credens.data.arrays import Array, blocks
from credens.distributions.regression.errors import FARTHEST, Errors, bell

# An interval under this share of the narrowest bell's width counts as a point with more blur.
NARROW = 0.7
# One wider than this share of the whole law's loses enough information to matter.
COARSE = 0.5
# Errors at which expectations are taken, before they are widened by the blur.
EDGES = 1.2 * np.sinh(np.linspace(-3.2, 3.2, 101))
MOST_BLUR = 30.0


@dataclass(frozen=True, eq=False)
class Terms:
    log_probability: Array  # (row,): a density per unit of error if the row is exact, else a mass
    scores: Array  # (row, 2 + wave)
    bend: Array  # (row,): minus the second derivative in the location

    @classmethod
    def of(cls, errors: Errors, ends: Array, weights: Array, blur: Array) -> Self:
        """For errors between `ends` (2, row), under `weights` (row, bell)."""
        probability, bend = np.empty((2, len(blur)))
        scores = np.empty((len(blur), 2 + errors.basis.shape[1]))
        widths = ends[1] - ends[0]
        narrow = widths < NARROW * np.sqrt(errors.widths.min() ** 2 + blur)
        for kind, chosen in (_at_points, narrow), (_in_intervals, ~narrow):
            index = np.flatnonzero(chosen)
            for rows in (index[block] for block in blocks(len(index), len(errors.base), 2**14)):
                masses, first, second, sds = kind(errors, ends[:, rows], blur[rows])
                own, shares = weights[rows], weights[rows] * masses
                probability[rows] = total = np.maximum(shares.sum(axis=1), 1e-300)
                first, second = own * first / sds, own * second / sds**2
                by_location = first.sum(axis=1) / total
                scores[rows, 0] = by_location
                scores[rows, 1] = (first @ errors.centres + second @ errors.widths**2) / total
                scores[rows, 2:] = (shares / total[:, None] - own) @ errors.basis
                bend[rows] = by_location**2 - second.sum(axis=1) / total
        return cls(np.log(probability * np.where(narrow & (widths > 0), widths, 1)), scores, bend)


def _at_points(errors: Errors, ends: Array, blur: Array) -> tuple[Array, ...]:
    """Each bell's density, that times its score z and times z² − 1, and its width."""
    middles = ends.mean(axis=0).clip(-FARTHEST, FARTHEST)
    scores, sds = errors.scores(middles, blur + (ends[1] - ends[0]) ** 2 / 12)
    heights = bell(scores) / sds
    first = heights * scores
    return heights, first, first * scores - heights, sds


def _in_intervals(errors: Errors, ends: Array, blur: Array) -> tuple[Array, ...]:
    """The same, integrated between the ends."""
    ends = np.stack([ends[0].clip(-1e12, FARTHEST), ends[1].clip(-FARTHEST, 1e12)])
    (lower, upper), sds = errors.scores(ends, blur)
    # The lower tail keeps more digits.
    side = np.where(lower > 0, -1.0, 1.0)
    masses, low, high = side * (ndtr(side * upper) - ndtr(side * lower)), bell(lower), bell(upper)
    return masses, low - high, lower * low - upper * high, sds


@dataclass(frozen=True, eq=False)
class Information:
    """Fisher's information in one exact row at each place. Places much alike share a kind."""

    kind: Array  # (place,)
    blur: Array  # (kind,)
    masses: Array  # (kind, cell)
    scores: Array  # (kind, cell, 2 + wave)
    matrices: Array  # (kind, 2 + wave, 2 + wave)

    @classmethod
    def of(cls, errors: Errors, weights: Array, blur: Array) -> Self:
        blur = np.minimum(blur, MOST_BLUR)
        outline = np.cumsum(weights - weights.mean(axis=0), axis=1)[:, 12:29:4]
        keys = np.round(np.column_stack([3 * np.log(blur + 0.01), 20 * outline]))
        first, kind = np.unique(
            keys @ 64.0 ** np.arange(keys.shape[1]), return_index=True, return_inverse=True
        )[1:]
        blur = np.bincount(kind, blur) / np.bincount(kind)
        edges = np.outer(np.sqrt(1 + blur), EDGES)
        middles, cells = ((edges[:, 1:] + edges[:, :-1]) / 2).ravel(), len(EDGES) - 1
        repeated = (np.repeat(own, cells, axis=0) for own in (weights[first], blur))
        terms = Terms.of(errors, np.stack([middles, middles]), *repeated)
        masses = np.exp(terms.log_probability).reshape(-1, cells) * np.diff(edges)
        masses /= masses.sum(axis=1, keepdims=True)
        scores = terms.scores.reshape(len(first), cells, -1)
        return cls(kind, blur, masses, scores, (scores.mT * masses[:, None]) @ scores)

    @property
    def noise(self) -> Array:
        """(place,): the variance of a normal error that would tell as much of the location."""
        return np.maximum(1 / self.matrices[:, 0, 0] - self.blur, 0.01)[self.kind]

    def lost(self, ends: Array, place: Array, weights: Array) -> Array:
        """(place, ·, ·): the information that these rows lack for being intervals.

        It is the covariance of an exact row's score within the interval (Louis, 1982).
        """
        kind, size = self.kind[place], self.scores.shape[-1]
        ends = ends / np.sqrt(1 + self.blur[kind])
        cells = np.interp(ends, EDGES, np.arange(len(EDGES)))
        cells = np.stack([np.minimum(cells[0], len(EDGES) - 2), np.maximum(cells[1], 1)])
        covered = np.diff((cells[..., None] - np.arange(len(EDGES) - 1)).clip(0, 1), axis=0)[0]
        within = covered * (self.masses[kind] + 1e-300)
        within /= within.sum(axis=1, keepdims=True)
        lost = np.zeros((len(self.kind), size, size))
        for rows in blocks(len(place), self.scores[0].size, 2**20):
            own = self.scores[kind[rows]]
            own = own - within[rows, None] @ own
            np.add.at(lost, place[rows], (own.mT * (within * weights[:, None])[rows, None]) @ own)
        return lost
