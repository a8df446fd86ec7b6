"""Draws of functions of the covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from credens.data.arrays import Array
from credens.distributions.regression.inputs import Encoded, Input, Inputs
from credens.distributions.regression.kernel import JITTER, Kernel


@dataclass(frozen=True, eq=False)
class Field:
    """A Gaussian process, known through its whitened values at some rows, the anchors.

    The hyperparameters have a leading axis with one entry, or else with one for each draw.
    """

    inputs: Inputs
    variances: Array
    joint_variances: Array
    sharpness: Array
    anchors: Array  # (anchor, column)
    offset: float
    coefficients: Array  # (draw, anchor)
    remainders: Array  # (draw,): standard normal numbers, for what the anchors leave unresolved
    absorbed: float = 0.0  # as much of that variance as the law of the errors has taken up

    def at(self, given: Array) -> tuple[Array, Array]:
        """Its resolved part (draw, row), and the variance (1 or draw, row) of the rest."""
        count, rows = len(self.variances), self.inputs.encode(given)
        values, unresolved = np.empty((len(self.coefficients), len(rows))), []
        for k in range(count):
            features, left = self.features(rows, k)
            values[k::count] = self.offset + self.coefficients[k::count] @ features.T
            unresolved.append(
                np.maximum(left - self.absorbed, 0) + self._for_gaps(self.kernel(k), given)
            )
        return values, np.array(unresolved)

    def sampled(self, given: Array) -> Array:
        """(draw, row), with the unresolved part drawn too."""
        values, unresolved = self.at(given)
        return values + self.remainders[:, None] * np.sqrt(unresolved)

    def features(self, rows: Encoded, k: int = 0) -> tuple[Array, Array]:
        """What the coefficients multiply (row, anchor), and the variance that is left."""
        kernel, factor = self.kernel(k), self._first_factor if k == 0 else self._factor(k)
        cross = kernel(rows, self._anchors).T
        features = linalg.solve_triangular(factor, cross, lower=True, check_finite=False).T
        return features, np.maximum(kernel.diagonal(rows) - np.vecdot(features, features), 0)

    def kernel(self, k: int = 0) -> Kernel:
        return Kernel(self.inputs, self.variances[k], self.joint_variances[k], self.sharpness[k])

    def take(self, draws: Array) -> Self:
        taken = replace(
            self, coefficients=self.coefficients[draws], remainders=self.remainders[draws]
        )
        if len(self.variances) > 1:
            names = "variances", "joint_variances", "sharpness"
            return replace(taken, **{name: getattr(self, name)[draws] for name in names})
        vars(taken)["_first_factor"] = self._first_factor
        return taken

    @cached_property
    def _anchors(self) -> Encoded:
        return self.inputs.encode(self.anchors)

    @cached_property
    def _first_factor(self) -> Array:
        return self._factor(0)

    def _factor(self, k: int) -> Array:
        matrix = self.kernel(k)(self._anchors, self._anchors)
        np.fill_diagonal(matrix, np.diag(matrix) * (1 + JITTER))
        return linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)

    def _for_gaps(self, kernel: Kernel, given: Array) -> Array:
        """A number that never was missing before could be anything, and so could its effect."""
        each = self.inputs.each
        gapped = {own.column for own in each if own.role == "gaps"}
        unknown = [np.isnan(given[:, own.column]) * (own.column not in gapped) for own in each]
        effects = kernel.variances - kernel.joint_variances @ np.expm1(-kernel.sharpness)
        return (effects * [not own.coded for own in each]) @ np.reshape(unknown, (-1, len(given)))


@dataclass(frozen=True, eq=False)
class Sway:
    """A few slow functions of one input, with which the shape of the errors may change."""

    input: Input
    levels: Array  # those of a coded input that have a shape of their own
    known: float = np.inf  # a code from this on is of a level that was never seen

    def features(self, x: Array) -> Array:
        if self.input.coded:
            codes = self.input.codes(x)
            return np.column_stack([codes[:, None] == self.levels, codes >= self.known]) * 1.0
        features = self.input.features(x)
        return features[:, [0, 1, 10, 11]] if self.input.role == "cycle" else features[:, :5]


@dataclass(frozen=True, eq=False)
class ShapeField:
    """The coefficients of the errors' waves: a common part, and one for each feature of a sway."""

    sways: tuple[Sway, ...]
    coefficients: Array  # (draw, 1 + feature, wave)

    def at(self, given: Array) -> Array:
        """(draw, row, wave), with a single row if the shape is the same at all."""
        return swayed(self.sways, given if self.sways else given[:1]) @ self.coefficients


def swayed(sways: tuple[Sway, ...], given: Array) -> Array:
    """(row, 1 + feature)."""
    parts = (sway.features(given[:, sway.input.column]) for sway in sways)
    return np.column_stack([np.ones(len(given)), *parts])
