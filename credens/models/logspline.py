"""Logspline densities, with knots added and deleted by BIC (Stone et al., 1997)."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import log
from typing import Any, Self

import numpy as np
from scipy.interpolate import CubicSpline

from credens.data.arrays import Array, require_count, require_positive, weighted_quantile
from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.models.bases import MatrixBasis
from credens.models.coefficient_priors import FixedPrior
from credens.models.grid_target import GridLogDensity, GridTarget, mesh_for, projected
from credens.models.likelihood import Likelihood
from credens.models.model import Model
from credens.models.newton import Mode, find_mode

CELLS = {1: 600}
MIN_KNOTS = 3
# Observations, and cells, that must lie between two knots.
MIN_BETWEEN, MIN_CELLS_BETWEEN = 3, 2.0
# Coefficients are log densities at the knots. This prior only keeps those in a gap finite.
VARIANCE = 30.0**2


@dataclass(frozen=True, kw_only=True)
class Logspline(Model):
    """The log density is a natural cubic spline, so it is linear beyond the outer knots.

    One dimension only. Knots are added where the score test is largest, then deleted by Wald's
    test, and the model with the least BIC along the way is kept. Bands come from the Laplace
    approximation at those knots, so they leave out the uncertainty of choosing them. On an asinh
    grid the spline is in the warped coordinate.

    Parameters
    ----------
    max_knots
        Where adding stops. By default 4 n^(1/5), and at most 30.
    penalty
        What each free coefficient adds to −2 log likelihood. By default log n, which is BIC.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density(cr.datasets.load("faithful")["waiting"], model=cr.Logspline())
    >>> sorted(fit.parameters)
    ['bic', 'knots', 'log_likelihood']
    """

    max_knots: int | None = None
    penalty: float | None = None

    honours = ("bounds", "censored")
    has_evidence = False
    flatters_loo = True

    def __post_init__(self) -> None:
        if self.max_knots is not None:
            require_count("max_knots", self.max_knots, MIN_KNOTS)
        if self.penalty is not None:
            require_positive("penalty", self.penalty)

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> GridTarget:
        mesh, n = mesh_for(self, observations, grid, CELLS), observations.n
        likelihood = Likelihood.of(observations, mesh)
        most = self.max_knots or int(np.clip(min(4 * n**0.2, n / 4), MIN_KNOTS, 30))
        penalty = self.penalty or log(n)
        path = _search(
            likelihood, mesh.axes[0].place(observations.values[:, 0]), observations.weights, most
        )
        best = min(path, key=lambda fit: fit.criterion(penalty))
        return LogsplineTarget(
            mesh,
            likelihood,
            best.basis,
            _flat(best.basis),
            knots=best.knots,
            estimate=best.mode.position,
        )


@dataclass(frozen=True, eq=False)
class KnotFit:
    """The maximum likelihood at fixed knots, which are counted in cells."""

    likelihood: Likelihood
    spline: CubicSpline  # a column for each knot but one: one there, and zero at the others
    basis: MatrixBasis
    mode: Mode

    @classmethod
    def at(cls, knots: Array, likelihood: Likelihood, near: Self | None = None) -> Self:
        # A constant is lost in normalising, so the middle knot's value is held at zero.
        anchor = len(knots) // 2
        spline = CubicSpline(knots, np.delete(np.eye(len(knots)), anchor, 1), bc_type="natural")
        basis = MatrixBasis(_extended(spline, np.arange(len(likelihood.counts)) + 0.5))
        density = GridLogDensity(likelihood, basis, _flat(basis).given(np.empty(0)))
        starts = np.zeros((2, basis.size))
        if near is not None:
            heights = _extended(near.spline, knots) @ near.mode.position
            starts[1] = np.delete(heights - heights[anchor], anchor)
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
        """Rao's statistic for a new knot at each of these places between the outer knots."""
        x, (first, last) = (
            np.arange(len(self.likelihood.counts))[:, None] + 0.5,
            self.knots[[0, -1]],
        )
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


@dataclass(frozen=True, eq=False, kw_only=True)
class LogsplineTarget(GridTarget):
    knots: Array  # in cells
    estimate: Array

    @property
    def start(self) -> Array:
        return self.estimate

    def parameters(self, positions: Array, hypers: Array) -> dict[str, Any]:
        value = float(self.likelihood.value(self.basis.expand(self.estimate)))
        bic = -2 * value + self.basis.size * log(self.likelihood.totals.sum())
        return {"knots": self.mesh.axes[0].value(self.knots), "log_likelihood": value, "bic": bic}


def _search(likelihood: Likelihood, places: Array, weights: Array, most: int) -> Iterator[KnotFit]:
    """Every model on the way up to `most` knots, and on the way down again."""
    n = weights.sum()
    count = int(np.clip(2.5 * n**0.2, MIN_KNOTS, most))
    # Knots begin closer together, in rank, towards the ends, where the log density bends most.
    levels = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    knots = _thinned(weighted_quantile(places, weights, levels))
    if len(knots) < MIN_KNOTS:
        knots = np.linspace(places.min(), places.max(), MIN_KNOTS)
    candidates = _thinned(weighted_quantile(places, weights, np.linspace(0, 1, 200)))
    ranks = np.cumsum(weights[np.argsort(places)]), np.sort(places)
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


def _thinned(places: Array) -> Array:
    """Increasing places, without those too close to the one before."""
    kept = [places[0]]
    for place in places[1:]:
        if place - kept[-1] >= MIN_CELLS_BETWEEN:
            kept.append(place)
    return np.array(kept)


def _extended(spline: CubicSpline, x: Array) -> Array:
    """The spline, continued along straight lines."""
    inside = x.clip(*spline.x[[0, -1]])
    return spline(inside) + (x - inside)[:, None] * spline(inside, 1)


def _flat(basis: MatrixBasis) -> FixedPrior:
    return FixedPrior(np.full(basis.size, VARIANCE))
