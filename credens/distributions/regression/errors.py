"""The law of the errors: a logistic Gaussian process over cells, each smoothed into a normal bell.

Adding normal noise to such a law only widens its bells. So a location that is known up to a normal
error can be integrated out in closed form, from a density and from the mass of an interval alike.
"""

from dataclasses import dataclass
from math import pi, sqrt
from typing import Self

import numpy as np
from scipy.special import ndtr, softmax

from credens.data.arrays import Array

# The cells lie evenly on an asinh scale, out to about eight standard deviations.
NODES = np.linspace(-2.4, 2.4, 41)
# Beyond them, ever wider bells make a tail like Cauchy's, so that no wild value can sway a fit.
WILD = 10.0 ** np.arange(1, 7)
FARTHEST = 3 * WILD[-1]
# The prior is centred on Student's t with this many degrees of freedom.
DF = 12.0
WAVES, SLOW_WAVES = 24, 6


@dataclass(frozen=True, eq=False)
class Errors:
    """The bells' weights are softmax(`base` + `basis` · shape)."""

    centres: Array
    widths: Array
    base: Array
    basis: Array  # (bell, wave)

    @classmethod
    def normal(cls) -> Self:
        return cls(np.zeros(1), np.ones(1), np.zeros(1), np.empty((1, 0)))

    @classmethod
    def flexible(cls) -> Self:
        centres, spacing = 1.5 * np.sinh(NODES), 1.5 * np.cosh(NODES) * (NODES[1] - NODES[0])
        base = np.log(spacing) - (DF + 1) / 2 * np.log1p(centres**2 / DF)
        waves = np.arange(1, WAVES + 1)
        basis = np.cos(np.pi * np.outer(np.linspace(0, 1, len(NODES)), waves))
        basis *= np.outer(1 + NODES**2 / 2, 1 / np.maximum(waves, 3))
        # What would merely shift or stretch the law is left to the location and the scale.
        pull, roots = centres / (DF + centres**2), np.exp(base / 2)[:, None]
        idle = np.column_stack([np.ones(len(NODES)), pull, pull * centres])
        basis -= idle @ np.linalg.lstsq(roots * idle, roots * basis)[0]
        return cls(
            np.r_[centres, 0 * WILD],
            np.r_[0.75 * spacing, WILD],
            np.r_[base, np.log(1e-3 / WILD)],
            np.vstack([basis, np.tile(basis[[0, -1]].mean(axis=0), (len(WILD), 1))]),
        )

    def weights(self, shape: Array) -> Array:
        """Maps (..., wave) to (..., bell)."""
        return softmax(self.base + shape @ self.basis.T, axis=-1)

    def pdf(self, error: Array, weights: Array, blur: Array | float = 0.0) -> Array:
        """Of the error plus normal noise of variance `blur`. All broadcast, but for the bells."""
        scores, sds = self.scores(error, blur)
        return np.vecdot(weights, bell(scores) / sds)

    def cdf(self, error: Array, weights: Array, blur: Array | float = 0.0) -> Array:
        return np.vecdot(weights, ndtr(self.scores(error, blur)[0])).clip(0, 1)

    def scores(self, error: Array, blur: Array | float) -> tuple[Array, Array]:
        """How many of its standard deviations the error is from each bell, and those."""
        sds = np.sqrt(self.widths**2 + np.asarray(blur)[..., None])
        return (error[..., None] - self.centres) / sds, sds


def bell(scores: Array) -> Array:
    # Underflow is slow, and nothing so small matters.
    return np.exp(-0.5 * np.minimum(scores * scores, 1200)) / sqrt(2 * pi)
