"""The pieces of PyMC that several models' declarations share."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.core import Array, Tensor
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.models.grid.likelihood import TINY, Likelihood, RowLikelihood
from credens.models.observed.cells import Multinomial

# Adds the observed variable to the current model, given the cells' log masses.
type Observe = Callable[[Tensor], None]


def independent_normals(variances: Tensor, centring: Array | None, dim: str) -> Tensor:
    """N(0, variances), partially non-centred (Papaspiliopoulos, Roberts and Sköld, 2007): the free
    variable is non-centred while a variance is small beside 1 / centring, and centred once it is
    large. Either pure form has a funnel at one end."""
    spread = 1.0 if centring is None else pt.sqrt(1 + variances * centring)
    return pm.Normal("scaled_coefficients", 0, spread, dims=dim) * pt.sqrt(variances) / spread


def log_softmax(latent: Tensor, n_slices: int = 1) -> Tensor:
    """The cells' log masses. With covariates, each slice of the grid sums to one."""
    return pt.special.log_softmax(latent.reshape((n_slices, -1)), axis=-1).ravel()


def multinomial_of(rows: Observations | None, mesh: Mesh, counts: Likelihood) -> Observe:
    """An entry for each row. Our own chains ask for the totals instead, whose cost is fixed."""
    return partial(_totals, counts) if rows is None else Multinomial(rows, mesh)


def _totals(observed: Likelihood, log_masses: Tensor) -> None:
    """The variable `counts`: those of the cells, then those of sets of cells.

    `pm.Multinomial` would truncate fractional counts, and knows nothing of sets.
    """
    if observed.set_weights.size:
        set_masses = observed.sets @ pt.exp(log_masses)
        log_masses = pt.concatenate([log_masses, pt.log(set_masses + TINY)])
    pm.CustomDist(
        "counts",
        log_masses,
        logp=lambda counts, log_masses: (counts * log_masses).sum(axis=-1) + observed.constant,
        random=observed.simulate,
        signature="(c)->(c)",
        class_name="Multinomial",
        observed=np.concatenate([observed.counts, observed.set_weights]),
    )


def weighted_rows(log_densities: Tensor, observed: RowLikelihood) -> None:
    """The variable `counts`: how often each distinct row was seen."""
    pm.CustomDist(
        "counts",
        log_densities,
        logp=lambda counts, terms: (counts * terms).sum(axis=-1) + observed.constant,
        signature="(c)->(c)",
        class_name="WeightedRows",
        observed=observed.counts,
    )
