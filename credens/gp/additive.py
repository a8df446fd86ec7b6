"""A kernel over a table of covariates: a main effect of each, plus Matérn terms in all of them.

    k(x, x') = c + Σₑ vₑ kₑ(x, x') + Σₜ sₜ Matérnₜ(r²),    r² = Σₑ |xₑ − x'ₑ|² / ℓₜₑ²

Here e runs over the encodings. Each kₑ is an inner product of features, or 1 where codes are equal.
The Matérn terms carry the interactions. Each has a length-scale ℓ for every covariate, which is
automatic relevance determination (Neal, 1996). Unequal codes are √2 apart, like one-hot vectors.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from credens.core import Array, Tensor, blocks
from credens.gp.correlations import matern
from credens.gp.encoding import Encoded, Encoder

INTERCEPT_VARIANCE = 4.0
# The order ν of the smooth Matérn term, and of the rough one.
ORDERS = (2.5, 1.5)
# Added to squared distances, so that their root has a derivative where two rows coincide.
LEAST_SQUARED_DISTANCE = 1e-10
# The share by which variances are raised before a covariance matrix is factorised.
JITTER = 1e-10


def matern_term(term: int, squared: Tensor, xp: Any = np) -> tuple[Tensor, Tensor]:
    """That term's correlation, and its derivative in the squared distance."""
    return matern(xp.abs(squared) + LEAST_SQUARED_DISTANCE, ORDERS[term], xp)


@dataclass(frozen=True, eq=False)
class AdditiveKernel:
    """A hyperparameter of zero leaves its term out."""

    encoder: Encoder
    main_variances: Array  # (encoding,): v
    matern_variances: Array  # (term,): s
    inverse_squared_scales: Array  # (term, encoding): 1 / ℓ²

    def __call__(self, left: Encoded, right: Encoded) -> Array:
        """(left, right)."""
        matrix = np.empty((len(left), len(right)))
        # Small blocks keep the many passes over them within the processor's cache.
        for rows in blocks(len(left), len(right), 2**15):
            matrix[rows] = self.main_effects(left[rows], right)
            for term, variance in enumerate(self.matern_variances):
                squared = self.squared_distances(term, left[rows], right)
                matrix[rows] += variance * matern_term(term, squared)[0]
        return matrix

    def diagonal(self, rows: Encoded) -> Array:
        constant = self.main_variances[self.encoder.of_code].sum() + self.matern_variances.sum()
        varying = rows.features**2 @ self.main_variances[self.encoder.of_feature]
        return INTERCEPT_VARIANCE + constant + varying

    def main_effects(self, left: Encoded, right: Encoded) -> Array:
        """With the intercept."""
        matrix = (left.features * self.main_variances[self.encoder.of_feature]) @ right.features.T
        matrix += INTERCEPT_VARIANCE
        for k, variance in enumerate(self.main_variances[self.encoder.of_code]):
            if variance:
                matrix += variance * (left.codes[:, k, None] == right.codes[:, k])
        return matrix

    def squared_distances(self, term: int, left: Encoded, right: Encoded) -> Array:
        inverse_scales = np.sqrt(self.inverse_squared_scales[term, self.encoder.of_coordinate])
        a, b = left.coordinates * inverse_scales, right.coordinates * inverse_scales
        squared = (
            np.column_stack([-2 * a, np.vecdot(a, a), np.ones(len(a))])
            @ np.column_stack([b, np.ones(len(b)), np.vecdot(b, b)]).T
        )
        for k, weight in enumerate(self.inverse_squared_scales[term, self.encoder.of_code]):
            if weight:
                squared += 2 * weight * (left.codes[:, k, None] != right.codes[:, k])
        return squared
