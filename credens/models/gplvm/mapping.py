"""The posterior of the processes, which maps latent points to the data."""

from dataclasses import dataclass

import numpy as np

from credens.core import Array, blocks
from credens.gp.inducing import Nystrom
from credens.models.gplvm.covariance import Evaluated


@dataclass(frozen=True, eq=False)
class GPMapping:
    """With features v = whitening @ k(Z, x), a column's process has mean v · weights and variance
    k(x, x) − |v|² + |v @ factor|², with the factor of its group. An exact fit's Z is its points."""

    kernel: Evaluated
    inducing: Array  # Z: (inducing point, component)
    whitening: Array  # (feature, inducing point)
    weights: Array  # (feature, column)
    factors: list[Array]  # each (feature, ·)
    groups: Array  # (column,)
    inflation: float = 1.0  # of the noise's variance

    def predict(self, latent: Array) -> tuple[Array, Array]:
        """Means and variances (point, column), white noise included."""
        mean = np.empty((len(latent), len(self.groups)))
        variance = np.empty((len(latent), len(self.factors)))
        for block in blocks(len(latent), len(self.inducing), 2**19):
            features = self.kernel.between(latent[block], self.inducing) @ self.whitening.T
            nystrom = Nystrom.of(features, self.kernel.diagonal(latent[block]))
            mean[block] = features @ self.weights
            variance[block] = nystrom.residual_variance[:, None]
            for g, factor in enumerate(self.factors):
                projected = features @ factor
                variance[block, g] += np.vecdot(projected, projected)
        return mean, variance[:, self.groups] + self.kernel.noise * self.inflation
