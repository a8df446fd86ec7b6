"""One normal posterior for the coefficients of the location, the scale and the shape together."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from credens.data.arrays import Array
from credens.models.regression.sites import Sites
from credens.models.regression.spread import Spread


@dataclass(frozen=True, eq=False)
class Lesson:
    """What some rows add to the precision, by blocks, and the gradient of their log likelihood.

    The rest are the scale's and the shape's coefficients. In the precision, they are in units of
    their prior spread.
    """

    location: Array  # only its lower triangle counts
    cross: Array  # (location, rest)
    rest: Array
    by_location: Array
    by_rest: Array

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.add, vars(self).values(), vars(other).values()))


def couplings(sites: Sites, precisions: Array) -> tuple[Array, Array]:
    """At each place, the precision between the location and the rest, and among the rest.

    They are those that give the rows' information once the location's error is integrated out.
    """
    rows, information = sites.rows, sites.observed()
    cross = information[:, 0, 1:] * np.exp(-sites.log_scale)[:, None]
    variance, gain = rows.mean(sites.variance), rows.mean(1 + sites.variance * precisions)
    shared = (variance * gain / rows.totals)[:, None, None] * cross[:, :, None] * cross[:, None]
    return gain[:, None] * cross, information[:, 1:, 1:] + shared


def beside(features: Array, spread: Spread, cross: Array, among: Array) -> tuple[Array, Array]:
    """Those couplings, as the second and third blocks of a `Lesson`."""
    roots = np.sqrt(spread.prior_variances)
    rest = spread.curvature(among) * roots * roots[:, None]
    return features.T @ spread.pulled(cross) * roots, rest


@dataclass(frozen=True, eq=False)
class Joint:
    location: Array
    rest: Array
    roots: Array  # the prior standard deviations of the rest
    factor: Array  # Cholesky's, of the location's block
    cross: Array
    among: Array

    @cached_property
    def lean(self) -> Array:
        return linalg.solve_triangular(self.factor, self.cross, lower=True, check_finite=False)

    @cached_property
    def rest_root(self) -> Array:
        """A root of the whitened rest's covariance. No direction is vaguer than under the prior."""
        values, axes = linalg.eigh(self.among - self.lean.T @ self.lean, check_finite=False)
        return axes / np.sqrt(1 + values.clip(0))

    def updated(self, added: Lesson) -> Self:
        """After one Newton step that takes in more rows."""
        matrix = self.factor @ self.factor.T + added.location
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        new = type(self)(
            self.location.copy(),
            self.rest.copy(),
            self.roots,
            factor,
            self.cross + added.cross,
            self.among + added.rest,
        )
        white = linalg.solve_triangular(factor, added.by_location, lower=True)
        location, rest = new._coloured(
            white, (self.roots * added.by_rest - white @ new.lean) @ new.rest_root
        )
        new.location[:], new.rest[:] = self.location + location, self.rest + rest
        return new

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """In mirrored pairs, so that the draws' mean is the posterior's."""
        normals = (paired_normals(size, len(own), rng) for own in (self.location, self.rest))
        location, rest = self._coloured(*normals)
        return self.location + location, self.rest + rest

    def _coloured(self, location: Array, rest: Array) -> tuple[Array, Array]:
        rest = rest @ self.rest_root.T
        white = (location - rest @ self.lean.T).T
        return linalg.solve_triangular(self.factor, white, lower=True, trans=1).T, rest * self.roots


def paired_normals(size: int, length: int, rng: np.random.Generator) -> Array:
    half = rng.standard_normal((-(-size // 2), 1, length))
    return np.concatenate([half, -half], axis=1).reshape(2 * len(half), length)[:size]
