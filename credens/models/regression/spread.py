"""The log scale and the shape at each place, as linear functions of one vector of coefficients."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from credens.data.arrays import Array
from credens.distributions.regression.errors import SLOW_WAVES
from credens.distributions.regression.fields import Sway, swayed

# Log-normal priors for the variance of the slow waves' coefficients and of the quick waves': in the
# common shape, and in its change with one column.
COMMON, CHANGING, SD = (1.0, 0.1), (0.1, 0.02), 2.0


def variance_centres(sways: int) -> Array:
    """(1 + sway, 2): the medians of those priors."""
    return np.array([COMMON, *[CHANGING] * sways])


def variance_index(sways: tuple[Sway, ...], waves: int) -> Array:
    """(1 + feature, wave): which of the flattened variances each coefficient has."""
    sizes = [1, *(sway.features(np.zeros(1)).size for sway in sways)]
    return 2 * np.repeat(np.arange(len(sizes)), sizes)[:, None] + (np.arange(waves) >= SLOW_WAVES)


@dataclass(frozen=True, eq=False)
class Spread:
    """The vector holds the log scale's coefficients, then the shape's, feature by feature."""

    offset: float
    scale_features: Array  # (place, coefficient)
    sways: tuple[Sway, ...]
    shape_features: Array  # (place, 1 + feature)
    variances: Array  # (1 + sway, 2)
    waves: int

    def with_sways(self, sways: tuple[Sway, ...], places: Array) -> Self:
        variances = np.vstack([self.variances[:1], variance_centres(len(sways))[1:]])
        return replace(self, sways=sways, shape_features=swayed(sways, places), variances=variances)

    @property
    def prior_variances(self) -> Array:
        own = self.variances.ravel()[variance_index(self.sways, self.waves)]
        return np.r_[np.ones(self.scale_features.shape[1]), own.ravel()]

    def parts(self, vector: Array) -> tuple[Array, Array]:
        """(..., coefficient) and (..., 1 + feature, wave)."""
        scale, shape = np.split(vector, [self.scale_features.shape[1]], axis=-1)
        return scale, shape.reshape(*shape.shape[:-1], self.shape_features.shape[1], self.waves)

    def values(self, vector: Array) -> dict[str, Any]:
        scale, shape = self.parts(vector)
        log_scale = (self.offset + self.scale_features @ scale).clip(-16, 8)
        return {"log_scale": log_scale, "shape": self.shape_features @ shape}

    def pulled(self, scores: Array, places: Array | slice = slice(None)) -> Array:
        """Derivatives (row, 1 + wave) in the values at these places, as ones in the vector."""
        shape = self.shape_features[places, :, None] * scores[:, None, 1:]
        return np.hstack(
            [self.scale_features[places] * scores[:, :1], shape.reshape(len(shape), -1)]
        )

    def gradient(self, scores: Array) -> Array:
        """The sum of `pulled` over all places."""
        shape = self.shape_features.T @ scores[:, 1:]
        return np.r_[scores[:, 0] @ self.scale_features, shape.ravel()]

    def curvature(self, information: Array) -> Array:
        """The same for second derivatives (place, 1 + wave, 1 + wave)."""
        top = self.scale_features.T @ self.pulled(information[:, 0])
        features, count = self.shape_features, self.shape_features.shape[1]
        flat = information[:, 1:, 1:].reshape(len(features), -1)
        # A level's feature is zero at most places.
        used = (np.flatnonzero(x) for x in features.T)
        pairs = [(features[own].T * features[own, j]) @ flat[own] for j, own in enumerate(used)]
        shape = np.reshape(pairs, (count, count, self.waves, self.waves)).transpose(0, 2, 1, 3)
        shape = shape.reshape(count * self.waves, count * self.waves)
        return np.vstack([top, np.hstack([top[:, len(top) :].T, shape])])

    def retuned(self, vector: Array, curvature: Array) -> Self:
        """With the shape's variances a few steps further up the evidence."""
        start, centres = self.scale_features.shape[1], np.log(variance_centres(len(self.sways)))
        index, log_variances = (
            variance_index(self.sways, self.waves).ravel(),
            np.log(self.variances),
        )
        roots = np.sqrt(self.prior_variances)
        factor = linalg.cholesky(
            curvature * roots * roots[:, None] + np.eye(len(roots)), lower=True
        )
        inverse = linalg.lapack.dtrtri(factor[start:, start:], lower=True)[0]
        freedom = np.bincount(index, 1 - np.vecdot(inverse.T, inverse.T)).reshape(-1, 2)
        squares = np.bincount(index, (vector / roots)[start:] ** 2).reshape(-1, 2)
        # MacKay's fixed point, with the prior.
        slope = (squares - freedom) / 2 - (log_variances - centres) / SD**2
        step = slope / ((squares + freedom) / 4 + SD**-2)
        return replace(self, variances=np.exp(log_variances + step))
