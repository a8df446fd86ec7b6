"""One normal density, with its conjugate posterior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import log, pi
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from scipy.special import multigammaln

from credens.core import Array, require_choice
from credens.data.grids.grid import Grid
from credens.data.observations import Observations
from credens.distributions.base import Distribution
from credens.distributions.normals import NormalMixtures
from credens.distributions.transformed import Transformed
from credens.inference.target import Named
from credens.models.model import ClosedForm, Model, Record
from credens.transforms import Affine, Columnwise
from credens.transforms.refinement import refined_warps

if TYPE_CHECKING:
    import pymc as pm

# The prior on the mean is worth this many observations.
PRIOR_SIZE = 0.1
# Numbers in all draws together.
MAX_NUMBERS = 2**24


@dataclass(frozen=True, kw_only=True)
class Gaussian(Model):
    """A normal density, in any number of dimensions.

    `parameters` holds the maximum-likelihood `mean` and `covariance`, with divisor n; in one
    dimension they are scalars, called `mean`, `variance` and `sd`. Bands come from the conjugate
    posterior under a weak normal-Wishart prior that is centred on those values.

    Parameters
    ----------
    margins
        "learned" first transforms each column, as `GaussianMixture` does, and then honours bounds.
        `parameters` are on the transformed scale.

    Examples
    --------
    >>> import credens as cr
    >>> cr.density([1.5, 2.25, 4.0, 8.25], model=cr.Gaussian()).parameters["mean"]
    4.0
    """

    margins: Literal["fixed", "learned"] = "fixed"

    methods = ("exact",)

    def __post_init__(self) -> None:
        require_choice("margins", self.margins, ("fixed", "learned"))

    @property
    def honours(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("atoms", "bounds") if self.margins == "learned" else ("atoms",)

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> ClosedForm:
        margins, cost = _learned(observations) if self.margins == "learned" else (None, 0.0)
        observations, log_jacobian = _transformed(observations, margins)
        mean, sd = observations.mean_and_sd()
        scores = (observations.values - mean) / sd
        correlation = (scores.T * observations.weights) @ scores / observations.n
        if observations.provenance.binned:
            steps = np.array([variable.resolution or 0 for variable in observations.variables])
            within = observations.weights @ observations.box_variances() / observations.n
            correlation += np.diag(np.maximum(within - steps**2 / 12, 0) / sd**2)
        root = sd[:, None] * np.linalg.cholesky(correlation)
        return NormalWishart(observations, mean, root, margins, log_jacobian, cost)

    def restore(self, observations: Observations, record: Record) -> ClosedForm:
        margins = record.get("margins")
        rows, log_jacobian = _transformed(observations.merged(), margins)
        return NormalWishart(rows, record["mean"], record["root"], margins, log_jacobian)


def _learned(observations: Observations) -> tuple[Columnwise, float]:
    links, points = observations.links(), observations.values
    variances = observations.box_variances() * np.exp(2 * links.log_slope(points))
    warps, penalty = refined_warps(links.forward(points), variances, observations.weights[None])
    return links.then(warps), penalty


def _transformed(rows: Observations, margins: Columnwise | None) -> tuple[Observations, float]:
    """The rows on the margins' scale, and the log Jacobian of getting there."""
    if margins is None:
        return rows, 0.0
    log_jacobian = float(rows.weights @ margins.log_slope(rows.values).sum(axis=1))
    moved = replace(rows, values=margins.forward(rows.values), boxes=None)
    return moved.with_provenance(binned=False), log_jacobian


