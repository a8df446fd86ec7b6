"""The default conditional density: a grid model for the residuals from a smooth trend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from credens.data.arrays import Array
from credens.data.grid import Grid, lay_mesh
from credens.data.links import Link
from credens.data.mesh import Axis
from credens.data.observations import Variable
from credens.fitting.fit import Fit, Located
from credens.fitting.recipe import Recipe
from credens.fitting.threads import one_thread
from credens.fitting.trend import Curve, fit_trend
from credens.models.logistic_gp import LogisticGP
from credens.models.posteriors.base import Posterior
from credens.models.posteriors.conditional import Conditional, Sliced

# Draws of the trend. Each is shared by several draws of the residuals' density.
TREND_DRAWS = 400
# The trend takes a rounded value at its point. That misleads it once this share of them are this
# many scales wide, as counts are at their bound.
VAGUE_SHARE, VAGUE_WIDTH = 0.03, 3.0


@dataclass(frozen=True)
class LocationScale(LogisticGP):
    """The logistic GP, for a response that has first been standardised by a smooth trend."""

    flatters_loo = True


@dataclass(frozen=True, eq=False)
class Shifted(Conditional):
    """link(y) = location(x) + scale(x) × residual, with the residual's density given x."""

    residual: Sliced
    link: Link
    axes: tuple[Axis, ...]
    location: Curve
    log_scale: Curve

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

    def _by_trend(self, points: Array) -> Iterator[tuple[Array, Posterior, Array, Array]]:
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

    def _within_bounds(self, cdf: Array, y: Array) -> Array:
        return np.where((self.link.lower < y) & (y < self.link.upper), cdf, y > self.link.lower)

    def _free(self, y: Array) -> tuple[Array, Array]:
        """The linked response and its log Jacobian, which is −inf outside the bounds."""
        y = self.link.inside(y)
        within = (self.link.lower < y) & (y < self.link.upper)
        y = np.where(within, y, self.link.inverse(np.zeros(1)))
        return self.link.forward(y), np.where(within, self.link.log_slope(y), -np.inf)

    def _standardised(self, points: Array) -> tuple[Array, Array]:
        given, (free, log_slope) = points[:, :-1], self._free(points[:, -1])
        inputs = unit_inputs(self.axes, given)
        log_scale = self.log_scale.mean(inputs)
        residual = (free - self.location.mean(inputs)) * np.exp(-log_scale)
        return np.column_stack([given, residual]), log_slope - log_scale


def unit_inputs(axes: tuple[Axis, ...], given: Array) -> Array:
    return np.column_stack([a.place(x) / a.cells for a, x in zip(axes, given.T, strict=True)])


def run_on_residuals(recipe: Recipe) -> Fit | None:
    """None if the response has no residuals to speak of, and must be modelled directly."""
    # A circle has no location to shift or scale to divide by.
    if recipe.observations.variables[-1].periodic:
        return None
    if recipe.grid.limits is not None:
        raise ValueError(
            "The default's grid holds residuals, so limits in the data's units mean nothing to it. "
            "Leave them out, or pass model=cr.LogisticGP()."
        )
    observations = recipe.observations.merged()
    given, y = observations.values[:, :-1], observations.values[:, -1]
    axes = lay_mesh(Grid(), observations, (4,) * observations.ndim).axes[:-1]
    link, rng = Link.of(observations), np.random.default_rng([recipe.seed, 1])
    inputs, response = unit_inputs(axes, given), link.forward(link.inside(y))
    lower, upper = extents = observations.extents[..., -1]
    with np.errstate(divide="ignore"):
        ends = np.where(lower == upper, response, link.forward(extents))
    counted = ends if observations.censored else np.stack([response, response])
    with one_thread():
        location, log_scale, residuals = fit_trend(
            inputs, response, counted, observations.weights, TREND_DRAWS, rng
        )
    points = residuals[0]
    if observations.censored:
        points, residuals = _represented(residuals, rng)
        if np.isinf(residuals).all():
            return None
    elif observations.boxes is not None:
        scale = np.exp(log_scale.mean(inputs))
        vague = np.ptp(ends, axis=0) > VAGUE_WIDTH * scale
        if observations.weights @ vague > VAGUE_SHARE * observations.n:
            return None
        # A box keeps its place about its value, in units of the scale there.
        reaches = (link.forward(link.inside(extents)) - response) / scale
        residuals = np.sort(points + reaches, axis=0)
    *covariates, variable = observations.variables
    standardised = replace(
        observations,
        values=np.column_stack([given, points]),
        variables=(*covariates, Variable(f"{variable.name}_residual")),
        boxes=None
        if observations.boxes is None
        else np.stack([np.column_stack([given, end]) for end in residuals]),
    )
    fit = Located.of(replace(recipe, observations=standardised)).fit()
    # The residuals' evidence is not that of the observations.
    fit = replace(fit, recipe=recipe, draws=replace(fit.draws, log_evidence=None))
    return replace(fit, conditional=Shifted(Sliced(fit.posterior), link, axes, location, log_scale))


def _represented(ends: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A typical residual between each pair of ends, and the ends with those far beyond any opened.

    Where the trend has left a censoring limit far behind, the limit would only stretch the grid.
    """
    (lower, upper), (below, through) = ends, ndtr(ends)
    # The grid is laid out by their spread, which the intervals' middles would understate.
    levels = below + (through - below) * rng.random(len(lower))
    typical = ndtri(levels.clip(1e-9, 1 - 1e-9)).clip(lower, upper)
    least, most = min(typical.min(), -3) - 3, max(typical.max(), 3) + 3
    return typical, np.stack(
        [np.where(lower < least, -np.inf, lower), np.where(upper > most, np.inf, upper)]
    )
