"""A pilot fit of how a response's location and scale change with its covariates."""

from math import gamma, pi, sqrt

import numpy as np
from scipy import linalg
from scipy.special import stdtr

from credens.data.arrays import Array
from credens.distributions.shifted import Curve, Surface

# Student's t weighs the residuals, so that a few wild ones do not bend the curves.
DF = 8.0
T_PEAK = gamma((DF + 1) / 2) / gamma(DF / 2) / sqrt(DF * pi)
MAX_ROUNDS = 60
# Scales further apart than these would make the location's equations singular.
LOG_SCALES = np.array([-11.0, 9.0])
# Knots along one covariate, and along each side of the interaction of two.
LOCATION_KNOTS, SCALE_KNOTS = (40, 9), (12, 4)


class Smoother:
    """Penalised weighted least squares, whose penalties climb the evidence a step at a time."""

    def __init__(self, surface: Surface, inputs: Array) -> None:
        self.surface, self.design, self.rows = surface, surface.design(inputs), surface.penalties()
        self.penalties = np.ones(len(self.rows))
        self.coefficients = np.zeros(self.design.shape[1])
        self.covariance = np.zeros((len(self.coefficients),) * 2)

    def update(self, targets: Array, weights: Array) -> None:
        weighted = self.design.T * weights
        gram = weighted @ self.design
        # The ridge outweighs rounding, however unequal the weights.
        prior = self.penalties @ self.rows + 1e-6 + 1e-14 * np.trace(gram)
        factor = linalg.cho_factor(gram + np.diag(prior))
        self.covariance = linalg.cho_solve(factor, np.eye(len(prior)))
        self.coefficients = self.covariance @ (weighted @ targets)
        # The fixed point of Wood and Fasiolo (2017).
        freedom = self.rows @ np.maximum(1 / prior - np.diag(self.covariance), 0)
        change = (freedom + 1e-12) / (self.rows @ self.coefficients**2 + 1e-12)
        self.penalties = np.clip(self.penalties * change.clip(0.05, 20), 1e-5, 1e9)

    @property
    def fitted(self) -> Array:
        return self.design @ self.coefficients

    @property
    def variance(self) -> Array:
        return np.vecdot(self.design @ self.covariance, self.design)

    def curve(self, weights: Array, draws: int, rng: np.random.Generator) -> Curve:
        """Errors as smooth as a line are left out: the residuals' own fit would undo them."""
        absorbed = self.surface.gentlest()
        noise = rng.standard_normal((draws // 2, len(self.coefficients)))
        variances, axes = linalg.eigh(self.covariance)
        errors = (np.vstack([noise, -noise]) * np.sqrt(variances.clip(0))) @ axes.T
        root = np.sqrt(weights)[:, None]
        explained = linalg.lstsq(root * self.design[:, absorbed], root * self.design)[0]
        errors[:, absorbed] -= errors @ explained.T
        return Curve(self.surface, self.coefficients, errors)


def fit_trend(
    inputs: Array,
    response: Array,
    ends: Array,
    weights: Array,
    draws: int,
    rng: np.random.Generator,
) -> tuple[Curve, Curve, Array]:
    """The location, the log scale, and the residuals (2, row) at each row's `ends`.

    `response` should be of about unit spread. A row whose ends differ counts by the mass between
    them, and its response is only where the search starts. Each row's residuals are what they
    would be had it been left out.
    """
    ndim, vague = inputs.shape[1], ends[0] < ends[1]
    location = Smoother(Surface(ndim, LOCATION_KNOTS, order=2), inputs)
    log_scale = Smoother(Surface(ndim, SCALE_KNOTS, order=1), inputs)
    log_scale.penalties *= 100
    scale, sharpness, previous = np.ones(len(response)), np.ones(len(response)), response
    targets, trust = response.copy(), (DF + 1) / (DF + response**2)
    for round_number in range(MAX_ROUNDS):
        precision = trust / scale**2
        location.update(targets, weights * precision)
        leverage = np.minimum(location.variance * precision, 0.9)
        residuals = (ends - location.fitted) / scale
        squared = np.where(vague, 0, residuals[0]) ** 2 / (1 - leverage)
        trust = (DF + 1) / (DF + squared)
        by_log_scale = trust * squared - 1
        slope, trust[vague], by_log_scale[vague] = _interval_slopes(residuals[:, vague])
        targets[vague] = location.fitted[vague] + scale[vague] * slope / trust[vague]
        # As a row's own leverage does for an exact one, this allows for the location's error.
        by_log_scale[vague] += leverage[vague] * slope**2 / trust[vague]
        sharpness[vague] = np.minimum(trust[vague], 1)
        information = sharpness * 2 * DF / (DF + 3)
        step = (by_log_scale / information).clip(-DF, DF)
        log_scale.update((log_scale.fitted + step).clip(*LOG_SCALES), weights * information)
        previous_scale, scale = scale, np.exp(log_scale.fitted.clip(*2 * LOG_SCALES))
        moved = max(
            (np.abs(location.fitted - previous) / scale * sharpness).max(),
            np.abs(scale / previous_scale - 1).max(),
        )
        previous = location.fitted
        if round_number > 5 and moved < 0.003:
            break
    # Leaving a row out inflates its residual by its leverage, and moves the scale away from it.
    pull = np.minimum(log_scale.variance * information, 0.5)
    left_out = ends - location.fitted + (targets - location.fitted) * leverage / (1 - leverage)
    return (
        location.curve(weights * sharpness / scale**2, draws, rng),
        log_scale.curve(weights * sharpness, draws, rng),
        left_out / (scale * np.exp(-pull / (1 - pull) * step)),
    )


def _interval_slopes(ends: Array) -> tuple[Array, Array, Array]:
    """Of the log mass between standardised ends (2, row): its slope in the location, a positive
    stand-in for its curvature there, and its slope in the log scale."""
    # The lower tail keeps more digits, and so does an interval that is not too narrow.
    side = np.where(ends[0] > 0, -1, 1)
    lower, upper = np.sort(side * ends.clip(-1e8, 1e8), axis=0)
    ends = np.stack([np.minimum(lower, upper - 1e-4 * (1 + np.abs(upper))), upper])
    heights = T_PEAK * (1 + ends**2 / DF) ** (-(DF + 1) / 2) / np.diff(stdtr(DF, ends), axis=0)
    slope, by_log_scale, bend = (
        -np.diff(heights * factor, axis=0)[0]
        for factor in (1, ends, -(DF + 1) * ends / (DF + ends**2))
    )
    # Far from the interval the mass is convex, and a step should take the location no further.
    least = np.abs(slope) / (1 + np.maximum(-upper, 0)) + 1e-9
    return side * slope, np.maximum(slope**2 + bend, least), by_log_scale
