"""How the shape of the errors changes with the covariates."""

from dataclasses import dataclass

import numpy as np

from credens.core import Array
from credens.gp.encoding import HARMONICS, Effect, Encoding


@dataclass(frozen=True, eq=False)
class ShapeCovariate:
    """A covariate with which the shape may change, through a few slowly varying features."""

    encoding: Encoding
    levels: Array  # if it is coded, the codes that have a shape of their own
    first_unseen: float = np.inf  # codes from this on are of new levels, which share one feature

    def features(self, x: Array) -> Array:
        if self.encoding.coded:
            codes = self.encoding.codes(x)
            indicators = codes[:, None] == self.levels, codes >= self.first_unseen
            return np.column_stack(indicators).astype(float)
        features, periodic = self.encoding.features(x), self.encoding.effect == Effect.PERIODIC
        return features[:, [0, 1, HARMONICS, HARMONICS + 1]] if periodic else features[:, :5]


def shape_design(covariates: tuple[ShapeCovariate, ...], given: Array) -> Array:
    """(row, feature): a constant, for the common shape, and then each covariate's features."""
    features = (c.features(given[:, c.encoding.column]) for c in covariates)
    return np.column_stack([np.ones(len(given)), *features])


@dataclass(frozen=True, eq=False)
class ShapeDraws:
    covariates: tuple[ShapeCovariate, ...]
    coefficients: Array  # (draw, feature, basis function)

    def at(self, given: Array) -> Array:
        """(draw, row, basis function), with a single row if the shape is the same at all."""
        rows = given if self.covariates else given[:1]
        return shape_design(self.covariates, rows) @ self.coefficients
