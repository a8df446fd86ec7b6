"""Fisher scoring for the log scale and the shape, which are linear in one vector of coefficients.

They are fitted to each row's probability under its cavity, so a flexible location does not shrink
the scale. For normal errors that follows the gradient of the evidence.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from credens.core import Array
from credens.distributions.regression.shape import ShapeCovariate, shape_design
from credens.models.regression.cavities import Cavities
from credens.models.regression.shape_prior import LOG_SD, median_variances, variance_index

STEPS = 3
# Scoring stops once the Newton decrement, twice the nats that a step promises, is under this.
TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class ScaleShapeDesign:
    """Its vector holds the log scale's coefficients, then the shape's, feature by feature."""

    offset: float  # of the log scale
    scale_features: Array  # (input, inducing point)
    covariates: tuple[ShapeCovariate, ...]
    shape_features: Array  # (input, feature)
    shape_variances: Array  # (1 + shape covariate, 2)
    basis_size: int

    def with_covariates(self, covariates: tuple[ShapeCovariate, ...], inputs: Array) -> Self:
        variances = np.vstack([self.shape_variances[:1], median_variances(len(covariates))[1:]])
        design = shape_design(covariates, inputs)
        return replace(
            self, covariates=covariates, shape_features=design, shape_variances=variances
        )

    @property
    def prior_variances(self) -> Array:
        of_shape = self.shape_variances.ravel()[variance_index(self.covariates, self.basis_size)]
        return np.r_[np.ones(self.scale_features.shape[1]), of_shape.ravel()]

    def split(self, vector: Array) -> tuple[Array, Array]:
        """(..., inducing point) and (..., feature, basis function)."""
        scale, shape = np.split(vector, [self.scale_features.shape[1]], axis=-1)
        features = self.shape_features.shape[1]
        return scale, shape.reshape(*shape.shape[:-1], features, self.basis_size)

    def values(self, vector: Array) -> dict[str, Any]:
        """At the inputs, under the names that `Cavities` gives them."""
        scale, shape = self.split(vector)
        log_scale = (self.offset + self.scale_features @ scale).clip(-16, 8)
        return {"log_scale": log_scale, "shape": self.shape_features @ shape}

    def in_coefficients(self, scores: Array, inputs: Array | slice = slice(None)) -> Array:
        """The chain rule, from scores (row, 1 + basis function) at these inputs to the vector's."""
        shape = self.shape_features[inputs, :, None] * scores[:, None, 1:]
        scale = self.scale_features[inputs] * scores[:, :1]
        return np.hstack([scale, shape.reshape(len(shape), -1)])

    def gradient(self, scores: Array) -> Array:
        """The sum of `in_coefficients` over all inputs."""
        shape = self.shape_features.T @ scores[:, 1:]
        return np.r_[scores[:, 0] @ self.scale_features, shape.ravel()]

    def curvature(self, information: Array) -> Array:
        """The same for matrices (input, 1 + basis function, 1 + basis function)."""
        top = self.scale_features.T @ self.in_coefficients(information[:, 0])
        features, count, size = self.shape_features, self.shape_features.shape[1], self.basis_size
        flat = information[:, 1:, 1:].reshape(len(features), -1)
        # A level's feature is zero at most inputs.
        nonzero = enumerate(np.flatnonzero(x) for x in features.T)
        pairs = [(features[used].T * features[used, j]) @ flat[used] for j, used in nonzero]
        shape = np.reshape(pairs, (count, count, size, size)).transpose(0, 2, 1, 3)
        shape = shape.reshape(count * size, count * size)
        return np.vstack([top, np.hstack([top[:, len(top) :].T, shape])])

    def with_variances_updated(self, vector: Array, curvature: Array) -> Self:
        """One bounded step of MacKay's (1992) fixed point for the shape's variances."""
        start, sds = self.scale_features.shape[1], np.sqrt(self.prior_variances)
        index = variance_index(self.covariates, self.basis_size).ravel()
        factor = linalg.cholesky(curvature * sds * sds[:, None] + np.eye(len(sds)), lower=True)
        inverse = linalg.lapack.dtrtri(factor[start:, start:], lower=True)[0]
        # The evidence peaks where the whitened coefficients' squares sum to their effective number.
        effective = np.bincount(index, 1 - np.vecdot(inverse.T, inverse.T)).reshape(-1, 2)
        squares = np.bincount(index, (vector / sds)[start:] ** 2).reshape(-1, 2)
        logs, medians = np.log(self.shape_variances), median_variances(len(self.covariates))
        slope = (squares - effective) / 2 - (logs - np.log(medians)) / LOG_SD**2
        step = slope / ((squares + effective) / 4 + LOG_SD**-2)
        return replace(self, shape_variances=np.exp(logs + step))


def fisher_scoring(
    cavities: Cavities, design: ScaleShapeDesign, vector: Array, site_precisions: Array
) -> tuple[Cavities, ScaleShapeDesign, Array]:
    """A few steps from `vector`, with one factorisation and a backtracking line search."""
    rows, information = cavities.rows, cavities.rough_information()[:, 1:, 1:]
    # A larger σ also widens the cavities, so information at fixed cavities is too low for log σ.
    # It is raised by 1 + vτ (v: cavity variance, τ: site precision), to keep steps short.
    information[:, 0, 0] *= rows.mean(1 + cavities.variance * site_precisions)
    curvature = design.curvature(information)
    if design.split(vector)[1].any():
        design = design.with_variances_updated(vector, curvature)
    precision = 1 / design.prior_variances
    factor = linalg.cho_factor(curvature + np.diag(precision), check_finite=False)

    def objective(cavities: Cavities, vector: Array) -> float:
        return float(rows.weights @ cavities.log_probability - precision @ vector**2 / 2)

    for _ in range(STEPS):
        gradient = design.gradient(rows.summed @ cavities.terms.scores[:, 1:]) - precision * vector
        step = linalg.cho_solve(factor, gradient, check_finite=False)
        if gradient @ step < TOLERANCE:
            break
        for length in 0.4 ** np.arange(8):
            trial = replace(cavities, **design.values(vector + length * step))
            if objective(trial, vector + length * step) > objective(cavities, vector):
                # Until the next sweep of EP, the cavities are taken to widen with the scale.
                variance = cavities.variance * (trial.scale / cavities.scale) ** 2
                cavities, vector = replace(trial, variance=variance), vector + length * step
                break
    return cavities, design, vector
