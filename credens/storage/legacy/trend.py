"""The default conditional density in files of format 1."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from credens.core import Array
from credens.data.grids.mesh import Axis
from credens.distributions.base import Distribution
from credens.distributions.bsplines import PenalisedSplines
from credens.distributions.conditional import FromJoint, Sliced
from credens.models.logistic_gp.model import LogisticGP
from credens.transforms import Transform


@dataclass(frozen=True)
class LocationScale(LogisticGP, saved_as="default"):
    """The logistic GP, for a response that had first been standardised by a smooth trend."""

    refits = False
    sees_rows = False
    retired = "LogisticGP(), as the default of an earlier release"


@dataclass(frozen=True, eq=False)
class SplineSurface:
    """A sum of a spline in each covariate and, with two, a spline in both. Inputs lie in [0, 1]."""

    ndim: int
    knots: tuple[int, int]
    order: int

    def design(self, inputs: Array) -> Array:
        single, joint = (PenalisedSplines(count, 3, self.order) for count in self.knots)
        columns = [np.ones((len(inputs), 1)), *(self._extended(single, x) for x in inputs.T)]
        for x, y in combinations(inputs.T, 2):
            product = self._extended(joint, x)[:, :, None] * self._extended(joint, y)[:, None]
            columns.append(product.reshape(len(inputs), -1))
        return np.hstack(columns)

    def _extended(self, splines: PenalisedSplines, x: Array) -> Array:
        """Without the constant. Outside [0, 1], second-order splines go on along a line."""
        inside = x.clip(0, 1)
        columns = splines.at(inside)[:, 1:]
        if self.order > 1:
            start, _, _, stop = values = splines.at(np.array([0, 0.1, 0.9, 1]))[:, 1:]
            slopes = np.where(x[:, None] < 0, values[1] - start, stop - values[2]) / 0.1
            columns += (x - inside).clip(-1, 1)[:, None] * slopes
        return columns


@dataclass(frozen=True, eq=False)
class SplineTrend:
    """A fitted surface, with draws (draw, coefficient) of how far off it may be."""

    surface: SplineSurface
    coefficients: Array
    errors: Array

    def mean(self, inputs: Array) -> Array:
        return self.surface.design(inputs) @ self.coefficients

    def draws(self, inputs: Array) -> Array:
        return (self.coefficients + self.errors) @ self.surface.design(inputs).T


@dataclass(frozen=True, eq=False)
class Shifted(FromJoint):
    """link(y) = location(x) + scale(x) × residual, with the residual's density given x."""

    residual: Sliced
    link: Transform
    axes: tuple[Axis, ...]
    location: SplineTrend
    log_scale: SplineTrend

    def __post_init__(self) -> None:
        object.__setattr__(self, "joint", self.residual.joint)

    @property
    def n_draws(self) -> int:
        return self.residual.n_draws

    def logpdf(self, points: Array) -> Array:
        values, log_slope = np.empty((self.n_draws, len(points))), self._free(points[:, -1])[1]
        for sharing, joint, rows, log_scale in self._by_trend(points):
            values[sharing] = joint.logpdf(rows) - log_scale
        covariates = self.residual.joint.marginal(tuple(range(len(self.axes))))
        return values + log_slope - covariates.logpdf(points[:, :-1])

    def cdf(self, points: Array) -> Array:
        values = np.empty((self.n_draws, len(points)))
        for sharing, joint, rows, _ in self._by_trend(points):
            values[sharing] = joint.cdf(rows)
        return self._within_bounds(values, points[:, -1])

    def _by_trend(self, points: Array) -> Iterator[tuple[Array, Distribution, Array, Array]]:
        """For each draw of the trend: the draws that share it, the residuals, and the log scale."""
        given, free = points[:, :-1], self._free(points[:, -1])[0]
        inputs = unit_inputs(self.axes, given)
        pairs = zip(self.location.draws(inputs), self.log_scale.draws(inputs), strict=True)
        for k, (location, log_scale) in enumerate(list(pairs)[: self.n_draws]):
            sharing = np.arange(k, self.n_draws, len(self.location.errors))
            rows = np.column_stack([given, (free - location) * np.exp(-log_scale)])
            yield sharing, self.residual.joint.take(sharing), rows, log_scale

    def ppf(self, levels: Array, given: Array) -> Array:
        inputs = unit_inputs(self.axes, given)
        sharing = np.arange(self.n_draws) % len(self.location.errors)
        location, log_scale = (
            curve.draws(inputs)[sharing] for curve in (self.location, self.log_scale)
        )
        return self.link.inverse(location + np.exp(log_scale) * self.residual.ppf(levels, given))

    def mean_logpdf(self, points: Array) -> Array:
        rows, log_slope = self._standardised(points)
        return self.residual.mean_logpdf(rows) + log_slope

    def mean_cdf(self, points: Array) -> Array:
        values = self.residual.mean_cdf(self._standardised(points)[0])
        return self._within_bounds(values, points[:, -1])

    def mean_ppf(self, levels: Array, given: Array) -> Array:
        inputs = unit_inputs(self.axes, given)
        spread = np.exp(self.log_scale.mean(inputs)) * self.residual.mean_ppf(levels, given)
        return self.link.inverse(self.location.mean(inputs) + spread)

    def over(self, joint: Distribution) -> "Shifted":
        return replace(self, residual=Sliced(joint))

    def take(self, draws: Array) -> "Shifted":
        location, log_scale = (
            replace(curve, errors=curve.errors[draws % len(curve.errors)])
            for curve in (self.location, self.log_scale)
        )
        residual = self.residual.take(draws)
        return replace(self, residual=residual, location=location, log_scale=log_scale)

    def _within_bounds(self, cdf: Array, y: Array) -> Array:
        return np.where(self.link.bounds.contains(y), cdf, y > self.link.bounds.lower)

    def _free(self, y: Array) -> tuple[Array, Array]:
        """The linked response and its log Jacobian, which is −inf outside the bounds."""
        y = self.link.bounds.inside(y)
        within = self.link.bounds.contains(y)
        y = np.where(within, y, self.link.inverse(np.zeros(1)))
        return self.link.forward(y), np.where(within, self.link.log_slope(y), -np.inf)

    def _standardised(self, points: Array) -> tuple[Array, Array]:
        given, (free, log_slope) = points[:, :-1], self._free(points[:, -1])
        inputs = unit_inputs(self.axes, given)
        log_scale = self.log_scale.mean(inputs)
        residual = (free - self.location.mean(inputs)) * np.exp(-log_scale)
        return np.column_stack([given, residual]), log_slope - log_scale


def unit_inputs(axes: tuple[Axis, ...], given: Array) -> Array:
    return np.column_stack([a.position(x) / a.cells for a, x in zip(axes, given.T, strict=True)])
