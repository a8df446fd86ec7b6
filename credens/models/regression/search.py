"""Finds a kernel's hyperparameters from noisy normal observations of its field.

The steps are Newton's, with the average information of Gilmour, Thompson and Cullis (1995) for the
curvature. Many rows are split into neighbourhoods, taken as independent given a few rows that all
share. That costs time in proportion to the rows, and still shows the shortest length-scales.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from credens.data.arrays import Array
from credens.distributions.regression.inputs import Encoded
from credens.distributions.regression.kernel import JITTER, ORDERS, Kernel, matern
from credens.models.regression.hyperpriors import Hyperprior

# Rows that are taken all together; and of more, those in a neighbourhood and those shared.
WHOLE, NEIGHBOURHOOD, SHARED = 600, 250, 100
LONGEST_STEP = 2.0
# The search stops once a step gains fewer nats than this.
SETTLED = 0.2


@dataclass(frozen=True, eq=False)
class Readings:
    """The mean reading at each distinct place. There may be several rival sets of readings."""

    means: Array  # (place, rival)
    noise: Array  # (place,): the variance of the mean, up to a common factor
    scatter: Array  # (rival,): the readings' sum of squares about their means, over their variance
    repeats: float  # how many more readings there are than places
    log_odds: Array  # (rival,): what its likelihood is multiplied by

    @classmethod
    def of(
        cls, values: Array, noise: Array, counts: Array, place: Array, log_odds: Array | None = None
    ) -> Self:
        """From values (row, rival), each of which was read `counts` times at its `place`."""
        precision, values = counts / noise, values.reshape(len(noise), -1)
        totals = np.bincount(place, precision)
        means = np.column_stack([np.bincount(place, precision * x) / totals for x in values.T])
        scatter = precision @ (values - means[place]) ** 2
        odds = np.zeros(1) if log_odds is None else log_odds
        return cls(means, 1 / totals, scatter, counts.sum() - len(totals), odds)


@dataclass(frozen=True, eq=False)
class Found:
    """The last hyperparameter is the log of the noise's factor."""

    hyper: Array
    rival: int
    value: float
    gradient: Array
    information: Array  # the readings', without the prior's
    rivals: Array  # (rival,): each one's log evidence here, with the overall scale at its best
    gain: float = 0.0  # over the start of the search


def search(
    prior: Hyperprior,
    start: Array,
    places: Encoded,
    readings: Readings,
    steps: int,
    rng: np.random.Generator,
    rival: int = 0,
) -> Found:
    """Climb the posterior density of the hyperparameters, and take the best rival on the way."""
    parts = _neighbourhoods(prior.kernel(start), places, rng)

    def at(hyper: Array, rival: int) -> Found:
        return _evidence(prior, hyper, places, readings, parts, rival)

    best, damping = at(start, rival), 0.1
    first = best.value
    for _ in range(steps):
        if switched := best.rivals.max() > best.rivals[best.rival] + SETTLED:
            best = at(best.hyper, int(best.rivals.argmax()))
        curvature = best.information + np.diag(prior.precision + damping)
        step = linalg.cho_solve(linalg.cho_factor(curvature), best.gradient)
        if best.gradient @ step < SETTLED and not switched:
            break
        hyper = (best.hyper + LONGEST_STEP * np.tanh(step / LONGEST_STEP)).clip(*prior.limits)
        if (trial := at(hyper, best.rival)).value > best.value:
            best, damping = trial, damping / 3
        else:
            damping = 8 * damping + 0.5
    return replace(best, gain=best.value - first)


