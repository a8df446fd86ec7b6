"""A normal mixture with a known number of components, and its observations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from credens.core import Array
from credens.core.arrays import typical
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.distributions.base import Distribution
from credens.distributions.expansions import GaussianComponents
from credens.distributions.grid import CellMasses, GridDensities
from credens.distributions.normals import NormalMixtures
from credens.distributions.transformed import Transformed
from credens.inference.target import LogDensity, Named
from credens.models.grid.coarseness import crowding
from credens.models.grid.likelihood import Likelihood, RowLikelihood
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.layout import DIMS, Layout, Parts
from credens.models.mixture.line import density_of
from credens.models.mixture.sites import Sites
from credens.models.model import DensityTarget, Record
from credens.transforms import Affine, Chain, Columnwise, LogLink

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False)
class MixtureTarget(DensityTarget):
    density: MixtureDensity
    mode: Array
    centre: Array  # with `scale`, what standardised the sites
    scale: Array
    mesh: Mesh | None  # if the sites are its cells
    n: float
    margins: Columnwise  # a link, then a warp, which came before that
    occam_penalty: float = 0.0
    evidence_bias: float = 0.0

    @property
    def components(self) -> int:
        return self.density.layout.components

    @property
    def start(self) -> Array:
        return self.mode

    def given(self, hyper: Array) -> LogDensity:
        return self.density

    def latent(self, sites: Sites) -> Array:
        """The log density under the mode, at sites that are not yet standardised."""
        return self._at(sites)[0]

    def shares(self, sites: Sites) -> Array:
        """Each component's share (component, site) of the same."""
        return self._at(sites)[1]

    def _at(self, sites: Sites) -> tuple[Array, ...]:
        layout, own = self.density.layout, sites.warped(self.margins.step(1))
        return own.scaled(self.centre, self.scale).evaluate(layout, layout.unpack(self.mode))

    def monitored(self, positions: Array, hypers: Array) -> list[Array]:
        """The log density at some of the data, which no relabelling of components changes."""
        layout, likelihood = self.density.layout, self.density.likelihood
        counts = (
            likelihood.cells_only() if isinstance(likelihood, Likelihood) else likelihood
        ).counts
        return [self.density.sites.take(typical(counts)).latent(layout, layout.unpack(positions))]

    @property
    def coords(self) -> dict[str, Any]:
        layout = self.density.layout
        sizes = {
            "component": layout.components,
            "pair": len(layout.pairs[0]),
            "column": layout.ndim,
        }
        return {name: np.arange(size) for name, size in sizes.items()}

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        parts = self.density.layout.unpack(positions)
        values = (
            np.exp(parts.log_weights),
            parts.coefficients,
            np.exp(-2 * parts.log_sd),
            np.exp(parts.log_rate),
        )
        named = {name: Named(v, dims) for (name, dims), v in zip(DIMS.items(), values, strict=True)}
        return {name: v for name, v in named.items() if name != "weights" or self.components > 1}

    def flatten(self, variables: Mapping[str, Array]) -> tuple[Array, Array]:
        """Components are put in order of their first mean, as chains may have swapped labels."""
        coefficients = variables["coefficients"]
        order = np.arange(len(coefficients))[:, None], np.argsort(coefficients[..., 0])
        weights = variables.get("weights", np.ones((len(coefficients), 1)))
        log_sd = -np.log(variables["precisions"][order]) / 2
        parts = Parts(
            np.log(weights[order]), coefficients[order], log_sd, np.log(variables["rate"])
        )
        return self.density.layout.pack(parts), np.empty((len(coefficients), 0))

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        from credens.models.grid.declaration import multinomial_of, weighted_rows
        from credens.models.mixture.declaration import Mixed, at_sites, declare
        from credens.models.observed.normals import Normals

        density, counts, coords = self.density, self.density.likelihood, self.coords
        mixture: Mixed
        if isinstance(counts, Likelihood):
            assert self.mesh
            mixture = at_sites(density.sites, multinomial_of(rows, self.mesh, counts), cells=True)
            coords |= {"cell": self.mesh.labels}
        elif rows is None:
            mixture = at_sites(density.sites, partial(weighted_rows, observed=counts), cells=False)
        else:
            mixture = Normals(rows, self._sites_of, self._in_data_units)
        if rows is not None:
            curvature = density.solver(self.mode).dense().matrix
            return declare(
                density.layout, mixture, density.log_relabellings(self.mode, curvature), coords
            )
        # PyMC cannot copy a model that has initial values, so only our own chains get them.
        model = declare(density.layout, mixture, 0.0, coords)
        for name, start in self.variables(self.start[None], np.empty((1, 0))).items():
            model.set_initval(model[name], start.values[0])
        return model

    def _sites_of(self, rows: Observations) -> list[Array]:
        sites = Sites.of(rows).linked(self.margins.step(0))
        sites = sites.warped(self.margins.step(1)).scaled(self.centre, self.scale)
        return [sites.points, sites.blur, sites.offset]

    def _in_data_units(self, points: Array) -> Array:
        return self.margins.inverse(self.centre + self.scale * points)

    def record(self) -> Record:
        sites = self.density.sites
        return {
            "components": self.components,
            "sites": {"points": sites.points, "blur": sites.blur, "offset": sites.offset},
            "counts": self.density.likelihood.record(),
            "mode": self.mode,
            "centre": self.centre,
            "scale": self.scale,
            "mesh": self.mesh,
            "margins": self.margins,
        }

    @classmethod
    def restored(cls, record: Record, n: float) -> Self:
        counts, sites, mesh = record["counts"], record["sites"], record["mesh"]
        density = density_of(
            Layout(record["components"], len(record["centre"])),
            Sites(sites["points"], sites["blur"], sites["offset"]),
            Likelihood.restored(counts)
            if mesh
            else RowLikelihood(counts["rows"], counts["constant"]),
        )
        placed = record["mode"], record["centre"], record["scale"]
        margins = record.get("margins") or _untransformed(density.layout.ndim)
        return cls(density, *placed, mesh, n, margins)

    def posterior(self, positions: Array) -> Distribution:
        layout, sites = self.density.layout, self.density.sites
        parts = layout.unpack(positions)
        if self.mesh is not None:
            heights = parts.log_weights - parts.log_sd.sum(axis=-1)
            bells = np.dstack([heights, layout.whitening(parts).reshape(*heights.shape, -1)])
            masses = CellMasses(
                self.mesh, GaussianComponents(sites.points, sites.offset), bells, "float64"
            )
            return GridDensities.of(masses, self.n)
        means, roots = layout.moments(parts)
        normals = NormalMixtures(
            parts.log_weights, self.centre + self.scale * means, self.scale[:, None] * roots
        )
        plain = self.margins == _untransformed(layout.ndim)
        return normals if plain else Transformed(normals, self.margins)

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """At the posterior's mode, in order of the first mean."""
        parts = self.density.layout.unpack(self.start)
        means, roots = self.density.layout.moments(parts)
        warps = self.margins.step(1)
        means = warps.inverse(self.centre + self.scale * means)
        slopes = warps.log_slope(means)
        order, roots = np.argsort(means[:, 0]), (self.scale / np.exp(slopes))[..., None] * roots
        return {
            "n_components": self.components,
            "weights": np.exp(parts.log_weights)[order],
            "means": means[order],
            "covariances": (roots @ roots.mT)[order],
        }

    def doubts(self, posterior: Distribution, hypers: Array) -> list[str]:
        likelihood = self.density.likelihood
        return (
            crowding(likelihood, self.mesh)
            if self.mesh and isinstance(likelihood, Likelihood)
            else []
        )


def _untransformed(ndim: int) -> Columnwise:
    return Columnwise((Chain((LogLink(), Affine())),) * ndim)
