"""What each row tells of the fields, given what all the other rows tell of its location."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from credens.data.arrays import Array
from credens.distributions.regression.errors import Errors
from credens.models.regression.likelihood import COARSE, Information, Terms


@dataclass(frozen=True, eq=False)
class Rows:
    """Responses on the model's scale. Rows with the same covariates share a place."""

    ends: Array  # (2, row)
    weights: Array
    own: Array  # the weight of one of the row's observations
    place: Array

    @cached_property
    def totals(self) -> Array:
        """(place,): the weight there."""
        return np.bincount(self.place, self.weights)

    @cached_property
    def summed(self) -> sparse.csr_array:
        """Maps (row, ·) to the weighted sums (place, ·)."""
        return sparse.csr_array((self.weights, (self.place, np.arange(len(self.place)))))

    def mean(self, values: Array) -> Array:
        return self.summed @ values / self.totals


@dataclass(frozen=True, eq=False)
class Sites:
    """The rows' likelihood about one state of the fields. Its caches are that state's."""

    rows: Rows
    errors: Errors
    location: Array  # (row,): its mean, had the row been left out
    variance: Array  # (row,): and its variance, but for the unresolved part
    unresolved: Array  # (place,)
    log_scale: Array  # (place,)
    shape: Array  # (place, wave)

    @classmethod
    def before_any(cls, rows: Rows, errors: Errors, location: Array, variance: Array) -> Self:
        zeros = np.zeros(len(rows.totals))
        shape = np.zeros((len(zeros), errors.basis.shape[1]))
        return cls(rows, errors, location, variance, zeros, zeros, shape)

    @cached_property
    def scale(self) -> Array:
        """(row,)."""
        return np.exp(self.log_scale)[self.rows.place]

    @cached_property
    def blur(self) -> Array:
        return (self.variance + self.unresolved[self.rows.place]) / self.scale**2

    @cached_property
    def ends(self) -> Array:
        return (self.rows.ends - self.location) / self.scale

    @cached_property
    def weights(self) -> Array:
        return self.errors.weights(self.shape)

    @cached_property
    def terms(self) -> Terms:
        return Terms.of(self.errors, self.ends, self.weights[self.rows.place], self.blur)

    @cached_property
    def log_probability(self) -> Array:
        """(row,): on the model's scale."""
        exact = self.rows.ends[0] == self.rows.ends[1]
        return self.terms.log_probability - exact * np.log(self.scale)

    @cached_property
    def information(self) -> Information:
        return Information.of(self.errors, self.weights, self.rows.mean(self.blur))

    @cached_property
    def coarse(self) -> Array:
        return self.ends[1] - self.ends[0] > COARSE * np.sqrt(1 + self.blur)

    def retained(self, information: Information) -> Array:
        """(row,): the share of an exact row's information on the location that this one has."""
        exact = 1 / (information.noise[self.rows.place] + self.blur)
        # A row that pulls hard must also resist, or a step towards it would have no end.
        bend = np.maximum(self.terms.bend, self.terms.scores[:, 0] ** 2 / 2)
        return np.where(self.coarse, (bend / exact).clip(1e-4, 1), 1)

    def readings(self, information: Information) -> tuple[Array, Array]:
        """Normal observations of the location that would pull as the rows do, and their variance.

        The variance comes from the expected information, so it is positive for errors of any shape.
        """
        total = (information.noise[self.rows.place] + self.blur) / self.retained(information)
        pulled = self.location + self.scale * total * self.terms.scores[:, 0]
        return pulled, self.scale**2 * (total - self.blur)

    def expected(self) -> Array:
        """(place, 2 + wave, 2 + wave): the information in all its rows. Never negative."""
        information = self.information
        weights = self.rows.summed @ self.retained(information)
        return self._faded() * information.matrices[information.kind] * weights[:, None, None]

    def observed(self) -> Array:
        """The same, with the loss to each interval worked out. Only its sum need be positive."""
        information, rows, coarse = self.information, self.rows, self.coarse
        whole = information.matrices[information.kind] * rows.totals[:, None, None]
        lost = information.lost(self.ends[:, coarse], rows.place[coarse], rows.weights[coarse])
        return self._faded() * (whole - lost)

    def _faded(self) -> Array:
        """The factors that take the information from a kind's blur to each place's own."""
        information = self.information
        ratio = (1 + information.blur[information.kind]) / (1 + self.rows.mean(self.blur))
        factors = ratio[:, None] ** np.r_[0.5, np.ones(1 + self.shape.shape[1])]
        return factors[:, :, None] * factors[:, None]
