"""The posterior of the processes, which maps latent points to the data."""

from dataclasses import dataclass

import numpy as np

from credens.core import Array, blocks
from credens.gp.inducing import Nystrom
from credens.models.gplvm.covariance import Evaluated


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
            nystrom = Nystrom.of(features, self.kernel.diagonal(latent[block]))
            mean[block] = features @ self.weights
            variance[block] = nystrom.residual_variance[:, None]
            for g, spread in enumerate(self.spreads):
                projected = features @ spread
                variance[block, g] += np.vecdot(projected, projected)
        return mean, variance[:, self.groups] + self.kernel.noise * self.inflation
