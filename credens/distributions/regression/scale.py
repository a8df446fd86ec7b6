"""The scale on which a response is modelled: an increasing map from its range onto the line."""

from dataclasses import dataclass, field

import numpy as np

from credens.data.arrays import Array


@dataclass(frozen=True, eq=False)
class Stretch:
    """A map whose slope runs straight from knot to knot, and stays level beyond them."""

    knots: Array = field(default_factory=lambda: np.array([0.0, 1.0]))
    slopes: Array = field(default_factory=lambda: np.ones(2))

    def slope(self, x: Array) -> Array:
        return np.interp(x, self.knots, self.slopes)

    def forward(self, x: Array) -> Array:
        k = (np.searchsorted(self.knots, x) - 1).clip(0)
        return self._images()[k] + (x - self.knots[k]) * (self.slopes[k] + self.slope(x)) / 2

    def inverse(self, z: Array) -> Array:
        images = self._images()
        k = (np.searchsorted(images, z) - 1).clip(0)
        # The square of the slope is linear in the image.
        slope = np.sqrt(np.interp(z, images, self.slopes**2))
        return self.knots[k] + 2 * (z - images[k]) / (self.slopes[k] + slope)

    def _images(self) -> Array:
        areas = np.diff(self.knots) * (self.slopes[1:] + self.slopes[:-1]) / 2
        return np.cumulative_sum(areas, include_initial=True)


@dataclass(frozen=True, eq=False)
class ResponseScale:
    """A power, then soft walls at the bounds, then a stretch, and last a change of units.

    The power is that of Jones and Pewsey (2009): 1 changes nothing, and 0 is a logarithm for values
    above `unit`. A wall bends the scale like a logarithm within `softness` of its bound.
    """

    lower: float = -np.inf
    upper: float = np.inf
    power: float = 1.0
    unit: float = 1.0
    softness: float = 1.0
    stretch: Stretch = field(default_factory=Stretch)
    centre: float = 0.0
    spread: float = 1.0
    gap: float = 0.0  # an exact value on a bound stands for those this near to it

    def inside(self, y: Array) -> Array:
        """Values on a bound, moved just inside it."""
        return y + self.gap / 2 * ((y == self.lower) * 1.0 - (y == self.upper))

    def forward(self, y: Array) -> Array:
        """A value on or beyond a bound goes to infinity."""
        return (self.stretch.forward(self._walled(y)) - self.centre) / self.spread

    def log_slope(self, y: Array) -> Array:
        """For values strictly within the bounds."""
        slope = self.stretch.slope(self._walled(y)) / self.spread
        with np.errstate(over="ignore", divide="ignore"):
            slope = slope * (1 + sum(1 / np.expm1(gap) for gap in self._gaps(self._powered(y))))
        if self.power == 1:
            return np.log(slope)
        bend = np.cosh(self.power * np.arcsinh(y / self.unit)) / np.hypot(y, self.unit)
        return np.log(slope * bend)

    def inverse(self, z: Array) -> Array:
        x = self.stretch.inverse(self.centre + self.spread * z)
        below, above = (np.logaddexp(0, -gap) for gap in self._gaps(x))
        x = x + self.softness * (below - above)
        if self.power != 1:
            x = np.arcsinh(self.power * x) / self.power if self.power else x
            x = self.unit * np.sinh(x.clip(-300, 300))
        return x.clip(self.lower, self.upper)

    def _powered(self, y: Array) -> Array:
        if self.power == 1:
            return y
        x = np.arcsinh(y / self.unit)
        return np.sinh(self.power * x) / self.power if self.power else x

    def _gaps(self, x: Array) -> tuple[Array, Array]:
        """How many times `softness` each value is from the two walls."""
        lower, upper = self._powered(np.array([self.lower, self.upper]))
        x = x.clip(-1e300, 1e300)
        with np.errstate(over="ignore"):
            return (x - lower) / self.softness, (upper - x) / self.softness

    def _walled(self, y: Array) -> Array:
        x = self._powered(y)
        with np.errstate(divide="ignore"):
            below, above = (np.log(-np.expm1(-np.maximum(gap, 0))) for gap in self._gaps(x))
        return x + self.softness * (below - above)
