"""Fits the fields to rows in memory: hyperparameters, anchors and coefficients, in turn."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from credens.data.arrays import Array
from credens.distributions.regression.inputs import Encoded, Inputs
from credens.models.regression.basis import Basis, choose_basis
from credens.models.regression.hyperpriors import Hyperprior
from credens.models.regression.joint import Joint, beside, couplings
from credens.models.regression.layout import Layout
from credens.models.regression.propagation import Location, gram, locate, scatter
from credens.models.regression.search import Found, Readings, search
from credens.models.regression.sites import Sites
from credens.models.regression.spread import Spread, variance_centres
from credens.models.regression.sways import choose_sways

# A field is resolved until what is left of it is under this share of one row's noise, and under the
# noise of this share of all rows.
OF_ONE_ROW, OF_ALL_ROWS = 0.02, 0.01
# The variance that the log scale is expected to have over the rows.
SCALE_VARIANCE = 0.2
# The most anchors that it gets: with numbers among the covariates, and with only categories.
SCALE_ANCHORS = (250, 1000)
# A number's values are taken for groups only if the rows give their variance this much information.
GROUPED = 3.0
# The iterations stop once the rows' log probability changes by less than this.
SETTLED = 0.3
# Nats for each place that new hyperparameters must gain, to be taken.
WORTHWHILE = 0.002


@dataclass(frozen=True, eq=False)
class Process:
    """One field's hyperparameters and anchors."""

    prior: Hyperprior
    hyper: Array
    freedom: float = 0.0  # the effective number of hyperparameters that the rows have set
    basis: Basis | None = None

    @classmethod
    def found(cls, prior: Hyperprior, found: Found) -> Self:
        repeats = np.zeros(len(prior.free), dtype=bool)
        repeats[: len(prior.inputs.each)] = [own.role == "repeats" for own in prior.inputs.each]
        dropped = repeats[prior.free] & (np.diag(found.information) < GROUPED)
        curvature = found.information + np.diag(prior.precision)
        freedom = np.trace(linalg.solve(curvature, found.information, assume_a="pos")) - 1
        return cls(prior.without(dropped), np.r_[found.hyper[~dropped][:-1], 0], float(freedom))


class Learner:
    """The state of one fit, which each method improves."""

    def __init__(
        self,
        inputs: Inputs,
        places: Array,
        sites: Sites,
        location: Process,
        readings: tuple[Array, Array],
        share: float,
        rng: np.random.Generator,
    ) -> None:
        """The rows are that `share` of all which will be used."""
        self.inputs, self.places, self.share, self.rng = inputs, places, share, rng
        self.encoded: Encoded = inputs.encode(places)
        self.sites, self.location, self.readings = sites, location, readings
        prior = Hyperprior.of(inputs, SCALE_VARIANCE, 1)
        self.scale = Process(prior, prior.start)
        waves, ones = sites.shape.shape[1], np.ones((len(places), 1))
        offset = float(sites.log_scale.mean())
        self.spread = Spread(offset, ones[:, :0], (), ones, variance_centres(0), waves)
        self.vector = np.zeros(waves)
        self.posterior: Location | None = None

    def search_location(self, steps: int, most: int) -> None:
        """Also anchors it afresh, if that is worth its cost."""
        found = self._search(self.location, *self.readings, steps)
        if found.gain > WORTHWHILE * len(self.places):
            self.location = Process.found(self.location.prior, found)
            self.anchor_location(most)

    def anchor_location(self, most: int) -> None:
        self.location = self._anchored(self.location, self.readings[1], most)
        self.posterior = None

    def search_scale(self, steps: int) -> None:
        """Also anchors it, and carries the log scale over to those anchors."""
        sites, rows, information = self.sites, self.sites.rows, self.sites.information
        each = sites.expected()[:, 1, 1] / (rows.summed @ sites.retained(information))
        precision = np.maximum(each[rows.place] * sites.retained(information), 1e-6)
        current = sites.log_scale - self.spread.offset
        values = current[rows.place] + sites.terms.scores[:, 1] / precision
        if steps:
            self.scale = Process.found(
                self.scale.prior, self._search(self.scale, values, 1 / precision, steps)
            )
        self.scale = self._anchored(
            self.scale, 1 / precision, SCALE_ANCHORS[not len(self.inputs.of_place)]
        )
        assert self.scale.basis is not None
        features, weights = self.scale.basis.features, rows.summed @ precision
        factor = linalg.cho_factor(gram(features, weights) + np.eye(features.shape[1]), lower=True)
        carried = linalg.cho_solve(factor, (weights * current) @ features)
        self.vector = np.r_[carried, self.spread.parts(self.vector)[1].ravel()]
        self.spread = replace(self.spread, scale_features=features)
        self.sites = replace(sites, **self.spread.values(self.vector))

    def let_shape_change(self) -> None:
        sways = choose_sways(self.inputs, self.places, self.sites)
        self.spread = self.spread.with_sways(sways, self.places)
        self.vector = np.pad(self.vector, (0, len(self.spread.prior_variances) - len(self.vector)))

    def settle(self, iterations: int) -> None:
        """Refits the location, then the scale and the shape, until the fit stops changing."""
        assert self.location.basis is not None
        rows, height = self.sites.rows, -np.inf
        for _ in range(iterations):
            sites, self.posterior = locate(
                self.sites, self.location.basis, *self.readings, self.posterior
            )
            if len(self.vector):
                gain = rows.mean(1 + sites.variance * self.posterior.precisions)
                sites, self.spread, self.vector = scatter(sites, self.spread, self.vector, gain)
            self.sites, self.readings = sites, sites.readings(sites.information)
            before, height = height, float(rows.weights @ sites.log_probability)
            if abs(height - before) < SETTLED + 1e-4 * rows.totals.sum():
                break

    def layouts(self) -> list[tuple[Layout, Array]]:
        """Each field that has been anchored, with its hyperparameters."""
        assert self.location.basis is not None
        location = Layout(self.location.prior, self.places[self.location.basis.anchors])
        if (basis := self.scale.basis) is None:
            return [(location, self.location.hyper[:-1])]
        # Whatever the rows' scales vary by beyond the anchors has gone into the errors' tails.
        absorbed = float(np.delete(basis.unresolved, basis.anchors).sum()) / max(
            len(self.places) - len(basis.anchors), 1
        )
        scale = Layout(self.scale.prior, self.places[basis.anchors], self.spread.offset, absorbed)
        return [(location, self.location.hyper[:-1]), (scale, self.scale.hyper[:-1])]

    def joint(self) -> Joint:
        assert self.posterior is not None
        assert self.location.basis is not None
        coupled = couplings(self.sites, self.posterior.precisions)
        blocks = beside(self.location.basis.features, self.spread, *coupled)
        roots = np.sqrt(self.spread.prior_variances)
        return Joint(self.posterior.mean, self.vector, roots, self.posterior.factor, *blocks)

    def _search(self, process: Process, values: Array, noise: Array, steps: int) -> Found:
        rows = self.sites.rows
        readings = Readings.of(values, noise, rows.weights / rows.own, rows.place)
        return search(process.prior, process.hyper, self.encoded, readings, steps, self.rng)

    def _anchored(self, process: Process, noise: Array, most: int) -> Process:
        rows = self.sites.rows
        precision = rows.summed @ (1 / noise) / self.share
        tolerances = np.minimum(OF_ONE_ROW / precision, 1 / (OF_ALL_ROWS * precision.sum()))
        basis = choose_basis(
            process.prior.kernel(process.hyper), self.encoded, tolerances, most, self.rng
        )
        return replace(process, basis=basis)
