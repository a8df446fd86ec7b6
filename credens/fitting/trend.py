"""A pilot fit of how a response's location and scale change with its covariates."""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from scipy import linalg

from credens.data.arrays import Array
from credens.models.bsplines import PenalisedSplines

# Student's t weighs the residuals, so that a few wild ones do not bend the curves.
DF = 8.0
MAX_ROUNDS = 60
# Knots along one covariate, and along each side of the interaction of two.
LOCATION_KNOTS, SCALE_KNOTS = (40, 9), (12, 4)


@dataclass(frozen=True, eq=False)
class Surface:
    """A sum of a spline in each covariate and, with two, a spline in both. Inputs lie in [0, 1]."""

    ndim: int
    knots: tuple[int, int]
    order: int

    def design(self, inputs: Array) -> Array:
        own, joint = (PenalisedSplines(count, 3, self.order) for count in self.knots)
        columns = [np.ones((len(inputs), 1)), *(self._extended(own, x) for x in inputs.T)]
        for x, y in combinations(inputs.T, 2):
            product = self._extended(joint, x)[:, :, None] * self._extended(joint, y)[:, None]
            columns.append(product.reshape(len(inputs), -1))
        return np.hstack(columns)

    def penalties(self) -> Array:
        """Rows (penalty, coefficient) whose weighted sum is the prior precision."""
        own, joint = (PenalisedSplines(count, 3, self.order).roughness[1:] for count in self.knots)
        parts = [own[None]] * self.ndim
        if self.ndim == 2:
            across, along = np.repeat(joint, len(joint)), np.tile(joint, len(joint))
            parts.append(np.stack([across, along, across + along == 0]))
        return linalg.block_diag(np.zeros((0, 1)), *parts)

    def gentlest(self) -> Array:
        """The columns of the constant, and of each covariate's smoothest spline."""
        own = PenalisedSplines(self.knots[0], 3, self.order).size - 1
        return np.r_[0, 1 + own * np.arange(self.ndim)]

    def _extended(self, splines: PenalisedSplines, x: Array) -> Array:
        """Without the constant. Outside [0, 1], second-order splines go on along a line."""
        inside = x.clip(0, 1)
        columns = splines.at(inside)[:, 1:]
        if self.order > 1:
            start, _, _, stop = values = splines.at(np.array([0, 0.1, 0.9, 1]))[:, 1:]
            slopes = np.where(x[:, None] < 0, values[1] - start, stop - values[2]) / 0.1
            columns += (x - inside).clip(-1, 1)[:, None] * slopes
        return columns


class Smoother:
    """Penalised weighted least squares, whose penalties climb the evidence a step at a time."""

    def __init__(self, surface: Surface, inputs: Array) -> None:
        self.surface, self.design, self.rows = surface, surface.design(inputs), surface.penalties()
        self.penalties = np.ones(len(self.rows))
        self.coefficients = np.zeros(self.design.shape[1])
        self.covariance = np.zeros((len(self.coefficients),) * 2)

    def update(self, targets: Array, weights: Array) -> None:
        weighted = self.design.T * weights
        prior = self.penalties @ self.rows + 1e-6
        factor = linalg.cho_factor(weighted @ self.design + np.diag(prior))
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


@dataclass(frozen=True, eq=False)
class Curve:
    """A fitted surface, with draws (draw, coefficient) of how far off it may be."""

    surface: Surface
    coefficients: Array
    errors: Array

    @classmethod
    def of(
        cls,
        smoother: Smoother,
        weights: Array,
        draws: int,
        rng: np.random.Generator,
    ) -> Self:
        """Errors as smooth as a line are left out: the residuals' own fit would undo them."""
        absorbed = smoother.surface.gentlest()
        noise = rng.standard_normal((draws // 2, len(smoother.coefficients)))
        variances, axes = linalg.eigh(smoother.covariance)
        errors = (np.vstack([noise, -noise]) * np.sqrt(variances.clip(0))) @ axes.T
        root = np.sqrt(weights)[:, None]
        explained = linalg.lstsq(root * smoother.design[:, absorbed], root * smoother.design)[0]
        errors[:, absorbed] -= errors @ explained.T
        return cls(smoother.surface, smoother.coefficients, errors)

    def mean(self, inputs: Array) -> Array:
        return self.surface.design(inputs) @ self.coefficients

    def draws(self, inputs: Array) -> Array:
        return (self.coefficients + self.errors) @ self.surface.design(inputs).T


def fit_trend(
    inputs: Array, response: Array, weights: Array, draws: int, rng: np.random.Generator
) -> tuple[Curve, Curve, Array]:
    """The location, the log scale, and each row's residual had that row been left out.

    `response` should be of about unit spread.
    """
    ndim = inputs.shape[1]
    location = Smoother(Surface(ndim, LOCATION_KNOTS, order=2), inputs)
    log_scale = Smoother(Surface(ndim, SCALE_KNOTS, order=1), inputs)
    log_scale.penalties *= 100
    information = weights * 2 * DF / (DF + 3)
    scale, trust, previous = np.ones(len(response)), np.ones(len(response)), response
    for round_number in range(MAX_ROUNDS):
        precision = trust / scale**2
        location.update(response, weights * precision)
        leverage = np.minimum(location.variance * precision, 0.9)
        residual = (response - location.fitted) / scale
        squared = residual**2 / (1 - leverage)
        trust = (DF + 1) / (DF + squared)
        step = (trust * squared - 1) * (DF + 3) / (2 * DF)
        log_scale.update(log_scale.fitted + step, information)
        previous_scale, scale = scale, np.exp(log_scale.fitted.clip(-9, 9))
        moved = max(
            np.abs((location.fitted - previous) / scale).max(),
            np.abs(scale / previous_scale - 1).max(),
        )
        previous = location.fitted
        if round_number > 5 and moved < 0.003:
            break
    # Leaving a row out inflates its residual by its leverage, and moves the scale away from it.
    pull = np.minimum(log_scale.variance * information / weights, 0.5)
    left_out = (
        (response - location.fitted) / (1 - leverage) / (scale * np.exp(-pull / (1 - pull) * step))
    )
    return (
        Curve.of(location, weights / scale**2, draws, rng),
        Curve.of(log_scale, weights, draws, rng),
        left_out,
    )
