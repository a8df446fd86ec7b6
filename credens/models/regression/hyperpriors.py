"""Log-normal priors for the hyperparameters of a field's kernel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.data.arrays import Array
from credens.distributions.regression.inputs import Inputs
from credens.distributions.regression.kernel import Kernel

# The typical variance of each kind of effect, for a field of unit variance with one input, and the
# standard deviation of its logarithm. More inputs share that variance.
OWN = {
    "line": (0.3, 2.0),
    "log": (0.3, 2.0),
    "curve": (0.02, 2.5),
    "cycle": (0.1, 2.5),
    "levels": (0.1, 2.0),
    "gaps": (0.03, 2.0),
    "repeats": (0.003, 3.0),
}
# The same for the variance and the sharpness of the smooth joint term, and of the rough one.
JOINT = ((0.2, 2.0), (0.01, 2.5))
SHARPNESS = ((0.3, 2.0), (1.0, 2.0))
# The search stays within this many nats of the priors' centres.
REACH = 20.0


@dataclass(frozen=True, eq=False)
class Hyperprior:
    """Over the logs of own variances, joint variances, sharpnesses, and last the noise's factor."""

    inputs: Inputs
    centres: Array
    sds: Array
    free: Array  # which are in use. The others are zero, and have no place in a vector of them.

    @classmethod
    def of(cls, inputs: Inputs, variance: float, joint_terms: int) -> Self:
        """For a field whose variance over the rows is expected to be about `variance`."""
        count = max(inputs.measured.sum(), 1)
        # Categories alone have no distance that their own effects do not cover.
        joint_terms *= bool(len(inputs.of_place) or count > 1)
        pairs = [(variance * OWN[own.role][0] / count, OWN[own.role][1]) for own in inputs.each]
        pairs += [(variance * typical, sd) for typical, sd in JOINT[:joint_terms]]
        for typical, sd in SHARPNESS[:joint_terms]:
            pairs += [(typical / count, sd)] * len(inputs.each)
        typical, sds = np.array([*pairs, (1.0, 5.0)]).T
        own = np.ones(len(inputs.each) + joint_terms, dtype=bool)
        free = np.r_[own, np.tile(inputs.measured, joint_terms), True]
        return cls(inputs, np.log(typical), sds, free)

    @property
    def start(self) -> Array:
        return self.centres[self.free]

    @property
    def precision(self) -> Array:
        return self.sds[self.free] ** -2

    @property
    def limits(self) -> tuple[Array, Array]:
        return self.start - REACH, self.start + REACH

    def log_density(self, hyper: Array) -> tuple[float, Array]:
        """Up to a constant, with its gradient."""
        gradient = (self.start - hyper) * self.precision
        return float(gradient @ (hyper - self.start)) / 2, gradient

    def parts(self, whole: Array) -> tuple[Array, Array, Array]:
        """An array like `free`, as a kernel's own variances, joint variances and sharpness."""
        count = len(self.inputs.each)
        terms = (len(self.free) - 1 - count) // (1 + count)
        own, joint, sharpness = np.split(whole[:-1], [count, count + terms])
        return own, joint, sharpness.reshape(terms, count)

    def kernel(self, hyper: Array) -> Kernel:
        whole = np.zeros(len(self.free))
        whole[self.free] = np.exp(hyper)
        return Kernel(self.inputs, *self.parts(whole))

    def without(self, dropped: Array) -> Self:
        """The same, less those of the free hyperparameters."""
        free = self.free.copy()
        free[self.free] = ~dropped
        return replace(self, free=free)