def _neighbourhoods(
    kernel: Kernel, places: Encoded, rng: np.random.Generator
) -> list[tuple[Array, int]]:
    """Sets of rows, and how many times the log density of each counts."""
    order = rng.permutation(len(places))
    if len(places) <= WHOLE:
        return [(order, 1)]
    inputs, total = kernel.inputs, kernel.variances.sum() + kernel.joint_variances.sum()
    weights = (kernel.variances + kernel.joint_variances @ kernel.sharpness) / total
    ranks = [np.unique(codes, return_inverse=True)[1] for codes in places.codes.T]
    coordinates = np.column_stack([places.places, *(x / max(x.std(), 1e-9) for x in ranks)])
    coordinates *= np.sqrt(weights[np.r_[inputs.of_place, inputs.of_code]])

    def split(rows: Array, count: int) -> list[Array]:
        if count == 1:
            return [rows]
        widest = coordinates[rows].var(axis=0).argmax()
        rows = rows[np.argsort(coordinates[rows, widest], kind="stable")]
        cut = len(rows) * (count // 2) // count
        return split(rows[:cut], count // 2) + split(rows[cut:], count - count // 2)

    shared, others = order[:SHARED], order[SHARED:]
    parts = split(others, round(len(others) / NEIGHBOURHOOD))
    return [(np.r_[shared, own], 1) for own in parts] + [(shared, 1 - len(parts))]


def _evidence(
    prior: Hyperprior,
    hyper: Array,
    places: Encoded,
    readings: Readings,
    parts: list[tuple[Array, int]],
    rival: int,
) -> Found:
    kernel, factor = prior.kernel(hyper), np.exp(hyper[-1])
    squares, log_determinant = readings.scatter / factor, readings.repeats * hyper[-1]
    gradient, information = np.zeros(len(hyper)), np.zeros((len(hyper),) * 2)
    gradient[-1] = (squares[rival] - readings.repeats) / 2
    information[-1, -1] = (squares[rival] + readings.repeats) / 4
    for rows, times in parts:
        noise, means = factor * readings.noise[rows], readings.means[rows]
        part = _Part.of(kernel, places[rows], noise)
        solved = part.inverse @ means
        squares = squares + times * np.vecdot(means.T, solved.T)
        log_determinant += times * part.log_determinant
        pushes, traces = (own[..., prior.free] for own in part.derivatives(solved[:, rival]))
        gradient += times * (solved[:, rival] @ pushes - traces) / 2
        # Whitened by Cholesky's factor, the first rows of a part are those that all parts share.
        if times > 0:
            white = linalg.solve_triangular(part.factor, pushes, lower=True, check_finite=False)
            white = white[0 if rows is parts[0][0] else SHARED :]
            information += white.T @ white / 2
    count = readings.repeats + len(places)
    value = readings.log_odds[rival] - (squares[rival] + log_determinant) / 2
    rivals = readings.log_odds - count / 2 * np.log(np.maximum(squares, 1e-300))
    log_prior, pull = prior.log_density(hyper)
    return Found(hyper, rival, value + log_prior, gradient + pull, information, rivals)


@dataclass(frozen=True, eq=False)
class _Part:
    """The covariance of some readings, with what its derivatives need."""

    kernel: Kernel
    places: Encoded
    noise: Array
    joint: list[tuple[Array, Array]]
    factor: Array
    inverse: Array

    @classmethod
    def of(cls, kernel: Kernel, places: Encoded, noise: Array) -> Self:
        matrix, joint = kernel.own_effects(places, places), []
        for term, variance in enumerate(kernel.joint_variances):
            joint.append(matern(kernel.squared_distances(term, places, places), ORDERS[term]))
            matrix += variance * joint[-1][0]
        np.fill_diagonal(matrix, np.diag(matrix) * (1 + JITTER) + noise)
        factor = linalg.cholesky(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        half = lapack.dpotri(factor, lower=True)[0]
        inverse = half.T + half
        np.fill_diagonal(inverse, np.diag(half))
        return cls(kernel, places, noise, joint, factor, np.ascontiguousarray(inverse))

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.diag(self.factor)).sum())

    def derivatives(self, solved: Array) -> tuple[Array, Array]:
        """For the derivative D in each log hyperparameter: D · `solved`, and tr(inverse · D)."""
        kernel, inputs, features = self.kernel, self.kernel.inputs, self.places.features
        # The traces go in a last row, under the products.
        own = np.zeros((len(solved) + 1, len(inputs.each)))
        joint = np.zeros((len(own), len(self.joint)))
        sharp = np.zeros((len(own), *kernel.sharpness.shape))
        traces = np.vecdot(features.T, features.T @ self.inverse)
        np.add.at(own.T, inputs.of_feature, np.vstack([features * (solved @ features), traces]).T)
        x, ones, weighted = self.places.places, np.ones((len(solved), 1)), []
        for term, (correlation, slope) in enumerate(self.joint):
            joint[:, term] = np.r_[correlation @ solved, np.vdot(correlation, self.inverse)]
            weighted.append(slope * self.inverse)
            level, first, second = np.split(
                slope @ (solved[:, None] * np.hstack([ones, x, x**2])), [1, 1 + x.shape[1]], axis=1
            )
            sums = weighted[term] @ np.hstack([ones, x])
            traces = 2 * (sums[:, 0] @ x**2 - np.vecdot(x.T, sums[:, 1:].T))
            both = np.vstack([x**2 * level - 2 * x * first + second, traces])
            np.add.at(sharp[:, term].T, inputs.of_place, both.T)
        for k, codes in zip(inputs.of_code, self.places.codes.T, strict=True):
            if kernel.variances[k]:
                same = (codes[:, None] == codes).astype(float)
                own[:, k] = np.r_[same @ solved, np.vdot(same, self.inverse)]
            if kernel.sharpness[:, k].any():
                apart = (codes[:, None] != codes).astype(float)
                for term, (_, slope) in enumerate(self.joint):
                    trace = np.vdot(apart, weighted[term])
                    sharp[:, term, k] = 2 * np.r_[(apart * slope) @ solved, trace]
        sharp *= kernel.sharpness * kernel.joint_variances[:, None]
        noise = np.r_[self.noise * solved, self.noise @ np.diag(self.inverse)]
        columns = own * kernel.variances, joint * kernel.joint_variances
        whole = np.column_stack([*columns, sharp.reshape(len(own), -1), noise])
        return whole[:-1], whole[-1]


def thinned(readings: Readings, kept: Array) -> Readings:
    """Only the places `kept`, with their share of what belongs to all."""
    share = len(kept) / len(readings.noise)
    return replace(
        readings,
        means=readings.means[kept],
        noise=readings.noise[kept],
        scatter=share * readings.scatter,
        repeats=share * readings.repeats,
        log_odds=share * readings.log_odds,
    )
