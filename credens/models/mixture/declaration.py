"""The mixture of normal densities in PyMC."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import LogTransform

from credens.core import Tensor
from credens.models.grid.declaration import Observe, log_softmax
from credens.models.mixture import layout as prior
from credens.models.mixture.layout import DIMS, Layout
from credens.models.mixture.nodes import Nodes
from credens.models.observed.normals import log_mixture

# Adds the observed variable, given the components' log weights and whitening matrices.
type Mixed = Callable[[Tensor, Tensor], None]


def declare(
    layout: Layout, mixture: Mixed, log_labellings: float, coords: dict[str, Any]
) -> pm.Model:
    """The hierarchical prior of Richardson and Green (1997), on standardised values."""
    k = layout.components
    with pm.Model(coords=coords) as model:
        weights = pt.ones(1)
        if k > 1:
            weights = pm.Dirichlet("weights", np.full(k, prior.CONCENTRATION), dims="component")

        # In a component, each column is a linear regression on the columns before it.
        coefficients = pm.Normal("coefficients", 0, prior.COEFFICIENT_SD, dims=DIMS["coefficients"])
        scatter = np.zeros((len(layout.pairs[0]), layout.ndim, layout.ndim + 1))
        scatter[range(len(scatter)), *layout.pairs] = 1
        regressions = pt.tensordot(coefficients, scatter, 1)
        to_residuals = np.eye(layout.ndim, layout.ndim + 1, 1) - regressions

        # The residuals' precisions share a rate, so that components borrow each other's scale.
        log = RelabelledLog(log_labellings / layout.ndim)
        hyperprior = prior.RATE_SHAPE, prior.RATE_RATE
        rate = pm.Gamma("rate", *hyperprior, dims="column", default_transform=log)
        tau = pm.Gamma("precisions", prior.SHAPE, rate, dims=DIMS["precisions"])[..., None]

        # Each row picks a component by the weights, and has normal residuals in it.
        mixture(pt.log(weights), pt.sqrt(tau) * to_residuals)
    return model


def at_nodes(nodes: Nodes, observe: Observe, *, cells: bool) -> Mixed:
    """A mixture that is seen only at fixed nodes. If they are cells, it stops at their edge."""

    def mixture(log_weights: Tensor, whitening: Tensor) -> None:
        latent = log_mixture(log_weights, whitening, nodes.points, nodes.added_variance)
        latent += nodes.offset
        observe(log_softmax(latent) if cells else latent)

    return mixture


class RelabelledLog(LogTransform):  # type: ignore[misc]
    """Label switching: a chain visits one of k! equal modes, so log k! is added to its density.

    As a log Jacobian, it is in neither the prior nor the likelihood, which ArviZ reads.
    """

    def __init__(self, constant: float) -> None:
        self.constant = constant

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return value + self.constant
