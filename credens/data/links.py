"""Maps a bounded variable to the whole line."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import expit, logit

from credens.data.arrays import Array
from credens.data.observations import Observations


@dataclass(frozen=True)
class Link:
    """A log or logit at the bounds, then a shift and a scaling."""

    lower: float = -np.inf
    upper: float = np.inf
    gap: float = 0.0  # a value nearer than this to a bound counts as this near
    centre: float = 0.0
    spread: float = 1.0

    @classmethod
    def of(cls, observations: Observations) -> Self:
        variable, y = observations.variables[-1], observations.values[:, -1]
        distances = np.minimum(y - variable.lower, variable.upper - y)
        link = cls(
            variable.lower,
            variable.upper,
            float(distances[distances > 0].min(initial=np.ptp(y))) / 2,
        )
        free = link.forward(link.inside(y))
        centre = float(np.median(free))
        # A quantile, so that one wild value cannot make all the others look alike.
        deviations = np.abs(free - centre)
        spread = float(np.quantile(deviations[deviations > 0], 0.6, method="lower"))
        return replace(link, centre=centre, spread=spread)

    def inside(self, y: Array) -> Array:
        """Values on a bound, moved just inside it."""
        return np.where(y == self.lower, y + self.gap, np.where(y == self.upper, y - self.gap, y))

    def forward(self, y: Array) -> Array:
        """For values strictly within the bounds."""
        match np.isfinite([self.lower, self.upper]).tolist():
            case [True, True]:
                y = logit((y - self.lower) / (self.upper - self.lower))
            case [True, False]:
                y = np.log(y - self.lower)
            case [False, True]:
                y = -np.log(self.upper - y)
        return (y - self.centre) / self.spread

    def inverse(self, free: Array) -> Array:
        y = self.centre + self.spread * free
        match np.isfinite([self.lower, self.upper]).tolist():
            case [True, True]:
                return self.lower + (self.upper - self.lower) * expit(y)
            case [True, False]:
                return self.lower + np.exp(np.minimum(y, 700))
            case [False, True]:
                return self.upper - np.exp(np.minimum(-y, 700))
        return y

    def log_slope(self, y: Array) -> Array:
        slopes = [1 / d for d in (y - self.lower, self.upper - y) if np.isfinite(d).all()]
        return np.log(sum(slopes) if slopes else np.ones_like(y)) - np.log(self.spread)
