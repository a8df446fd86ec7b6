"""A joint density with some of its margins replaced, and its copula kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from credens.data.arrays import Array
from credens.data.observations import Variable
from credens.distributions.base import Distribution
from credens.distributions.quadrature import resample_edges

NODES = 400


@dataclass(frozen=True, eq=False)
class Margin:
    """One column's own density, and the map from its quantiles to those of the joint's margin."""

    density: Distribution
    values: Array
    images: Array

    @classmethod
    def matching(
        cls, density: Distribution, old: Distribution, variable: Variable, n: float
    ) -> Self:
        """Beyond the reach of n observations, the map is straight, so the old tails stay."""
        values, others = (resample_edges(own.partition(0), NODES) for own in (density, old))
        levels, known = density.mean_cdf(values[:, None]), old.mean_cdf(others[:, None])
        images = _monotone(ndtri(known.clip(1e-14, 1 - 1e-14)), others)(ndtri(levels.clip(0, 1)))
        kept = (np.minimum(levels, 1 - levels) > 0.5 / n) & np.isfinite(images)
        kept &= (values > variable.lower) & (values < variable.upper)
        values, images = values[kept], images[kept]
        rising = np.diff(images, prepend=-np.inf) > 0
        values, images = values[rising], images[rising]
        if np.isfinite(variable.lower):
            values, images = np.r_[variable.lower, values], np.r_[variable.lower, images]
        if np.isfinite(variable.upper):
            values, images = np.r_[values, variable.upper], np.r_[images, variable.upper]
        return cls(density, values, images)

    def forward(self, x: Array) -> Array:
        inside = x.clip(self.values[0], self.values[-1])
        return self._curve(inside).clip(self.images[0], self.images[-1]) + (x - inside)

    def log_slope(self, x: Array) -> Array:
        inside = x.clip(self.values[0], self.values[-1])
        return np.where(x == inside, np.log(np.maximum(self._curve(inside, 1), 1e-12)), 0)

    def inverse(self, y: Array) -> Array:
        inside, x = y.clip(self.images[0], self.images[-1]), resample_edges(self.values, 8 * NODES)
        return np.interp(inside, self._curve(x), x) + (y - inside)

    @cached_property
    def _curve(self) -> Any:
        return _monotone(self.values, self.images)


def _monotone(x: Array, y: Array) -> Any:
    from scipy.interpolate import PchipInterpolator

    rising = np.diff(np.maximum.accumulate(x), prepend=-np.inf) > 0
    return PchipInterpolator(x[rising], y[rising], extrapolate=False)


@dataclass(frozen=True, eq=False)
class Mended(Distribution):
    """The mean is the joint's, through the margins' maps. Along a mended column, draws vary about
    it as that column's own do, in place of the joint's."""

    joint: Distribution
    margins: tuple[Margin | None, ...]

    @property
    def n_draws(self) -> int:
        return self.joint.n_draws

    def logpdf(self, points: Array) -> Array:
        values = self.central_logpdf(points)
        for a, margin in enumerate(self.margins):
            if margin:
                x = points[:, [a]].clip(margin.values[0], margin.values[-1])
                y = margin.forward(x[:, 0])[:, None]
                values += _variation(margin.density, x) - _variation(self.joint.marginal((a,)), y)
        return values

    def central_logpdf(self, points: Array) -> Array:
        """The joint's draws alone, through the maps."""
        return self.joint.logpdf(self._mapped(points)) + self._log_jacobian(points)

    def mean_logpdf(self, points: Array) -> Array:
        return self.joint.mean_logpdf(self._mapped(points)) + self._log_jacobian(points)

    def cdf(self, points: Array) -> Array:
        if len(self.margins) == 1 and self.margins[0]:
            return self.margins[0].density.cdf(points)
        return self.joint.cdf(self._mapped(points))

    def mean_cdf(self, points: Array) -> Array:
        return self.joint.mean_cdf(self._mapped(points))

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        pairs = zip(self.margins, self.joint.sample(size, rng).T, strict=True)
        return np.column_stack([margin.inverse(y) if margin else y for margin, y in pairs])

    def marginal(self, axes: tuple[int, ...]) -> Distribution:
        margins = tuple(self.margins[a] for a in axes)
        joint = self.joint.marginal(axes)
        return Mended(joint, margins) if any(margins) else joint

    def partition(self, axis: int) -> Array:
        margin = self.margins[axis]
        return margin.density.partition(0) if margin else self.joint.partition(axis)

    def take(self, draws: Array) -> Self:
        margins = (m and replace(m, density=m.density.take(draws)) for m in self.margins)
        return type(self)(self.joint.take(draws), tuple(margins))

    def _mapped(self, points: Array) -> Array:
        pairs = zip(self.margins, points.T, strict=True)
        return np.column_stack([margin.forward(x) if margin else x for margin, x in pairs])

    def _log_jacobian(self, points: Array) -> Array:
        pairs = zip(self.margins, points.T, strict=True)
        return sum((margin.log_slope(x) for margin, x in pairs if margin), np.zeros(len(points)))


def _variation(density: Distribution, points: Array) -> Array:
    distinct, which = np.unique(points[:, 0], return_inverse=True)
    return (density.logpdf(distinct[:, None]) - density.mean_logpdf(distinct[:, None]))[:, which]
