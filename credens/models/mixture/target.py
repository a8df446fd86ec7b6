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
from credens.models.grid.coarseness import coarse_responses
from credens.models.grid.likelihood import Likelihood, RowLikelihood
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.layout import DIMS, Layout, Parts
from credens.models.mixture.nodes import Nodes
from credens.models.mixture.univariate import density_of
from credens.models.model import DensityTarget, Record
from credens.transforms import Affine, Chain, Columnwise, LogLink

if TYPE_CHECKING:
    import pymc as pm


@dataclass(frozen=True, eq=False)
class MixtureTarget(DensityTarget):
    density: MixtureDensity
    mode: Array
    centre: Array  # with `scale`, what standardised the nodes
    scale: Array
    mesh: Mesh | None  # if the nodes are its cells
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

    def evaluate(self, nodes: Nodes) -> tuple[Array, Array]:
        """The log density and responsibilities under the mode, at unstandardised nodes."""
        layout = self.density.layout
        return self._standardised(nodes).evaluate(layout, layout.unpack(self.mode))[:2]

    def _standardised(self, nodes: Nodes) -> Nodes:
        return nodes.warped(self.margins.step(1)).scaled(self.centre, self.scale)

    def monitored(self, positions: Array, hypers: Array) -> list[Array]:
        """The log density at some of the data, which no relabelling of components changes."""
        layout, likelihood = self.density.layout, self.density.likelihood
        if isinstance(likelihood, Likelihood):
            likelihood = likelihood.cells_only()
        nodes = self.density.nodes.take(typical(likelihood.counts))
        return [nodes.latent(layout, layout.unpack(positions))]

    @property
    def coords(self) -> dict[str, Any]:
        layout = self.density.layout
        return {
            "component": np.arange(layout.components),
            "pair": np.arange(len(layout.pairs[0])),
            "column": np.arange(layout.ndim),
        }

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        parts = self.density.layout.unpack(positions)
        weights, precisions = np.exp(parts.log_weights), np.exp(-2 * parts.log_sd)
        values = weights, parts.coefficients, precisions, np.exp(parts.log_rate)
        named = {name: Named(v, dims) for (name, dims), v in zip(DIMS.items(), values, strict=True)}
        return {name: v for name, v in named.items() if name != "weights" or self.components > 1}

    def flatten(self, variables: Mapping[str, Array]) -> tuple[Array, Array]:
        """Components are put in order of their first mean, as chains may have swapped labels."""
        coefficients = variables["coefficients"]
        order = np.arange(len(coefficients))[:, None], np.argsort(coefficients[..., 0])
        weights = variables.get("weights", np.ones((len(coefficients), 1)))
        log_sd = -np.log(variables["precisions"][order]) / 2
        log_rate = np.log(variables["rate"])
        parts = Parts(np.log(weights[order]), coefficients[order], log_sd, log_rate)
        return self.density.layout.pack(parts), np.empty((len(coefficients), 0))

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        from credens.models.grid.declaration import multinomial_of, weighted_rows
        from credens.models.mixture.declaration import Mixed, at_nodes, declare
        from credens.models.observed.normals import Normals

        density, counts, coords = self.density, self.density.likelihood, self.coords
        mixture: Mixed
        if isinstance(counts, Likelihood):
            assert self.mesh
            mixture = at_nodes(density.nodes, multinomial_of(rows, self.mesh, counts), cells=True)
            coords |= {"cell": self.mesh.labels}
        elif rows is None:
            mixture = at_nodes(density.nodes, partial(weighted_rows, observed=counts), cells=False)
        else:
            mixture = Normals(rows, self._nodes_of, self._in_data_units)
        if rows is not None:
            curvature = density.solver(self.mode).dense().matrix
            log_labellings = density.log_relabellings(self.mode, curvature)
            return declare(density.layout, mixture, log_labellings, coords)
        # PyMC cannot copy a model that has initial values, so only our own chains get them.
        model = declare(density.layout, mixture, 0.0, coords)
        for name, start in self.variables(self.start[None], np.empty((1, 0))).items():
            model.set_initval(model[name], start.values[0])
        return model

    def _nodes_of(self, rows: Observations) -> list[Array]:
        nodes = self._standardised(Nodes.of(rows).linked(self.margins.step(0)))
        return [nodes.points, nodes.added_variance, nodes.offset]

    def _in_data_units(self, points: Array) -> Array:
        return self.margins.inverse(self.centre + self.scale * points)

    def record(self) -> Record:
        nodes = self.density.nodes
        return {
            "components": self.components,
            "sites": {"points": nodes.points, "blur": nodes.added_variance, "offset": nodes.offset},
            "counts": self.density.likelihood.record(),
            "mode": self.mode,
            "centre": self.centre,
            "scale": self.scale,
            "mesh": self.mesh,
            "margins": self.margins,
        }

    @classmethod
    def restored(cls, record: Record, n: float) -> Self:
        saved, mesh = record["sites"], record["mesh"]
        layout = Layout(record["components"], len(record["centre"]))
        nodes = Nodes(saved["points"], saved["blur"], saved["offset"])
        likelihood = (Likelihood if mesh else RowLikelihood).restored(record["counts"])
        density = density_of(layout, nodes, likelihood)
        margins = record.get("margins") or _untransformed(layout.ndim)
        return cls(density, record["mode"], record["centre"], record["scale"], mesh, n, margins)

    def posterior(self, positions: Array) -> Distribution:
        layout, nodes = self.density.layout, self.density.nodes
        parts = layout.unpack(positions)
        if self.mesh is not None:
            log_peaks = parts.log_weights - parts.log_sd.sum(axis=-1)
            flat = np.dstack([log_peaks, layout.whitening(parts).reshape(*log_peaks.shape, -1)])
            components = GaussianComponents(nodes.points, nodes.offset)
            return GridDensities.of(CellMasses(self.mesh, components, flat, "float64"), self.n)
        means, roots = layout.moments(parts)
        means, roots = self.centre + self.scale * means, self.scale[:, None] * roots
        normals = NormalMixtures(parts.log_weights, means, roots)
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
        if self.mesh and isinstance(likelihood, Likelihood):
            return coarse_responses(likelihood, self.mesh)
        return []


def _untransformed(ndim: int) -> Columnwise:
    return Columnwise((Chain((LogLink(), Affine())),) * ndim)
