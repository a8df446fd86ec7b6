"""The kernels of a kernel density estimate, and their reflections at bounds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from math import ceil, log, pi, sqrt

import numpy as np
from scipy.special import ndtr, ndtri

from credens.core import Array
from credens.data.variable import Variable


@dataclass(frozen=True)
class KernelShape:
    """A symmetric density at unit bandwidth."""

    logpdf: Callable[[Array], Array]
    cdf: Callable[[Array], Array]
    ppf: Callable[[Array], Array]
    sd: float
    reach: float  # beyond which its mass is nil or negligible


def _log_within(u: Array, pdf: Callable[[Array], Array]) -> Array:
    inside = np.abs(u) < 1
    return np.where(inside, np.log(pdf(np.where(inside, u, 0))), -np.inf)


KERNELS = {
    "gaussian": KernelShape(lambda u: -(u**2 + log(2 * pi)) / 2, ndtr, ndtri, 1.0, 7.0),
    "epanechnikov": KernelShape(
        lambda u: _log_within(u, lambda v: 0.75 * (1 - v) * (1 + v)),
        lambda u: (2 + 3 * u.clip(-1, 1) - u.clip(-1, 1) ** 3) / 4,
        lambda q: 2 * np.sin(np.arcsin(2 * q - 1) / 3),
        sqrt(1 / 5),
        1.0,
    ),
    "cosine": KernelShape(
        lambda u: _log_within(u, lambda v: pi / 4 * np.cos(pi * v / 2)),
        lambda u: (1 + np.sin(pi * u.clip(-1, 1) / 2)) / 2,
        lambda q: 2 / pi * np.arcsin(2 * q - 1),
        sqrt(1 - 8 / pi**2),
        1.0,
    ),
}


@dataclass(frozen=True)
class Smoother:
    """A kernel along one axis. Mass beyond a bound is reflected, or on a circle wrapped."""

    kernel: str
    bandwidth: float
    variable: Variable

    @property
    def shape(self) -> KernelShape:
        return KERNELS[self.kernel]

    @cached_property
    def images(self) -> list[tuple[int, float]]:
        """The maps x → sign × x + shift to the points whose density is folded onto x."""
        lower, upper = self.variable.lower, self.variable.upper
        if not np.isfinite([lower, upper]).all():
            return [(1, 0.0), *((-1, 2 * bound) for bound in (lower, upper) if np.isfinite(bound))]
        period = (upper - lower) * (1 if self.variable.periodic else 2)
        turns = ceil(self.shape.reach * self.bandwidth / period)
        shifts = period * np.arange(-turns, turns + 1)
        mirrored = [] if self.variable.periodic else [(-1, 2 * lower + shift) for shift in shifts]
        return [*((1, shift) for shift in shifts), *mirrored]

    def logpdf(self, x: Array, centres: Array) -> Array:
        """(point, centre)."""
        terms = map(self.shape.logpdf, self._image_scores(x, centres))
        log_factor = np.where(self.contains(x), -log(self.bandwidth), -np.inf)
        return reduce(np.logaddexp, terms) + log_factor[:, None]

    def cdf(self, x: Array, centres: Array) -> Array:
        """(point, centre)."""
        ends = np.r_[self.variable.lower, x.clip(self.variable.lower, self.variable.upper)]
        pairs = zip(self.images, self._image_scores(ends, centres), strict=True)
        total = sum((sign * self.shape.cdf(z) for (sign, _), z in pairs), np.zeros(1))
        return total[1:] - total[0]

    def sample(self, centres: Array, rng: np.random.Generator) -> Array:
        x = centres + self.bandwidth * self.shape.ppf(rng.uniform(1e-16, 1, len(centres)))
        folded = x.clip(self.variable.lower, self.variable.upper)
        for sign, shift in self.images:
            folded = np.where(self.contains(image := sign * (x - shift)), image, folded)
        return folded

    def contains(self, x: Array) -> Array:
        return (self.variable.lower <= x) & (x <= self.variable.upper)

    def _image_scores(self, x: Array, centres: Array) -> Iterator[Array]:
        """For each image of x, its distances (point, centre) in bandwidths."""
        far = 1e100 * self.bandwidth
        for sign, shift in self.images:
            yield np.subtract.outer((sign * x + shift).clip(-far, far), centres) / self.bandwidth
