"""Log-normal priors for the hyperparameters of an `AdditiveKernel`."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.core import Array
from credens.gp.additive import AdditiveKernel
from credens.gp.encoding import Effect, Encoder

# The median variance of each main effect, for a process of unit variance with one covariate, and
# the standard deviation of its logarithm. More covariates share that variance.
MAIN_VARIANCES = {
    Effect.LINEAR: (0.3, 2.0),
    Effect.LOG_LINEAR: (0.3, 2.0),
    Effect.SMOOTH: (0.02, 2.5),
    Effect.PERIODIC: (0.1, 2.5),
    Effect.CATEGORICAL: (0.1, 2.0),
    Effect.MISSINGNESS: (0.03, 2.0),
    Effect.RANDOM_INTERCEPT: (0.003, 3.0),
}
# The same for the smooth Matérn term, and for the rough one.
MATERN_VARIANCES = ((0.2, 2.0), (0.01, 2.5))
INVERSE_SQUARED_SCALES = ((0.3, 2.0), (1.0, 2.0))
NOISE_FACTOR = (1.0, 5.0)
# A search keeps each log hyperparameter within this of its prior mean.
MAX_DEVIATION = 20.0


@dataclass(frozen=True, eq=False)
class Hyperprior:
    """Its arrays hold the main variances, the Matérn variances, and the inverse squared
    length-scales. Last comes a factor on the noise's variance, which only `evidence` uses.

    A vector `hyper` holds the logarithms of just those that are `free`. The others are zero.
    """

    encoder: Encoder
    log_medians: Array
    log_sds: Array
    free: Array

    @classmethod
    def of(cls, encoder: Encoder, variance: float, matern_terms: int) -> Self:
        """For a process whose variance over the rows is expected to be about `variance`."""
        count = max(encoder.in_distance.sum(), 1)
        # On one column of categories, a Matérn term would only repeat the main effect.
        matern_terms *= bool(len(encoder.of_coordinate) or count > 1)
        main = [MAIN_VARIANCES[encoding.effect] for encoding in encoder.encodings]
        pairs = [(variance * median / count, sd) for median, sd in main]
        pairs += [(variance * median, sd) for median, sd in MATERN_VARIANCES[:matern_terms]]
        for median, sd in INVERSE_SQUARED_SCALES[:matern_terms]:
            pairs += [(median / count, sd)] * len(main)
        medians, sds = np.array([*pairs, NOISE_FACTOR]).T
        variances = np.ones(len(main) + matern_terms, dtype=bool)
        free = np.r_[variances, np.tile(encoder.in_distance, matern_terms), True]
        return cls(encoder, np.log(medians), sds, free)

    @property
    def mean(self) -> Array:
        return self.log_medians[self.free]

    @property
    def precision(self) -> Array:
        return self.log_sds[self.free] ** -2

    def log_density(self, hyper: Array) -> tuple[float, Array]:
        """Up to a constant, with its gradient."""
        gradient = (self.mean - hyper) * self.precision
        return float(gradient @ (hyper - self.mean)) / 2, gradient

    def split(self, values: Array) -> tuple[Array, Array, Array]:
        """An array like `free`, in the shapes of the kernel's three arrays."""
        count = len(self.encoder.encodings)
        terms = (len(self.free) - 1 - count) // (1 + count)
        main, matern, scales = np.split(values[:-1], [count, count + terms])
        return main, matern, scales.reshape(terms, count)

    def kernel(self, hyper: Array) -> AdditiveKernel:
        """`hyper` may lack its last entry, the noise's factor."""
        values = np.zeros(len(self.free))
        values[np.flatnonzero(self.free)[: len(hyper)]] = np.exp(hyper)
        return AdditiveKernel(self.encoder, *self.split(values))

    def without(self, dropped: Array) -> Self:
        """With these of the free hyperparameters fixed at zero."""
        free = self.free.copy()
        free[self.free] = ~dropped
        return replace(self, free=free)
