"""Moves draws of the latent function to a larger HSGP basis, by pathwise conditioning.

That is Matheron's rule, as in Wilson et al. (2020).
"""

from dataclasses import replace

import numpy as np
from scipy import linalg

from credens.core import Array, blocks, distinct_rows
from credens.distributions.masses import normalise
from credens.models.grid.bases import Basis
from credens.models.logistic_gp.priors import SpectralPrior

# Each draw is conditioned on as if observed with this many times the data's precision.
PRECISION_RATIO = 100.0
# A coefficient whose prior variance, times that precision, is below this keeps its prior draw.
NEGLIGIBLE = 0.01


def conditioned(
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
    precision = PRECISION_RATIO * n * (masses + 1 / mesh.size)
    distinct, which = distinct_rows(hypers)
    variances = wide.variances_at(distinct)
    informed = variances * precision.sum() > NEGLIGIBLE
    informed[:, : leading + 1] = True
    active = np.flatnonzero(informed.any(axis=0))
    narrow = replace(wide, functions=wide.functions[active[leading:] - leading]).basis()
    gram = narrow.gram(precision)

    # Draw from the prior, and then add the posterior mean given that draw's misfit.
    coefficients = rng.standard_normal((len(positions), whole.size)) * np.sqrt(variances)[which]
    projected = np.empty((len(positions), len(active)))
    for block in blocks(len(positions), mesh.size):
        misfit = basis.expand(positions[block].astype(float)) - whole.expand(coefficients[block])
        projected[block] = narrow.project(precision * misfit)
    for k in range(len(distinct)):
        draws, kept = np.flatnonzero(which == k)[:, None], np.flatnonzero(informed[k, active])
        sd = np.sqrt(variances[k, active[kept]])
        scaled = gram[np.ix_(kept, kept)] * np.outer(sd, sd)
        # The ridge keeps rounding from making the matrix indefinite when the data are many.
        factor = linalg.cho_factor(scaled + np.diag(1 + 1e-13 * np.diag(scaled)))
        solved = linalg.cho_solve(factor, (sd * projected[draws, kept]).T).T
        coefficients[draws, active[kept]] += sd * solved
    return coefficients
