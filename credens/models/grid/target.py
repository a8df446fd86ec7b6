"""What the grid models share: log mass = basis @ coefficients − normaliser, a Gaussian prior."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from credens.core import Array, Tensor, blocks
from credens.core.arrays import typical
from credens.data.grids.grid import Grid, lay_mesh
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.distributions.base import Distribution
from credens.distributions.grid import CellMasses, GridDensities
from credens.distributions.masses import normalise
from credens.inference.curvature import Mode
from credens.inference.target import LogDensity, Named
from credens.models.grid.bases import Basis
from credens.models.grid.coarseness import coarse_covariates, coarse_responses
from credens.models.grid.coefficient_priors import CoefficientPrior
from credens.models.grid.likelihood import SINGLE_PRECISION_UP_TO, Information, Likelihood
from credens.models.hyperparameters import derivatives
from credens.models.model import DensityTarget, Model, Record

if TYPE_CHECKING:
    import pymc as pm

    from credens.models.grid.declaration import Observe

MAX_COEFFICIENTS = 4096
# Along each axis, by the number of axes.
FINE_CELLS = {1: 400, 2: 48, 3: 28}
# By the number of covariates.
CONDITIONAL_CELLS = {1: (24, 80), 2: (10, 10, 48)}


def mesh_for(
    model: Model, observations: Observations, grid: Grid, default_cells: Mapping[int, int]
) -> Mesh:
    """The mesh for a grid model, whose default cells an axis depend on the dimension."""
    ndim, given = observations.ndim, observations.n_given
    if ndim not in default_cells:
        raise ValueError(
            f"{type(model).__name__} needs a grid, which works in up to {max(default_cells)} "
            f"dimensions, and the data have {ndim}. "
            "Use cr.GaussianMixture(), or reduce them with cr.embed."
        )
    cells = CONDITIONAL_CELLS.get(given) or (default_cells[ndim],) * ndim
    return lay_mesh(grid, observations, cells)


def restored_cells(record: Record) -> tuple[Mesh, Likelihood]:
    return record["mesh"], Likelihood.restored(record["counts"], record["mesh"].n_slices)


def require_room(coefficients: int, cure: Callable[[int], str]) -> None:
    """Refuse a basis whose curvature would not fit in memory, before anything is allocated."""
    if coefficients > MAX_COEFFICIENTS:
        raise ValueError(
            f"{coefficients:,} coefficients are too many for memory; the limit is "
            f"{MAX_COEFFICIENTS:,}. {cure(MAX_COEFFICIENTS)}"
        )


def projected(information: Information, basis: Basis) -> Array:
    """Bᵀ W B: the likelihood's curvature in the coefficients."""
    means = basis.project(information.shares)
    curvature = basis.gram(information.diagonal)
    curvature -= (means.T * information.weights) @ means
    return curvature


def _spread(information: Information, basis: Basis, covariance: Array) -> Array:
    """For each row of shares, the variance of every cell's latent value about the row's mean.

    Each row is shifted to average zero under its shares.
    """
    with_mean = basis.expand(basis.project(information.shares) @ covariance)
    spread = basis.cell_variance(covariance) - 2 * with_mean
    return spread - np.vecdot(information.shares, spread)[:, None]


@dataclass(frozen=True, eq=False)
class GridLogDensity(LogDensity):
    likelihood: Likelihood
    basis: Basis
    prior: LogDensity
    offset: Array | None = None  # added to the latent values

    def value(self, positions: Array) -> Array:
        rows = self._rough(positions.reshape(-1, self.basis.size))
        values = [
            self.likelihood.value(self._latent(rows[block]))
            for block in blocks(len(rows), len(self.likelihood.counts))
        ]
        return np.concatenate(values).reshape(positions.shape[:-1]) + self.prior.value(positions)

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        value, gradient = self.likelihood.value_and_gradient(self._latent(positions))
        prior_value, prior_gradient = self.prior.value_and_gradient(positions)
        return value + prior_value, self.basis.project(gradient) + prior_gradient

    def rough_value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        values, gradients = self.prior.value_and_gradient(positions)
        for block in blocks(len(positions), len(self.likelihood.counts)):
            latent = self._latent(self._rough(positions[block]))
            value, gradient = self.likelihood.value_and_gradient(latent)
            values[block] += value
            gradients[block] += self.basis.project(gradient)
        return values, gradients

    def _rough(self, positions: Array) -> Array:
        few = self.likelihood.n < SINGLE_PRECISION_UP_TO
        return positions.astype(np.float32) if few else positions

    def curvature(self, position: Array) -> Array:
        curvature = self.prior.curvature(position)
        curvature += projected(self.likelihood.information(self._latent(position)), self.basis)
        return curvature

    def curvature_operator(self, position: Array) -> Callable[[Array], Array]:
        information = self.likelihood.information(self._latent(position))
        prior = self.prior.curvature_operator(position)
        return lambda v: self.basis.project(information.times(self.basis.expand(v))) + prior(v)

    def convolved(self, position: Array, covariance: Array) -> Self:
        # A log-normal mass has mean exp(latent + variance / 2).
        information = self.likelihood.cells_only().information(self._latent(position))
        spread = _spread(information, self.basis, covariance)
        return replace(self, offset=np.where(information.shares > 0, spread, 0).sum(axis=0) / 2)

    def _latent(self, positions: Array) -> Array:
        latent = self.basis.expand(positions)
        if self.offset is not None:
            latent += self.offset
        return latent


