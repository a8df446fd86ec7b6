"""The posterior of the processes, which maps latent points to the data."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from credens.data.arrays import Array, blocks
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.problem import JITTER


@dataclass(frozen=True, eq=False)
class Mapping:
    """With features v = whitening @ k(anchors, x), a column's process has mean v · weights and
    variance k(x, x) − |v|² + |v @ spread|², with the spread of its group."""

    kernel: Evaluated
    anchors: Array  # (anchor, component)
    whitening: Array  # (anchor, anchor)
    weights: Array  # (anchor, column)
    spreads: list[Array]  # each (anchor, ·)
    groups: Array  # (column,)
    inflation: float = 1.0  # of the noise's variance

    def predict(self, latent: Array) -> tuple[Array, Array]:
        """Means and variances (point, column), white noise included."""
        mean, variance = (
            np.empty((len(latent), len(self.groups))),
            np.empty((len(latent), len(self.spreads))),
        )
        for block in blocks(len(latent), len(self.anchors), 2**19):
            features = self.kernel.between(latent[block], self.anchors) @ self.whitening.T
            mean[block] = features @ self.weights
            unexplained = self.kernel.diagonal(latent[block]) - np.vecdot(features, features)
            variance[block] = np.maximum(unexplained, 0)[:, None]
            for g, spread in enumerate(self.spreads):
                projected = features @ spread
                variance[block, g] += np.vecdot(projected, projected)
        return mean, variance[:, self.groups] + self.kernel.noise * self.inflation


def inverse_root(matrix: Array, jitter: float = 0.0) -> Array:
    """L⁻¹ for the lower Cholesky factor L, with more jitter for as long as rounding demands it."""
    size = np.diag(matrix).mean()
    for share in jitter, *(10 * JITTER * 10.0 ** np.arange(7)):
        factor, failed = lapack.dpotrf(
            matrix + share * size * np.eye(len(matrix)) if share else matrix, lower=True
        )
        if not failed:
            return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    raise ValueError("The kernel's matrix is not finite. Check its fixed hyperparameters.")
