"""A joint density with some of its margins replaced, and its copula kept."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri

from credens.core import Array
from credens.data.variable import Variable
from credens.distributions.base import Distribution
from credens.distributions.quadrature import resample_edges
from credens.distributions.transformed import Transformed
from credens.transforms import Affine, Columnwise, MonotoneCubic
from credens.transforms.splines import pchip

NODES = 400


@dataclass(frozen=True, eq=False)
class CorrectedMargin:
    """One column's own density, and the map from its quantiles to those of the joint's margin."""

    density: Distribution
    values: Array
    images: Array

    @classmethod
    def matching(
        cls, density: Distribution, old: Distribution, variable: Variable, n: float
    ) -> Self:
        """Beyond the levels that n observations reach, the map is linear and keeps the tails."""
        values, others = (resample_edges(d.partition(0), NODES) for d in (density, old))
        levels, known = density.mean_cdf(values[:, None]), old.mean_cdf(others[:, None])
        images = pchip(ndtri(known.clip(1e-14, 1 - 1e-14)), others)(ndtri(levels.clip(0, 1)))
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

    @cached_property
    def transform(self) -> MonotoneCubic:
        return MonotoneCubic(self.values, self.images)


@dataclass(frozen=True, eq=False)
class MarginCorrected(Distribution):
    """The mean is the joint's, through the margins' maps. Along a corrected column, draws vary
    about it as those of the column's univariate fit do, in place of the joint's."""

    joint: Distribution
    margins: tuple[CorrectedMargin | None, ...]

    @property
    def n_draws(self) -> int:
        return self.joint.n_draws

    def logpdf(self, points: Array) -> Array:
        values = self.through_maps.logpdf(points)
        for a, margin in enumerate(self.margins):
            if margin:
                x = points[:, [a]].clip(margin.values[0], margin.values[-1])
                y = margin.transform.forward(x[:, 0])[:, None]
                values += _variation(margin.density, x) - _variation(self.joint.marginal((a,)), y)
        return values

    @cached_property
    def through_maps(self) -> Transformed:
        """The joint's draws alone, without the variation of the univariate fits."""
        maps = (margin.transform if margin else Affine() for margin in self.margins)
        return Transformed(self.joint, Columnwise(tuple(maps)))

    def mean_logpdf(self, points: Array) -> Array:
        return self.through_maps.mean_logpdf(points)

    def cdf(self, points: Array) -> Array:
        if len(self.margins) == 1 and self.margins[0]:
            return self.margins[0].density.cdf(points)
        return self.through_maps.cdf(points)

    def mean_cdf(self, points: Array) -> Array:
        return self.through_maps.mean_cdf(points)

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        return self.through_maps.sample(size, rng)

    def marginal(self, axes: tuple[int, ...]) -> Distribution:
        margins = tuple(self.margins[a] for a in axes)
        joint = self.joint.marginal(axes)
        return MarginCorrected(joint, margins) if any(margins) else joint

    def partition(self, axis: int) -> Array:
        margin = self.margins[axis]
        return margin.density.partition(0) if margin else self.joint.partition(axis)

    def take(self, draws: Array) -> Self:
        margins = (m and replace(m, density=m.density.take(draws)) for m in self.margins)
        return type(self)(self.joint.take(draws), tuple(margins))


def _variation(density: Distribution, points: Array) -> Array:
    distinct, which = np.unique(points[:, 0], return_inverse=True)
    return (density.logpdf(distinct[:, None]) - density.mean_logpdf(distinct[:, None]))[:, which]
