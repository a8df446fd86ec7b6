"""The classical models in PyMC. A kernel density estimate has no likelihood, and so none."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.core import Array, Tensor
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.models.grid.bases import Basis
from credens.models.grid.declaration import Observe, independent_normals, log_softmax
from credens.models.observed.cells import HistogramBins
from credens.models.observed.normals import Normals
from credens.models.observed.outcome import Outcome


@dataclass(frozen=True, eq=False)
class Coin(Outcome):
    def read(self, rows: Observations) -> list[Array]:
        return [rows.values[:, 0]]

    def log_terms(self, read: list[Tensor], *parameters: Tensor) -> Tensor:
        return pm.logp(pm.Bernoulli.dist(*parameters), read[0])

    def draw(self, rows: Observations, rng: np.random.Generator, *parameters: Array) -> Array:
        return 1.0 * (rng.random(rows.values.shape) < parameters[0])


def bernoulli(counts: Array, rows: Observations | None) -> pm.Model:
    with pm.Model() as model:
        p = pm.Beta("p", 1, 1)
        if rows is not None:
            Coin(rows).observe(p)
            pm.Data("counts", counts)
    return model


def histogram(mesh: Mesh, prior_count: float, rows: Observations | None) -> pm.Model:
    with pm.Model(coords={"cell": mesh.labels}) as model:
        mass = pm.Dirichlet("mass", np.full(mesh.size, prior_count), dims="cell")
        if rows is not None:
            HistogramBins(rows, mesh)(pt.log(mass))
    return model


def gaussian(normal: Normals, centre: Array, root: Array, prior_size: float) -> pm.Model:
    """The normal-Wishart prior, about the data's own mean and the root of their covariance."""
    ndim, dims = len(centre), ("column", "other_column")
    with pm.Model(coords=dict.fromkeys(dims, normal.rows.names)) as model:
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

        # The rows are N(mean, covariance).
        inverse = factor @ np.linalg.inv(root)
        normal(pt.zeros(1), pt.concatenate([-inverse @ mean[:, None], inverse], axis=1)[None])
    return model


def log_polynomial(legendre: Basis, variances: Array, multinomial: Observe, dim: str) -> Tensor:
    coefficients = independent_normals(variances, None, dim)
    latent = legendre.declare(pm.Deterministic("coefficients", coefficients, dims=dim))
    multinomial(log_mass := pm.Deterministic("log_mass", log_softmax(latent), dims="cell"))
    return log_mass
