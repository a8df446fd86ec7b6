"""The full covariance of a few hundred noisy observations, and its derivatives."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import lapack

from credens.core import Array
from credens.gp.additive import JITTER, AdditiveKernel, matern_term
from credens.gp.encoding import Encoded
from credens.gp.inducing import cholesky


@dataclass(frozen=True, eq=False)
class DenseCovariance:
    """C = K + diag(noise)."""

    kernel: AdditiveKernel
    inputs: Encoded
    noise: Array
    materns: list[tuple[Array, Array]]  # each term's correlations, and their derivatives in r²
    factor: Array
    inverse: Array

    @classmethod
    def of(cls, kernel: AdditiveKernel, inputs: Encoded, noise: Array) -> Self:
        matrix, materns = kernel.main_effects(inputs, inputs), []
        for term, variance in enumerate(kernel.matern_variances):
            materns.append(matern_term(term, kernel.squared_distances(term, inputs, inputs)))
            matrix += variance * materns[-1][0]
        np.fill_diagonal(matrix, np.diag(matrix) * (1 + JITTER) + noise)
        factor = cholesky(matrix.T)
        lower = lapack.dpotri(factor, lower=True)[0]
        inverse = lower.T + lower
        np.fill_diagonal(inverse, np.diag(lower))
        return cls(kernel, inputs, noise, materns, factor, np.ascontiguousarray(inverse))

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.diag(self.factor)).sum())

    def derivatives(self, alpha: Array) -> tuple[Array, Array]:
        """D α (input, ·) and tr(C⁻¹ D), for the derivative D of C in each log hyperparameter.

        No D is formed for a number, since there may be hundreds of them.
        """
        kernel, encoder, features = self.kernel, self.kernel.encoder, self.inputs.features
        # Each of these three has the products, and under them a last row of traces.
        by_main = np.zeros((len(alpha) + 1, len(encoder.encodings)))
        by_matern = np.zeros((len(by_main), len(self.materns)))
        by_scale = np.zeros((len(by_main), *kernel.inverse_squared_scales.shape))
        traces = np.vecdot(features.T, features.T @ self.inverse)
        both = np.vstack([features * (alpha @ features), traces])
        np.add.at(by_main.T, encoder.of_feature, both.T)
        x, ones, weighted = self.inputs.coordinates, np.ones((len(alpha), 1)), []
        for term, (correlation, slope) in enumerate(self.materns):
            by_matern[:, term] = np.r_[correlation @ alpha, np.vdot(correlation, self.inverse)]
            # Here Dᵢⱼ = slopeᵢⱼ (xᵢ − xⱼ)². Expanding the square leaves products with 1, x and x².
            moments = slope @ (alpha[:, None] * np.hstack([ones, x, x**2]))
            zeroth, first, second = np.split(moments, [1, 1 + x.shape[1]], axis=1)
            weighted.append(slope * self.inverse)
            sums = weighted[term] @ np.hstack([ones, x])
            traces = 2 * (sums[:, 0] @ x**2 - np.vecdot(x.T, sums[:, 1:].T))
            both = np.vstack([x**2 * zeroth - 2 * x * first + second, traces])
            np.add.at(by_scale[:, term].T, encoder.of_coordinate, both.T)
        for k, codes in zip(encoder.of_code, self.inputs.codes.T, strict=True):
            if kernel.main_variances[k]:
                same = (codes[:, None] == codes).astype(float)
                by_main[:, k] = np.r_[same @ alpha, np.vdot(same, self.inverse)]
            if kernel.inverse_squared_scales[:, k].any():
                apart = (codes[:, None] != codes).astype(float)
                for term, (_, slope) in enumerate(self.materns):
                    trace = np.vdot(apart, weighted[term])
                    by_scale[:, term, k] = 2 * np.r_[(apart * slope) @ alpha, trace]
        # The chain rule, from each hyperparameter to its logarithm.
        by_main, by_matern = by_main * kernel.main_variances, by_matern * kernel.matern_variances
        by_scale *= kernel.inverse_squared_scales * kernel.matern_variances[:, None]
        by_noise = np.r_[self.noise * alpha, self.noise @ np.diag(self.inverse)]
        whole = np.column_stack([by_main, by_matern, by_scale.reshape(len(by_main), -1), by_noise])
        return whole[:-1], whole[-1]
