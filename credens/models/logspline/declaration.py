"""The logspline in PyMC, at its chosen knots."""

import pymc as pm

from credens.core import Tensor
from credens.models.grid.bases import Basis
from credens.models.grid.declaration import Observe, log_softmax
from credens.models.logspline.knots import VARIANCE


def declare(splines: Basis, multinomial: Observe, dim: str) -> Tensor:
    """Stone et al. (1997). Returns the cells' log masses."""
    # The log density at each knot, relative to the middle one, has a nearly flat prior.
    beta = VARIANCE**0.5 * pm.Normal("scaled_coefficients", dims=dim)
    pm.Deterministic("coefficients", beta, dims=dim)

    # Between the knots it is a natural cubic spline, and beyond them a line.
    log_mass = pm.Deterministic("log_mass", log_softmax(splines.declare(beta)), dims="cell")
    multinomial(log_mass)
    return log_mass
