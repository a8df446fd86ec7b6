"""The logistic Gaussian process in PyMC."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.core import Array, Tensor
from credens.models.grid.declaration import Observe, independent_normals, log_softmax
from credens.models.logistic_gp.priors import FullRankPrior, SpectralPrior
from credens.models.logistic_gp.process import POLYNOMIAL_VARIANCE


def declare(
    prior: SpectralPrior | FullRankPrior,
    centring: Array | None,
    multinomial: Observe | None,
    dim: str,
) -> Tensor:
    """Riihimäki and Vehtari (2014), section 2. Returns the cells' log masses."""
    process = prior.process

    # Equation 3: the kernel has a magnitude and length-scales, each with its prior.
    theta = process.hyperparameters.declare()

    # Equation 4: a quadratic with N(0, B) coefficients makes the tails fall.
    H = process.monomials
    B = np.full(H.shape[1], POLYNOMIAL_VARIANCE)

    # Equation 5: the latent function is f ~ N(0, K + H B Hᵀ).
    if isinstance(prior, FullRankPrior):
        K = process.covariance(theta, pt)
        z = pm.Normal("scaled_coefficients", dims=dim)
        f = coefficients = pt.linalg.cholesky(K + (H * B) @ H.T) @ z
    else:
        # HSGP: K is Φ diag(S) Φᵀ, with sines Φ and the spectral density S. The basis is [H Φ].
        S = prior.spectrum(theta, pt)
        coefficients = independent_normals(pt.concatenate([B, S]), centring, dim)
        f = prior.basis().declare(coefficients)

    # Equation 2: the logistic transform turns f into a density.
    log_mass = log_softmax(f, process.mesh.n_slices)

    # Equations 6 and 7: the counts in the cells are multinomial.
    if multinomial is not None:
        pm.Deterministic("coefficients", coefficients, dims=dim)
        multinomial(pm.Deterministic("log_mass", log_mass, dims="cell"))
    return log_mass
