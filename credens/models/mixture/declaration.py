"""The mixture of normal densities in PyMC."""

from math import log, pi
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.models.grid.declaration import log_softmax, multinomial, weighted_rows
from credens.models.grid.likelihood import Likelihood
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.layout import (
    COEFFICIENT_SD,
    CONCENTRATION,
    DIMS,
    RATE_RATE,
    RATE_SHAPE,
    SHAPE,
)


def declare(mixture: MixtureDensity, coords: dict[str, Any]) -> pm.Model:
    """The hierarchical prior of Richardson and Green (1997), on standardised values."""
    layout, sites, k = mixture.layout, mixture.sites, mixture.layout.components
    with pm.Model(coords=coords) as model:
        weights = pt.ones(1)
        if k > 1:
            weights = pm.Dirichlet("weights", np.full(k, CONCENTRATION), dims="component")

        # In a component, each column is a linear regression on the columns before it.
        coefficients = pm.Normal("coefficients", 0, COEFFICIENT_SD, dims=DIMS["coefficients"])
        placing = np.zeros((len(layout.pairs[0]), layout.ndim, layout.ndim + 1))
        placing[range(len(placing)), *layout.pairs] = 1
        to_residuals = np.eye(layout.ndim, layout.ndim + 1, 1) - pt.tensordot(
            coefficients, placing, 1
        )

        # The residuals' precisions share a rate, so that components borrow each other's scale.
        rate = pm.Gamma("rate", alpha=RATE_SHAPE, beta=RATE_RATE, dims="column")
        tau = pm.Gamma("precisions", alpha=SHAPE, beta=rate, dims=DIMS["precisions"])[..., None]

        # A rounded value is blurred over its box.
        squares = (to_residuals @ sites.design) ** 2 + to_residuals[..., 1:] ** 2 @ sites.blur.T
        normals = ((pt.log(tau) - tau * squares - log(2 * pi)) / 2).sum(axis=1)
        log_density = pt.logsumexp(pt.log(weights)[:, None] + normals, axis=0) + sites.offset

        if isinstance(mixture.likelihood, Likelihood):
            multinomial(log_softmax(log_density), mixture.likelihood)
        else:
            weighted_rows(log_density, mixture.likelihood)
    return model
