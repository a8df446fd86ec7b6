"""Fits a sample of many rows in memory, and adds the others to its posterior in growing batches.

Each batch is linearised about all the rows before it, as in assumed density filtering. So every
row is worked on once, where it lives.
"""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Self

import numpy as np
from scipy.linalg import blas

from credens.data.arrays import Array, blocks, distinct_rows
from credens.data.observations import Observations
from credens.distributions.regression.errors import Errors
from credens.distributions.regression.fields import Field, swayed
from credens.models.regression.joint import Joint, Lesson, beside, couplings
from credens.models.regression.parts import Part
from credens.models.regression.propagation import gram
from credens.models.regression.sites import Sites
from credens.models.regression.spread import Spread

# The most distinct rows of covariates in the sample, and the most rows.
PLACES, ROWS = 4000, 40_000
# A rare level is expected to have this many rows in it.
RARE = 3
BLOCK = 2000


@dataclass(frozen=True, eq=False)
class Lottery:
    """Gives each row a ticket below 1, the same on every pass. The lowest form the sample."""

    factors: dict[int, Array]  # by column of categories: each level's, and last a gap's
    cutoff: float = 1.0

    @classmethod
    def of(cls, rows: Observations, share: float, places: int) -> Self:
        """From distinct rows that are this `share` of all."""
        factors = {}
        for column, variable in enumerate(rows.variables):
            if count := len(variable.levels):
                codes = np.nan_to_num(rows.values[:, column], nan=count).astype(int)
                seen = np.maximum(np.bincount(codes, minlength=count + 1), 0.5) / len(codes)
                factors[column] = np.minimum(seen * places / RARE, 1)
        tickets = cls(factors).tickets(rows)
        order = np.argsort(tickets)
        firsts = np.unique(distinct_rows(rows.values[order, :-1])[1], return_index=True)[1]
        size = min(np.r_[np.sort(firsts), len(order)][min(places, len(firsts))], max(ROWS, places))
        return cls(factors, share * float(np.r_[tickets[order], 1][size]))

    def tickets(self, rows: Observations) -> Array:
        rng = np.random.default_rng(zlib.crc32(rows.values[:1000].tobytes()))
        factor = np.ones(len(rows.values))
        for column, own in self.factors.items():
            factor = np.minimum(
                factor, own[np.nan_to_num(rows.values[:, column], nan=-1).astype(int)]
            )
        return factor * rng.random(len(factor))

    def among(self, start: float, stop: float, rows: Observations) -> Observations:
        tickets = self.tickets(rows)
        return rows.take(np.flatnonzero((start <= tickets) & (tickets < stop)))

    def sample(self, rows: Observations) -> Observations:
        return rows.fold(partial(self.among, 0, self.cutoff), _stacked)

    def batches(self) -> Iterator[tuple[float, float]]:
        """The more rows are in, the less the next ones move the fit, and the more may come."""
        start, growth = self.cutoff, 2.0
        while start < 1:
            yield start, min(start * growth, 1)
            start, growth = start * growth, 1.5 * growth


@dataclass(frozen=True, eq=False)
class Teacher:
    """Works out what new rows add to one part's posterior."""

    part: Part
    errors: Errors
    location: Field
    log_scale: Field | None
    spread: Spread
    joint: Joint

    def taught(self, rows: Observations, lottery: Lottery, start: float, stop: float) -> Self:
        lesson = rows.fold(partial(self._lesson, lottery, start, stop), _summed)
        return self if lesson is None else replace(self, joint=self.joint.updated(lesson))

    def _lesson(
        self, lottery: Lottery, start: float, stop: float, rows: Observations
    ) -> Lesson | None:
        rows = lottery.among(start, stop, rows)
        index = self.part.concerns(rows)
        lessons = (self._of_block(rows.take(index[own])) for own in blocks(len(index), 1, BLOCK))
        return reduce(add, lessons) if len(index) else None

    def _of_block(self, block: Observations) -> Lesson:
        places, rows = self.part.placed(block, block.weights)
        encoded, place = self.location.inputs.encode(places), rows.place
        features, unresolved = self.location.features(encoded)
        spread = replace(
            self.spread,
            scale_features=self.log_scale.features(encoded)[0]
            if self.log_scale
            else features[:, :0],
            shape_features=swayed(self.spread.sways, places),
        )
        white = blas.dtrsm(1.0, self.joint.factor, features, side=1, lower=1, trans_a=1)
        mean, variance = features @ self.joint.location, np.einsum("ij,ij->i", white, white)
        state = spread.values(self.joint.rest)
        sites = Sites(rows, self.errors, mean[place], variance[place], unresolved, **state)
        values, noise = sites.readings(sites.information)
        precisions = 1 / (noise + unresolved[place])
        cross, among = couplings(sites, precisions)
        scores = rows.summed @ sites.terms.scores
        # The scores have the location's error integrated out, and the joint posterior holds it.
        moved = variance * scores[:, 0] * np.exp(-sites.log_scale) / rows.totals
        return Lesson(
            gram(features, rows.summed @ precisions),
            *beside(features, spread, cross, among),
            (rows.summed @ (precisions * (values - sites.location))) @ features,
            spread.gradient(scores[:, 1:] + moved[:, None] * cross),
        )


def _summed(first: Lesson | None, second: Lesson | None) -> Lesson | None:
    return first + second if first and second else first or second


def _stacked(first: Observations, second: Observations) -> Observations:
    plain = first.boxes is None and second.boxes is None
    return replace(
        first,
        values=np.vstack([first.values, second.values]),
        weights=np.r_[first.weights, second.weights],
        boxes=None if plain else np.concatenate([first.extents, second.extents], axis=1),
    )
