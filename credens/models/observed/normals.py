"""Observations that come from a mixture of normal densities, or from one."""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, pi

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.core import Array, Tensor
from credens.data.observations import Observations
from credens.models.observed.outcome import Outcome


def log_mixture(log_weights: Tensor, whitening: Tensor, points: Tensor, added: Tensor) -> Tensor:
    """The log density at points (row, axis), each term averaged over the `added` variances.

    The matrices (component, axis, 1 + axis) take [1, x] to standard normal scores.
    """
    shift, slopes = whitening[..., :1], whitening[..., 1:]
    squares = (shift + slopes @ points.T) ** 2 + slopes**2 @ added.T
    log_peaks = pt.log(pt.diagonal(slopes, axis1=1, axis2=2))[..., None] - log(2 * pi) / 2
    return pt.logsumexp(log_weights[:, None] + (log_peaks - squares / 2).sum(axis=1), axis=0)


@dataclass(frozen=True, eq=False)
class Normals(Outcome):
    # From rows to their points on the mixture's scale, added variances, and their log Jacobians.
    forward: Callable[[Observations], list[Array]]
    inverse: Callable[[Array], Array]

    def __call__(self, log_weights: Tensor, whitening: Tensor) -> None:
        self.observe(log_weights, whitening)
        pm.Data("counts", self.rows.merged().weights)

    def read(self, rows: Observations) -> list[Array]:
        return self.forward(rows)

    def log_terms(self, read: list[Tensor], *parameters: Tensor) -> Tensor:
        points, variances, log_jacobians = read
        return log_mixture(parameters[0], parameters[1], points, variances) + log_jacobians

    def draw(self, rows: Observations, rng: np.random.Generator, *parameters: Array) -> Array:
        log_weights, whitening = parameters
        chosen = rng.choice(len(log_weights), len(rows.values), p=np.exp(log_weights))
        scores = rng.standard_normal(rows.values.shape) - whitening[chosen, :, 0]
        return self.inverse(np.matvec(np.linalg.inv(whitening[..., 1:])[chosen], scores))
