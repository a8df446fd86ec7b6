"""Each column of a table as latent normal scores, which its cells fix, bound or leave free.

Numbers follow a Tobit model (Tobin, 1958), and labels a multinomial probit (Albert and Chib, 1993).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from credens.core import Array
from credens.transforms import Affine, Candidates, Chain, Power, Transform

# A least or greatest value that this share of the cells have is taken as a censoring point.
PILED = 0.1
# Levels beyond this many, or with fewer rows than this, share one score.
MOST_LEVELS, FEWEST_ROWS = 20, 3
# The powers that are tried, and the log prior odds of each against none.
POWERS, POWER_LOG_ODDS = np.arange(10) / 10, -3.0


class Scores(ABC):
    width = 1

    @abstractmethod
    def start(self, x: Array) -> Array:
        """Scores (row, width) that agree with the cells, with NaN where those are missing."""

    @abstractmethod
    def limits(self, x: Array, scores: Array, k: int) -> tuple[Array, Array, Array]:
        """The rows whose score k is only bounded, given the others, and its two bounds there."""

    @abstractmethod
    def values(self, scores: Array, rng: np.random.Generator) -> Array:
        """Maps (..., width) to cells (...)."""


@dataclass(frozen=True)
class Tobit(Scores):
    """A standardised number, or a power of it, which is censored at an end where values pile up."""

    lower: float
    upper: float
    censored_at: tuple[float, float]  # below and above, or NaN
    transform: Transform
    sd: float
    # Past these scores the inverse is linear, since an exponentiated t variable has no mean.
    curved_between: tuple[float, float]

    @classmethod
    def of(cls, x: Array, *, powers: bool) -> Self:
        x = x[~np.isnan(x)]
        least, most = float(x.min()), float(x.max())
        many = max(PILED * len(x), 5) if len(np.unique(x)) > 11 else np.inf
        low, high = (end if (x == end).sum() >= many else np.nan for end in (least, most))
        lower, upper = _evident_bounds(x)
        bounds = float(np.fmax(lower, low)), float(np.fmin(upper, high))
        free, sd = x[(x != low) & (x != high)], float(np.std(x / (most - least))) * (most - least)
        chains = [Chain((Affine(least, sd),))]
        if powers:
            offset = float(np.quantile(x[x > least] - least, 0.05))
            chains += [
                Chain((Affine(origin, sd), Power(float(power), sign)))
                for origin, sign in ((0.0 if least > 0 else least - offset, 1), (most + offset, -1))
                for power in POWERS
            ]
        log_prior = POWER_LOG_ODDS * (np.arange(len(chains)) > 0)
        best = Candidates(chains, log_prior).best(free, np.ones(len(free)))
        scores = best.forward(x)
        transform = Chain((best, Affine(scores.mean(), scores.std())))
        (first, last), ends = transform.forward(np.array([least, most])), (-np.inf, np.inf)
        if isinstance(last_step := best.steps[-1], Power):
            ends = (-np.inf, last) if last_step.sign > 0 else (first, np.inf)
        return cls(*bounds, (low, high), transform, sd, ends)

    def start(self, x: Array) -> Array:
        return self.transform.forward(x)[:, None]

    def limits(self, x: Array, scores: Array, k: int) -> tuple[Array, Array, Array]:
        rows = np.flatnonzero(np.isin(x, self.censored_at))
        at, low = self.transform.forward(x[rows]), x[rows] == self.censored_at[0]
        return rows, np.where(low, -np.inf, at), np.where(low, at, np.inf)

    def values(self, scores: Array, rng: np.random.Generator) -> Array:
        scores = scores[..., 0].astype(float)
        curved = scores.clip(*self.curved_between)
        values = self.transform.inverse(curved) + self.sd * (scores - curved)
        return values.clip(self.lower, self.upper)


def _evident_bounds(x: Array) -> tuple[float, float]:
    """Bounds from a constant sign, shares and percentages, and a short scale of whole numbers."""
    least, most = float(x.min()), float(x.max())
    if (x == x.round()).all() and most - least <= 10 and len(x) >= 50:
        return least, most
    if least < 0:
        return -np.inf, 0.0 if most <= 0 else np.inf
    return 0.0, next((top for top in (1.0, 100.0) if 0.8 * top < most <= top), np.inf)


@dataclass(frozen=True, eq=False)
class MultinomialProbit(Scores):
    """Each class but the first has a score, and the highest wins if it is above zero."""

    labels: Array  # the distinct values
    classes: Array  # (label,)
    counts: Array  # (label,)

    @classmethod
    def of(cls, x: Array) -> Self:
        labels, counts = np.unique(x[~np.isnan(x)], return_counts=True)
        ranks = np.argsort(np.argsort(-counts, kind="stable"))
        common = max(1, min(MOST_LEVELS - 1, int((counts >= FEWEST_ROWS).sum())))
        # If no label is repeated, as with names, all share one class and there is no score.
        return cls(labels, np.minimum(ranks, common if counts.max() > 1 else 0), counts)

    @property
    def width(self) -> int:  # type: ignore[override]
        return int(self.classes.max())

    def start(self, x: Array) -> Array:
        classes = self._class_of(x)[:, None]
        wins = classes == np.arange(self.width) + 1
        return np.where(classes < 0, np.nan, np.where(wins, 0.8, -0.8))

    def limits(self, x: Array, scores: Array, k: int) -> tuple[Array, Array, Array]:
        classes = self._class_of(x)
        rows = np.flatnonzero(classes >= 0)
        others = np.c_[np.zeros(len(rows)), scores[rows]]
        others[:, k + 1] = -np.inf
        wins, best = classes[rows] == k + 1, others.max(axis=1)
        return rows, np.where(wins, best, -np.inf), np.where(wins, np.inf, best)

    def values(self, scores: Array, rng: np.random.Generator) -> Array:
        winners = np.concatenate([np.zeros((*scores.shape[:-1], 1)), scores], -1).argmax(axis=-1)
        # Labels that share a class are drawn as often as they were seen.
        order = np.argsort(self.classes, kind="stable")
        shares = self.counts / np.bincount(self.classes, self.counts)[self.classes]
        levels = winners + rng.uniform(1e-9, 1 - 1e-9, winners.shape)
        return self.labels[order][np.searchsorted(np.cumsum(shares[order]), levels)]

    def _class_of(self, x: Array) -> Array:
        """−1 for a missing value, and for a label that was never seen."""
        index = np.searchsorted(self.labels, x).clip(max=len(self.labels) - 1)
        return np.where(self.labels[index] == x, self.classes[index], -1)


def scores_for(x: Array, *, labelled: bool) -> Scores:
    few = len(np.unique(x[~np.isnan(x)])) <= 2
    return MultinomialProbit.of(x) if labelled or few else Tobit.of(x, powers=False)