@dataclass(frozen=True, eq=False)
class GridTarget(DensityTarget):
    """A grid model with its counts. The position is the vector of coefficients."""

    mesh: Mesh
    likelihood: Likelihood
    basis: Basis
    prior: CoefficientPrior
    centring: Array | None = None

    @property
    def start(self) -> Array:
        return np.zeros(self.basis.size)

    @property
    def hyper_starts(self) -> Array:
        return self.prior.hyperparameters.starts

    @property
    def hyper_bounds(self) -> Array:
        return self.prior.hyperparameters.bounds

    def given(self, hyper: Array) -> LogDensity:
        return GridLogDensity(self.likelihood, self.basis, self.prior.given(hyper))

    def evidence_gradient(self, hyper: Array, peak: Mode) -> Array:
        mode, covariance = peak.position, peak.covariance
        shift = covariance @ self._log_determinant_gradient(mode, covariance) / -2
        hyperprior = derivatives(self.prior.hyperparameters.log_prior, hyper)
        return hyperprior + self.prior.evidence_gradient(hyper, mode, covariance, shift)

    def _log_determinant_gradient(self, mode: Array, covariance: Array) -> Array:
        """tr(Σ ∂curvature/∂coefficient), from the likelihood's third derivatives."""
        information = self.likelihood.information(self.basis.expand(mode))
        spread = _spread(information, self.basis, covariance)
        return self.basis.project(information.weights @ (information.shares * spread))

    def for_samplers(self, hyper: Array, covariance: Array) -> Self:
        return replace(self, centring=self.prior.centring(hyper, covariance))

    def monitored(self, positions: Array, hypers: Array) -> list[Array]:
        """The masses of cells that hold data."""
        cells, masses = typical(self.likelihood.cells_only().counts), []
        for block in blocks(len(positions), self.mesh.size):
            latent = self.basis.expand(positions[block].astype(np.float32))
            masses.append(normalise(latent, self.mesh.n_slices)[:, cells])
        return [np.vstack(masses)]

    def has_falling_tails(self, positions: Array) -> Array:
        falling = np.ones(len(positions), dtype=bool)
        cells = CellMasses(self.mesh, self.basis, positions)
        for block in blocks(len(positions), self.mesh.size):
            masses = cells[block]
            for a in range(self.mesh.n_given, self.mesh.ndim):
                marginal = masses.sum(axis=tuple(b for b in range(self.mesh.ndim) if b != a))
                open_ends = self.mesh.axes[a].open_ends
                for is_open, end, inner in zip(open_ends, (0, -1), (1, -2), strict=True):
                    falling[block] &= (marginal[end] <= marginal[inner]) | (not is_open)
        return falling

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        import pymc as pm

        from credens.models.grid.declaration import multinomial_of

        with pm.Model(coords={**self.coords, "cell": self.mesh.labels}) as model:
            self.declare_within(multinomial_of(rows, self.mesh, self.likelihood), "coefficient")
        return model

    @abstractmethod
    def declare_within(self, multinomial: "Observe | None", dim: str) -> Tensor:
        """Add the model, with or without data, to the current one. Returns the log masses."""

    def free_variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        scaled = self.prior.scaled(positions, hypers, self.centring)
        return {"scaled_coefficients": Named(scaled, ("coefficient",))}

    def record(self) -> Record:
        return {"mesh": self.mesh, "counts": self.likelihood.record(), "centring": self.centring}

    @property
    def coords(self) -> dict[str, Any]:
        return {"coefficient": np.arange(self.basis.size)}

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        named = self.prior.hyperparameters.named(hypers)
        scalars = {name: Named(values) for name, values in named.items()}
        return {**scalars, "coefficients": Named(positions, ("coefficient",))}

    def simulate(self, size: int, rng: np.random.Generator) -> dict[str, Array]:
        self.prior.require_simulable()
        return super().simulate(size, rng)

    def flatten(self, variables: Mapping[str, Array]) -> tuple[Array, Array]:
        positions = variables["coefficients"]
        return positions, self.prior.hyperparameters.flatten(variables, len(positions))

    def posterior(self, positions: Array) -> Distribution:
        masses = CellMasses(self.mesh, self.basis, positions)
        return GridDensities.of(masses, n=self.likelihood.n)

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        return self.prior.hyperparameters.medians(self.flatten(draws)[1])

    def doubts(self, posterior: Distribution, hypers: Array) -> list[str]:
        assert isinstance(posterior, GridDensities)
        trends = coarse_covariates(posterior.mean_masses, self.likelihood.totals, self.mesh)
        return coarse_responses(self.likelihood, self.mesh) + trends
