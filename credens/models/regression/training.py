"""The order in which one part's fields are learned from rows in memory."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from credens.data.arrays import Array
from credens.data.observations import Observations
from credens.distributions.regression.errors import Errors
from credens.distributions.regression.inputs import Inputs
from credens.models.regression.hyperpriors import Hyperprior
from credens.models.regression.learning import Learner, Process
from credens.models.regression.parts import Part
from credens.models.regression.scales import rival_scales, tamed
from credens.models.regression.search import Readings, search, thinned
from credens.models.regression.sites import Sites

# Places on which the first, long search is made.
FIRST_PLACES = 400
# The share of the response's variance that is taken for noise at the start.
NOISE = 0.1
# How many times `learn` reports progress.
STAGES = 5


@dataclass(frozen=True, eq=False)
class Training:
    inputs: Inputs
    most_anchors: int
    transform: bool
    share: float  # of all rows, that are in memory
    rng: np.random.Generator
    advance: Callable[[float], None]

    def learn(self, part: Part, rows: Observations, own: Array) -> tuple[Part, Learner]:
        """From the distinct rows that the part concerns. It comes back with its scale chosen."""
        if part.atom is not None:
            return part, self._chance(part, rows, own)
        part, learner = self._started(part, rows, own)
        self.advance(1)
        learner.anchor_location(self.most_anchors)
        learner.search_scale(0)
        learner.settle(2)
        self.advance(1)
        learner.search_scale(5)
        learner.settle(2)
        learner.let_shape_change()
        learner.settle(1)
        self.advance(1)
        # The first search took intervals for points, so it is further off where they are wide.
        for _ in range(1 + 2 * learner.sites.coarse.any()):
            learner.search_location(5, self.most_anchors)
            learner.settle(1)
            learner.search_scale(3)
        self.advance(1)
        learner.settle(6)
        self.advance(1)
        return part, learner

    def _started(self, part: Part, rows: Observations, own: Array) -> tuple[Part, Learner]:
        """With the scale and the kernel that suit normal errors of one size."""
        response, (lower, upper) = part.response, rows.extents[..., -1]
        places, placed = part.placed(rows, own)
        y, counts = (
            tamed(response.scale.inside(rows.values[:, -1]), rows.weights),
            rows.weights / own,
        )
        scales, odds = rival_scales(y, rows.weights, response.scale, response.step, self.transform)
        if rows.boxes is not None and not rows.censored:
            # At their centres, coarse values would favour a scale that pulls them apart.
            y = y + (
                lower + (upper - lower) * self.rng.uniform(0.01, 0.99, len(y)) - rows.values[:, -1]
            )
            y = np.where(lower == upper, response.scale.inside(y), y)
        values = np.column_stack([scale.forward(y) for scale in scales])
        odds = odds + [counts @ scale.log_slope(y) for scale in scales]
        readings = Readings.of(values, np.full(len(y), NOISE), counts, placed.place, odds)
        prior, encoded = Hyperprior.of(self.inputs, 1, 2), self.inputs.encode(places)
        kept = self.rng.permutation(len(places))[:FIRST_PLACES]
        found = search(prior, prior.start, encoded[kept], thinned(readings, kept), 20, self.rng)
        if len(kept) < len(places):
            found = search(prior, found.hyper, encoded, readings, 8, self.rng, found.rival)
        part = replace(part, response=replace(response, scale=scales[found.rival]))
        z, noise = values[:, found.rival], NOISE * np.exp(found.hyper[-1])
        sites = Sites.before_any(replace(placed, ends=part.ends(rows)), Errors.flexible(), z, 0 * z)
        sites = replace(sites, log_scale=sites.log_scale + np.log(noise) / 2)
        process, start = Process.found(prior, found), (z, np.full(len(z), noise))
        return part, Learner(self.inputs, places, sites, process, start, self.share, self.rng)

    def _chance(self, part: Part, rows: Observations, own: Array) -> Learner:
        """A probit: the location alone, with normal errors."""
        places, placed = part.placed(rows, own)
        level = ndtri((rows.weights @ (placed.ends[0] == 0) + 0.5) / (rows.n + 1))
        zeros, prior = np.zeros(len(own)), Hyperprior.of(self.inputs, 1, 1)
        sites = Sites.before_any(placed, Errors.normal(), level + zeros, zeros)
        start, process = sites.readings(sites.information), Process(prior, prior.start)
        learner = Learner(self.inputs, places, sites, process, start, self.share, self.rng)
        learner.anchor_location(self.most_anchors)
        for steps in 6, 4, 3:
            learner.settle(2)
            learner.search_location(steps, self.most_anchors)
            self.advance(STAGES / 3)
        learner.settle(6)
        return learner
