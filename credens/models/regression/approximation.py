"""One Gaussian for the coefficients of the location, the scale and the shape together.

Its precision has two blocks: the location's, from EP, and that of the *rest*, which are the scale's
and the shape's coefficients. In the precision, the rest are in units of their prior spread.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from credens.core import Array
from credens.models.regression.scale_shape import ScaleShapeDesign
from credens.models.regression.sites import Sites


def couplings(sites: Sites, site_precisions: Array) -> tuple[Array, Array]:
    """At each input, the precision between the location and the rest, and among the rest.

    The sites' information has the location integrated over its cavity. These are the entries of
    the joint precision that would give that information, so they undo a Schur complement.
    """
    rows, information = sites.rows, sites.information()
    cross = information[:, 0, 1:] * np.exp(-sites.log_scale)[:, None]
    variance = rows.mean(sites.cavity_variance)
    inflation = rows.mean(1 + sites.cavity_variance * site_precisions)
    restored = (
        (variance * inflation / rows.totals)[:, None, None] * cross[:, :, None] * cross[:, None]
    )
    return inflation[:, None] * cross, information[:, 1:, 1:] + restored


def precision_blocks(
    location_features: Array, design: ScaleShapeDesign, cross: Array, among: Array
) -> tuple[Array, Array]:
    """The `couplings`, summed over the inputs, as blocks in the coefficients."""
    sds = np.sqrt(design.prior_variances)
    rest = design.curvature(among) * sds * sds[:, None]
    return location_features.T @ design.in_coefficients(cross) * sds, rest


@dataclass(frozen=True, eq=False)
class NaturalUpdate:
    """What some rows add to the natural parameters: blocks of precision, and their gradient."""

    location: Array  # only its lower triangle counts
    cross: Array  # (location, rest)
    rest: Array
    by_location: Array
    by_rest: Array

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True, eq=False)
class JointGaussian:
    location_mean: Array
    rest_mean: Array
    rest_prior_sds: Array
    location_factor: Array  # Cholesky's, of the location's block with its prior
    cross_precision: Array
    rest_precision: Array  # without the prior's identity

    @cached_property
    def _whitened_cross(self) -> Array:
        factor, cross = self.location_factor, self.cross_precision
        return linalg.solve_triangular(factor, cross, lower=True, check_finite=False)

    @cached_property
    def rest_root(self) -> Array:
        """A root of the rest's marginal covariance. No direction is vaguer than under the prior."""
        schur = self.rest_precision - self._whitened_cross.T @ self._whitened_cross
        values, axes = linalg.eigh(schur, check_finite=False)
        return axes / np.sqrt(1 + values.clip(0))

    def updated(self, update: NaturalUpdate) -> Self:
        """After one Newton step that takes in more rows."""
        matrix = self.location_factor @ self.location_factor.T + update.location
        factor = linalg.cholesky(matrix, lower=True, check_finite=False)
        new = replace(
            self,
            location_factor=factor,
            cross_precision=self.cross_precision + update.cross,
            rest_precision=self.rest_precision + update.rest,
        )
        white = linalg.solve_triangular(factor, update.by_location, lower=True)
        by_rest = self.rest_prior_sds * update.by_rest - white @ new._whitened_cross
        location, rest = new._coloured(white, by_rest @ new.rest_root)
        return replace(
            new, location_mean=self.location_mean + location, rest_mean=self.rest_mean + rest
        )

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        means = self.location_mean, self.rest_mean
        location, rest = self._coloured(*(antithetic_normals(size, len(x), rng) for x in means))
        return self.location_mean + location, self.rest_mean + rest

    def _coloured(self, location: Array, rest: Array) -> tuple[Array, Array]:
        """Times a root of the covariance: first the rest, and then the location given them."""
        rest = rest @ self.rest_root.T
        white = (location - rest @ self._whitened_cross.T).T
        location = linalg.solve_triangular(self.location_factor, white, lower=True, trans=1).T
        return location, rest * self.rest_prior_sds


def antithetic_normals(size: int, length: int, rng: np.random.Generator) -> Array:
    """In mirrored pairs, so that the draws' mean is the posterior's."""
    half = rng.standard_normal((-(-size // 2), 1, length))
    return np.concatenate([half, -half], axis=1).reshape(2 * len(half), length)[:size]