@dataclass(frozen=True, eq=False)
class NormalWishart(ClosedForm):
    """In coordinates where the data have zero mean and unit covariance, the precision's prior is
    Wishart(d + 2, I). A position holds a mean, then the Cholesky factor of a covariance."""

    observations: Observations
    mean: Array
    root: Array
    margins: Columnwise | None = None  # what has transformed the observations
    log_jacobian: float = 0.0
    occam_penalty: float = 0.0

    @property
    def ndim(self) -> int:
        return len(self.mean)

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        ndim, n = self.ndim, self.observations.n
        size = int(np.clip(MAX_NUMBERS // ndim**2, 100, size))
        # Bartlett's decomposition, with the axes reversed so that the inverse is lower triangular.
        factors = np.tril(rng.standard_normal((size, ndim, ndim)), -1)
        squares = rng.chisquare(3.0 + np.arange(ndim) + n, (size, ndim))
        factors[:, range(ndim), range(ndim)] = np.sqrt(squares)
        roots = self.root @ np.tril(np.linalg.inv(factors)) * np.sqrt(n + 1)
        errors = (roots @ rng.standard_normal((size, ndim, 1)))[..., 0] / np.sqrt(n + PRIOR_SIZE)
        return np.hstack([self.mean + errors, roots.reshape(size, -1)])

    @property
    def log_evidence(self) -> float:
        ndim, n = self.ndim, self.observations.n
        return float(
            multigammaln((ndim + 2 + n) / 2, ndim)
            - multigammaln((ndim + 2) / 2, ndim)
            - ndim / 2 * ((ndim + 2 + n) * log(n + 1) + n * log(pi) + log(1 + n / PRIOR_SIZE))
            - n * np.log(np.diag(self.root)).sum()
            + self.log_jacobian
        )

    def posterior(self, positions: Array) -> Distribution:
        means, roots = self._split(positions)
        normals = NormalMixtures(np.zeros((len(means), 1)), means[:, None], roots[:, None])
        return normals if self.margins is None else Transformed(normals, self.margins)

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        if self.ndim == 1:
            sd = self.root.item()
            return {"mean": self.mean.item(), "variance": sd**2, "sd": sd}
        return {"mean": self.mean.copy(), "covariance": self.root @ self.root.T}

    @property
    def coords(self) -> dict[str, Any]:
        return {dim: list(self.observations.names) for dim in ("column", "other_column")}

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        means, roots = self._split(positions)
        return {
            "mean": Named(means, ("column",)),
            "covariance": Named(roots @ roots.mT, tuple(self.coords)),
        }

    def flatten(self, variables: Mapping[str, Array]) -> tuple[Array, Array]:
        roots = np.linalg.cholesky(variables["covariance"])
        positions = np.hstack([variables["mean"], roots.reshape(len(roots), -1)])
        return positions, np.empty((len(positions), 0))

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        from credens.models.classical import declaration
        from credens.models.observed.normals import Normals

        margins = self.margins or Columnwise((Affine(),) * self.ndim)

        def forward(new: Observations) -> list[Array]:
            points = margins.forward(new.values)
            return [points, 0 * points, margins.log_slope(new.values).sum(axis=1)]

        seen = replace(self.observations, values=margins.inverse(self.observations.values))
        normal = Normals(rows or seen, forward, margins.inverse)
        return declaration.gaussian(normal, self.mean, self.root, PRIOR_SIZE)

    def free_variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        means, roots = self._split(positions)
        factors, below = np.linalg.inv(roots) @ self.root, np.tril_indices(self.ndim, -1)
        offsets = np.linalg.solve(roots, (means - self.mean)[..., None])[..., 0]
        free = {
            "squared_diagonal": Named(np.diagonal(factors, 0, 1, 2) ** 2, ("column",)),
            "scaled_mean": Named(offsets, ("column",)),
        }
        if self.ndim > 1:
            free["off_diagonal"] = Named(factors[:, *below], ("off_diagonal_dim_0",))
        return free

    def record(self) -> Record:
        return {"mean": self.mean, "root": self.root, "margins": self.margins}

    def _split(self, positions: Array) -> tuple[Array, Array]:
        ndim = self.ndim
        return positions[:, :ndim], positions[:, ndim:].reshape(-1, ndim, ndim)
