"""The covariance of a field over the covariates: each input's own effect, and their interplay."""

from dataclasses import dataclass

import numpy as np

from credens.data.arrays import Array, Tensor, blocks
from credens.distributions.regression.inputs import Encoded, Inputs

INTERCEPT_VARIANCE = 4.0
# Added to squared distances, so that a root has a derivative where two rows coincide.
NEAR = 1e-10
# The share by which variances are raised before a covariance matrix is factorised.
JITTER = 1e-10


def matern(squared: Tensor, order: int, xp: Tensor = np) -> tuple[Tensor, Tensor]:
    """The Matérn correlation of smoothness `order` / 2, and its slope in the squared distance."""
    r = xp.sqrt(order * (xp.abs(squared) + NEAR))
    decay = xp.exp(-r)
    if order == 1:
        return decay, -0.5 * decay / r * (r > 1e-4)
    first = decay + r * decay
    if order == 3:
        return first, -1.5 * decay
    return first + r * r * decay / 3, -5 / 6 * first


# The smoothness of each joint term.
ORDERS = (5, 3)


@dataclass(frozen=True, eq=False)
class Kernel:
    """A variance or a sharpness of zero leaves its term out."""

    inputs: Inputs
    variances: Array  # (input,): of each one's own effect
    joint_variances: Array  # (joint term,)
    sharpness: Array  # (joint term, input): one over the squared length-scale

    def __call__(self, left: Encoded, right: Encoded) -> Array:
        """(left, right)."""
        matrix = np.empty((len(left), len(right)))
        # Small blocks keep the many passes over them within the processor's cache.
        for rows in blocks(len(left), len(right), 2**15):
            matrix[rows] = self.own_effects(left[rows], right)
            for term, variance in enumerate(self.joint_variances):
                squared = self.squared_distances(term, left[rows], right)
                matrix[rows] += variance * matern(squared, ORDERS[term])[0]
        return matrix

    def diagonal(self, rows: Encoded) -> Array:
        steady = self.variances[self.inputs.of_code].sum() + self.joint_variances.sum()
        varying = rows.features**2 @ self.variances[self.inputs.of_feature]
        return INTERCEPT_VARIANCE + steady + varying

    def own_effects(self, left: Encoded, right: Encoded) -> Array:
        matrix = (left.features * self.variances[self.inputs.of_feature]) @ right.features.T
        matrix += INTERCEPT_VARIANCE
        for k, variance in enumerate(self.variances[self.inputs.of_code]):
            if variance:
                matrix += variance * (left.codes[:, k, None] == right.codes[:, k])
        return matrix

    def squared_distances(self, term: int, left: Encoded, right: Encoded) -> Array:
        roots = np.sqrt(self.sharpness[term, self.inputs.of_place])
        a, b = left.places * roots, right.places * roots
        squared = (
            np.column_stack([-2 * a, np.vecdot(a, a), np.ones(len(a))])
            @ np.column_stack([b, np.ones(len(b)), np.vecdot(b, b)]).T
        )
        for k, sharpness in enumerate(self.sharpness[term, self.inputs.of_code]):
            if sharpness:
                squared += 2 * sharpness * (left.codes[:, k, None] != right.codes[:, k])
        return squared
