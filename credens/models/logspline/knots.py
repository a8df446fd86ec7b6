"""Stepwise knot addition by Rao's score test, and deletion by Wald's (Stone et al., 1997)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from credens.core import Array
from credens.core.arrays import weighted_quantile
from credens.inference.curvature import Mode
from credens.inference.newton import find_mode
from credens.models.grid.bases import MatrixBasis
from credens.models.grid.coefficient_priors import FixedPrior
from credens.models.grid.likelihood import Likelihood
from credens.models.grid.target import GridLogDensity, projected

MIN_KNOTS = 3
# Observations, and cells, that must lie between two knots.
MIN_BETWEEN, MIN_CELLS_BETWEEN = 3, 2.0
# Coefficients are log densities at the knots. This prior only keeps them finite far from data.
VARIANCE = 30.0**2


def search_knots(
    likelihood: Likelihood, points: Array, weights: Array, most: int
) -> Iterator["KnotFit"]:
    """Every model on the way up to `most` knots, and on the way down again."""
    n = weights.sum()
    count = int(np.clip(2.5 * n**0.2, MIN_KNOTS, most))
    # Knots begin closer together, in rank, towards the ends, where the log density curves most.
    levels = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    knots = _thinned(weighted_quantile(points, weights, levels))
    if len(knots) < MIN_KNOTS:
        knots = np.linspace(points.min(), points.max(), MIN_KNOTS)
    candidates = _thinned(weighted_quantile(points, weights, np.linspace(0, 1, 200)))
    ranks = np.cumsum(weights[np.argsort(points)]), np.sort(points)
    yield (fit := KnotFit.at(knots, likelihood))
    while len(fit.knots) < most:
        between = np.subtract.outer(*(np.interp(x, *ranks[::-1]) for x in (candidates, fit.knots)))
        apart = np.abs(np.subtract.outer(candidates, fit.knots)) >= MIN_CELLS_BETWEEN
        free = (apart & (np.abs(between) >= MIN_BETWEEN)).all(axis=1)
        free = candidates[free & (fit.knots[0] < candidates) & (candidates < fit.knots[-1])]
        if not free.size:
            break
        knots = np.sort(np.r_[fit.knots, free[fit.score_statistics(free).argmax()]])
        yield (fit := KnotFit.at(knots, likelihood, fit))
    while len(fit.knots) > MIN_KNOTS:
        knots = np.delete(fit.knots, fit.wald_statistics().argmin())
        yield (fit := KnotFit.at(knots, likelihood, fit))


@dataclass(frozen=True, eq=False)
class KnotFit:
    """The maximum likelihood at fixed knots, which are counted in cells."""

    likelihood: Likelihood
    # A column for each knot but one: one there, and zero at the others.
    spline: "scipy.interpolate.CubicSpline"
    basis: MatrixBasis
    mode: Mode

    @classmethod
    def at(cls, knots: Array, likelihood: Likelihood, near: Self | None = None) -> Self:
        middle, (spline, basis) = len(knots) // 2, natural_splines(knots, len(likelihood.counts))
        density = GridLogDensity(likelihood, basis, nearly_flat(basis).given(np.empty(0)))
        starts = np.zeros((2, basis.size))
        if near is not None:
            values = _extended(near.spline, knots) @ near.mode.position
            starts[1] = np.delete(values - values[middle], middle)
        mode = find_mode(density, starts[np.nanargmax(density.value(starts))])
        return cls(likelihood, spline, basis, mode)

    @property
    def knots(self) -> Array:
        return self.spline.x

    @property
    def log_likelihood(self) -> float:
        return float(self.likelihood.value(self.basis.expand(self.mode.position)))

    def criterion(self, penalty: float) -> float:
        return -2 * self.log_likelihood + penalty * self.basis.size

    def score_statistics(self, candidates: Array) -> Array:
        """Rao's statistic for a new knot at each of these candidates between the outer knots."""
        x = np.arange(len(self.likelihood.counts))[:, None] + 0.5
        first, last = self.knots[[0, -1]]
        share = (last - candidates) / (last - first)
        cubes = [np.maximum(x - knot, 0) ** 3 for knot in (candidates, first, last)]
        new = (cubes[0] - share * cubes[1] - (1 - share) * cubes[2]) / len(x) ** 3
        latent, size = self.basis.expand(self.mode.position), self.basis.size
        both = MatrixBasis(np.hstack([self.basis.matrix, new]))
        score = both.project(self.likelihood.value_and_gradient(latent)[1])
        information = projected(self.likelihood.cells_only().information(latent), both)
        cross = information[:size, size:]
        explained = np.linalg.solve(information[:size, :size] + 1e-9 * np.eye(size), cross)
        unexplained = np.diag(information)[size:] - np.vecdot(cross.T, explained.T)
        return (score[size:] - score[:size] @ explained) ** 2 / np.maximum(unexplained, 1e-18)

    def wald_statistics(self) -> Array:
        """For each knot, how sure it is that the third derivative jumps there."""
        jumps = np.diff(self.spline.c[0], axis=0, prepend=0, append=0)
        return (jumps @ self.mode.position) ** 2 / np.vecdot(jumps @ self.mode.covariance, jumps)


def natural_splines(
    knots: Array, cells: int
) -> tuple["scipy.interpolate.CubicSpline", MatrixBasis]:
    # A constant is lost in normalising, so the middle knot's value is held at zero.
    values = np.delete(np.eye(len(knots)), len(knots) // 2, 1)
    spline = scipy.interpolate.CubicSpline(knots, values, bc_type="natural")
    return spline, MatrixBasis(_extended(spline, np.arange(cells) + 0.5))


def _thinned(points: Array) -> Array:
    """Increasing points, without those too close to the one before."""
    kept = [points[0]]
    for point in points[1:]:
        if point - kept[-1] >= MIN_CELLS_BETWEEN:
            kept.append(point)
    return np.array(kept)


def _extended(spline: "scipy.interpolate.CubicSpline", x: Array) -> Array:
    """The spline, continued along straight lines."""
    inside = x.clip(*spline.x[[0, -1]])
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


def nearly_flat(basis: MatrixBasis) -> FixedPrior:
    return FixedPrior(np.full(basis.size, VARIANCE))
