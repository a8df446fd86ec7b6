"""Draws of the latent function, carried from the waves of a fit to a wider set."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from credens.core import Array, blocks, distinct_rows
from credens.distributions.masses import normalise
from credens.models.grid.bases import Basis
from credens.models.logistic_gp.priors import SpectralPrior

# Each draw is followed with this many times the precision that the data have.
CLOSENESS = 100.0
# A wave whose prior variance, times that precision, is below this keeps its draw from the prior.
UNSEEN = 0.01


def carried(
    basis: Basis,
    positions: Array,
    hypers: Array,
    wide: SpectralPrior,
    n: float,
    rng: np.random.Generator,
) -> Array:
    """Coefficients from the wide prior, given that they make nearly the same latent function."""
    mesh, leading, whole = wide.process.mesh, len(wide.process.powers), wide.basis()
    masses = normalise(basis.expand(positions.mean(axis=0)), mesh.n_slices) / mesh.n_slices
    precision = CLOSENESS * n * (masses + 1 / mesh.size)
    distinct, which = distinct_rows(hypers)
    variances = wide.variances_at(distinct)
    seen = variances * precision.sum() > UNSEEN
    seen[:, : leading + 1] = True
    active = np.flatnonzero(seen.any(axis=0))
    narrow = replace(wide, waves=wide.waves[active[leading:] - leading]).basis()
    gram = narrow.gram(precision)

    # Matheron's rule: draw from the prior, and then correct by the misfit.
    coefficients = rng.standard_normal((len(positions), whole.size)) * np.sqrt(variances)[which]
    pulls = np.empty((len(positions), len(active)))
    for block in blocks(len(positions), mesh.size):
        misfit = basis.expand(positions[block].astype(float)) - whole.expand(coefficients[block])
        pulls[block] = narrow.project(precision * misfit)
    for k in range(len(distinct)):
        draws, own = np.flatnonzero(which == k)[:, None], np.flatnonzero(seen[k, active])
        sd = np.sqrt(variances[k, active[own]])
        scaled = gram[np.ix_(own, own)] * np.outer(sd, sd)
        # The ridge keeps rounding from making the matrix indefinite when the data are many.
        factor = linalg.cho_factor(scaled + np.diag(1 + 1e-13 * np.diag(scaled)))
        coefficients[draws, active[own]] += (
            sd * linalg.cho_solve(factor, (sd * pulls[draws, own]).T).T
        )
    return coefficients
