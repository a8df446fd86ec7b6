"""The Bayesian P-spline in PyMC."""

import pymc as pm
import pytensor.tensor as pt

from credens.core import Array, Tensor
from credens.models.grid.bases import Basis
from credens.models.grid.declaration import Observe, independent_normals, log_softmax
from credens.models.pspline.penalty import LEAST_PENALTY, DifferencePrior, IntegratedPrior


def declare(
    B: Basis,
    penalty: DifferencePrior | IntegratedPrior,
    centring: Array | None,
    n_slices: int,
    multinomial: Observe | None,
    dim: str,
) -> Tensor:
    """Lambert and Eilers (2006), sections 2 to 4. Returns the cells' log masses.

    B holds the B-splines at the cells' centres, rotated by the eigenvectors of the difference
    penalty P = DᵀD. So P is diagonal, with eigenvalues λ, and φᵀPφ is Σ λ φ².
    """
    if isinstance(penalty, DifferencePrior):
        # Section 2.4: each axis has a precision τ, by default from a mixture of gammas.
        taus = penalty.hyperparameters.declare()

        # Equation 14: the differences of neighbouring coefficients are normal with precision τ.
        pairs = zip(taus, penalty.roughness, strict=True)
        P = sum(pt.maximum(tau, LEAST_PENALTY) * lam for tau, lam in pairs)
        phi = independent_normals(1 / (P + penalty.null_precision), centring, dim)
    else:
        # Equation 9: with τ integrated out, the prior is the mean of one term for each gamma.
        lam = penalty.conditional.roughness[0]
        phi = pm.CustomDist(
            "rotated_coefficients",
            lam,
            logp=lambda phi, _: pt.logsumexp(penalty.terms(phi, pt)[0], axis=-1),
            random=lambda _, rng, size: penalty.draw(rng),
            support_point=lambda phi, *_: pt.full_like(phi, 0.1),
            signature="(k)->(k)",
            class_name="DifferencePenalty",
            dims=dim,
        )
        pm.Deterministic("expected_penalty", penalty.expected_penalty(phi, pt))

    # Equations 1 and 22: the masses are the softmax of η = B φ.
    log_mass = log_softmax(B.declare(phi), n_slices)

    # Equation 2: the counts in the cells are multinomial.
    if multinomial is not None:
        pm.Deterministic("coefficients", phi, dims=dim)
        multinomial(pm.Deterministic("log_mass", log_mass, dims="cell"))
    return log_mass
