"""A conditional density: scale(y) = location(x) + exp(log scale(x)) × error."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr

from credens.data.arrays import Array, blocks, distinct_rows
from credens.distributions.conditional import Conditional
from credens.distributions.regression.errors import Errors
from credens.distributions.regression.fields import Field, ShapeField, swayed
from credens.distributions.regression.law import NODES, Law, Response

# Far from the data a field may be anything, but its exponential must stay a number.
LOG_SCALES = (-30.0, 12.0)


@dataclass(frozen=True, eq=False)
class Regressed(Conditional):
    response: Response
    errors: Errors
    location: Field
    log_scale: Field
    shape: ShapeField
    leans: Array  # (2, wave): the shift and the change of log scale that each wave amounts to
    chances: tuple[Field, ...]  # the probit of each atom, given that no earlier one is recorded
    blurred: bool = False  # whether the location's unresolved part is integrated out, or drawn

    @property
    def n_draws(self) -> int:
        return len(self.location.coefficients)

    def logpdf(self, points: Array) -> Array:
        return self._each(Law.logpdf, points[:, -1], points[:, :-1], mean=False)

    def cdf(self, points: Array) -> Array:
        return self._each(Law.cdf, points[:, -1], points[:, :-1], mean=False)

    def ppf(self, levels: Array, given: Array) -> Array:
        return replace(self, blurred=False)._each(Law.ppf, levels, given, mean=False)

    def mean_logpdf(self, points: Array) -> Array:
        return self._each(Law.logpdf, points[:, -1], points[:, :-1], mean=True)

    def mean_cdf(self, points: Array) -> Array:
        return self._each(Law.cdf, points[:, -1], points[:, :-1], mean=True)

    def mean_ppf(self, levels: Array, given: Array) -> Array:
        return self._each(Law.ppf, levels, given, mean=True)

    def as_likelihood(self) -> Self:
        return replace(self, blurred=True)

    def take(self, draws: Array) -> Self:
        return replace(
            self,
            location=self.location.take(draws),
            log_scale=self.log_scale.take(draws),
            shape=replace(self.shape, coefficients=self.shape.coefficients[draws]),
            chances=tuple(field.take(draws) for field in self.chances),
        )

    def draws_at(self, given: Array) -> Law:
        if self.blurred:
            (location, blur), (log_scale, _) = self.location.at(given), self.log_scale.at(given)
            probits = [x / np.sqrt(1 + left) for x, left in (f.at(given) for f in self.chances)]
        else:
            location, log_scale = self.location.sampled(given), self.log_scale.sampled(given)
            blur, probits = np.zeros((1, 1)), [field.sampled(given) for field in self.chances]
        scale, weights = (
            np.exp(log_scale.clip(*LOG_SCALES)),
            self.errors.weights(self.shape.at(given)),
        )
        blur = blur / scale**2 if self.blurred else blur
        return Law(self.response, self.errors, location, scale, blur, weights, _masses(probits))

    def mean_at(self, given: Array) -> Law:
        """The mean shape, with normal errors of location and log scale that match the draws'."""
        features, mean = swayed(self.shape.sways, given), self.shape.coefficients.mean(axis=0)
        shift, stretch = np.moveaxis((self.shape.coefficients - mean) @ self.leans.T, -1, 0)
        log_scale, spread = _moments(self.log_scale, given, stretch @ features.T)
        typical = np.exp(log_scale.clip(*LOG_SCALES))
        location, variance = _moments(self.location, given, typical * (shift @ features.T))
        scale = np.exp((log_scale + NODES[:, None] * np.sqrt(spread)).clip(*LOG_SCALES))
        moments = (_moments(field, given, 0.0) for field in self.chances)
        masses = _masses([centre[None] / np.sqrt(1 + own) for centre, own in moments])
        weights = self.errors.weights(features @ mean)[None]
        parts = location[None], scale, variance / scale**2, weights, masses
        return Law(self.response, self.errors, *parts, mixed=True)

    def _each(
        self, ask: Callable[[Law, Array], Array], values: Array, given: Array, mean: bool
    ) -> Array:
        """The fields are found once for each distinct row of covariates."""
        places, place = distinct_rows(given)
        found = np.empty(len(given) if mean else (self.n_draws, len(given)))
        width = len(self.errors.base) * (len(NODES) if mean else self.n_draws)
        for block in blocks(len(places), width if self.shape.sways else self.n_draws, 2**20):
            law = (self.mean_at if mean else self.draws_at)(places[block])
            rows = np.flatnonzero((block.start <= place) & (place < block.stop))
            for own in (rows[part] for part in blocks(len(rows), width, 2**19)):
                found[..., own] = ask(law.rows(place[own] - block.start), values[..., own])
        return found


def _moments(field: Field, given: Array, extra: Array | float) -> tuple[Array, Array]:
    values, unresolved = field.at(given)
    return values.mean(axis=0), (values + extra).var(axis=0) + unresolved.mean(axis=0)


def _masses(probits: list[Array]) -> Array:
    if not probits:
        return np.empty((1, 1, 0))
    chances = ndtr(np.stack(probits, axis=-1))
    return chances * np.cumulative_prod(1 - chances, axis=-1, include_initial=True)[..., :-1]
