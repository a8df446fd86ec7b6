"""Increasing maps that are given at knots, and go on straight beyond them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from credens.core import Array
from credens.transforms.base import Transform

# The cubic is inverted by interpolating between this many points.
INVERSE_POINTS = 3201


@dataclass(frozen=True, eq=False)
class QuadraticSpline(Transform):
    """Its slope is linear between the knots. By default it is the identity."""

    knots: Array = field(default_factory=lambda: np.array([0.0, 1.0]))
    slopes: Array = field(default_factory=lambda: np.ones(2))

    def forward(self, x: Array) -> Array:
        k = (np.searchsorted(self.knots, x) - 1).clip(0)
        slope = np.interp(x, self.knots, self.slopes)
        return self._images[k] + (x - self.knots[k]) * (self.slopes[k] + slope) / 2

    def inverse(self, z: Array) -> Array:
        k = (np.searchsorted(self._images, z) - 1).clip(0)
        # The square of the slope is linear in the image.
        slope = np.sqrt(np.interp(z, self._images, self.slopes**2))
        return self.knots[k] + 2 * (z - self._images[k]) / (self.slopes[k] + slope)

    def log_slope(self, x: Array) -> Array:
        return np.log(np.interp(x, self.knots, self.slopes))

    @cached_property
    def _images(self) -> Array:
        areas = np.diff(self.knots) * (self.slopes[1:] + self.slopes[:-1]) / 2
        return np.cumulative_sum(areas, include_initial=True)


@dataclass(frozen=True, eq=False)
class MonotoneCubic(Transform):
    """The interpolant of Fritsch and Butland (1984), PCHIP. Beyond the knots its slope is 1."""

    knots: Array
    images: Array

    def forward(self, x: Array) -> Array:
        inside = x.clip(self.knots[0], self.knots[-1])
        return self._curve(inside).clip(self.images[0], self.images[-1]) + (x - inside)

    def inverse(self, z: Array) -> Array:
        inside, index = z.clip(self.images[0], self.images[-1]), np.arange(len(self.knots))
        x = np.interp(np.linspace(0, index[-1], INVERSE_POINTS), index, self.knots)
        return np.interp(inside, self._curve(x), x) + (z - inside)

    def log_slope(self, x: Array) -> Array:
        inside = x.clip(self.knots[0], self.knots[-1])
        return np.where(x == inside, np.log(np.maximum(self._curve(inside, 1), 1e-12)), 0)

    @cached_property
    def _curve(self) -> Any:
        return pchip(self.knots, self.images)


def pchip(x: Array, y: Array) -> Any:
    """Through the points at which x rises. It gives NaN beyond them."""
    from scipy.interpolate import PchipInterpolator

    rising = np.diff(np.maximum.accumulate(x), prepend=-np.inf) > 0
    return PchipInterpolator(x[rising], y[rising], extrapolate=False)
