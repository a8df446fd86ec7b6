"""The classical models in PyMC. A kernel density estimate has no likelihood, and so none."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.data.arrays import Array, Tensor
from credens.data.observations import Observations
from credens.models.grid.bases import Basis
from credens.models.grid.declaration import (
    independent_normals,
    log_softmax,
    multinomial,
    weighted_rows,
)
from credens.models.grid.likelihood import Likelihood, RowLikelihood


def bernoulli(counts: Array) -> pm.Model:
    with pm.Model() as model:
        coin = pm.Bernoulli.dist(pm.Beta("p", 1, 1))
        weighted_rows(pm.logp(coin, np.arange(2)), RowLikelihood(counts))
    return model


def histogram(counts: Likelihood, prior_count: float) -> pm.Model:
    bins = len(counts.counts)
    with pm.Model(coords={"cell": np.arange(bins)}) as model:
        mass = pm.Dirichlet("mass", np.full(bins, prior_count), dims="cell")
        multinomial(pt.log(mass), counts)
    return model


def gaussian(rows: Observations, centre: Array, root: Array, prior_size: float) -> pm.Model:
    """The normal-Wishart prior, about the data's own mean and the root of their covariance."""
    ndim, dims = rows.ndim, ("column", "other_column")
    with pm.Model(coords=dict.fromkeys(dims, rows.names)) as model:
        # Bartlett's decomposition of a Wishart precision with d + 2 degrees of freedom.
        squares = pm.ChiSquared("squared_diagonal", 3.0 + np.arange(ndim), dims="column")
        factor = pt.diag(pt.sqrt(squares))
        if ndim > 1:
            below = np.tril_indices(ndim, -1)
            factor = factor[below].set(pm.Normal("off_diagonal", shape=len(below[0])))
        chol = root @ pt.linalg.solve_triangular(factor, np.eye(ndim), lower=True)
        pm.Deterministic("covariance", chol @ chol.T, dims=dims)

        offset = pm.Normal("scaled_mean", 0, prior_size**-0.5, dims="column")
        mean = pm.Deterministic("mean", centre + chol @ offset, dims="column")
        normal = pm.MvNormal.dist(mean, chol=chol)
        weighted_rows(pm.logp(normal, rows.values), RowLikelihood(rows.weights))
    return model


def log_polynomial(legendre: Basis, variances: Array, counts: Likelihood, dim: str) -> Tensor:
    coefficients = independent_normals(variances, None, dim)
    latent = legendre.declare(pm.Deterministic("coefficients", coefficients, dims=dim))
    multinomial(log_mass := pm.Deterministic("log_mass", log_softmax(latent), dims="cell"), counts)
    return log_mass
