"""The model of counts in PyMC."""

import pymc as pm
import pytensor.tensor as pt

from credens.core import Tensor
from credens.models.grid.bases import Basis
from credens.models.grid.coefficient_priors import DiagonalPrior
from credens.models.grid.declaration import Observe, independent_normals, log_softmax


def declare(B: Basis, prior: DiagonalPrior, multinomial: Observe, dim: str) -> Tensor:
    """Returns the values' log probabilities."""
    # The size of the curve's cosine terms, and of a typical value's departure from the curve.
    magnitude, departure = prior.hyperparameters.declare()

    # B holds the trend's terms, the cosines, and then an indicator of each value.
    coefficients = independent_normals(prior.variances([magnitude, departure], pt), None, dim)
    pm.Deterministic("coefficients", coefficients, dims=dim)

    log_mass = pm.Deterministic("log_mass", log_softmax(B.declare(coefficients)), dims="cell")
    multinomial(log_mass)
    return log_mass
