"""Mixtures of normal densities, with the number of components chosen by evidence."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from credens.core import require_choice, require_count
from credens.data.grids.counting import hidden_detail
from credens.data.grids.grid import Grid
from credens.data.grids.mesh import Mesh
from credens.data.observations import Observations
from credens.models.grid.bases import all_columns
from credens.models.grid.likelihood import Likelihood, RowLikelihood
from credens.models.grid.target import FINE_CELLS, mesh_for, require_room
from credens.models.mixture.layout import Layout
from credens.models.mixture.nodes import Nodes
from credens.models.mixture.search import Search
from credens.models.mixture.target import MixtureTarget
from credens.models.model import BoundDensity, Model, Record
from credens.transforms import Columnwise, LogLink

# On a line, more distinct values than this are counted in cells, unless that would lose this many
# nats an observation.
MAX_POINTS, MAX_HIDDEN = 2000, 0.02


@dataclass(frozen=True, kw_only=True)
class GaussianMixture(Model):
    """A weighted sum of normal densities with full covariances, in any number of dimensions.

    EM with restarts finds the posterior's mode, and the engine explores around it. A hierarchical
    prior keeps components from collapsing onto a point. With bounds or intervals, and for many or
    rounded values of one variable, the mixture is fitted to a grid's counts, in up to three
    dimensions. Otherwise a fit costs about rows × (components × dimensions²)².

    Parameters
    ----------
    n_components
        How many. By default the number with the greatest evidence, up to 16.
    at_bounds
        "truncate" cuts the mixture off at a bound. "transform" fits it to the logarithm of the
        distance to the bound, or between two to the logit; `parameters` are then on that scale.
    margins
        "learned" also fits a transformation of each column, from nearly linear to logarithmic, so
        that skewed columns and curved ridges need fewer components. `parameters` then give each
        component's centre, and its covariance there, with that transformation undone.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density(cr.datasets.load("faithful")["waiting"], model=cr.GaussianMixture())
    >>> fit.parameters["means"].round().tolist()
    [[55.0], [80.0]]
    """

    n_components: int | None = None
    at_bounds: Literal["truncate", "transform"] = "truncate"
    margins: Literal["fixed", "learned"] = "fixed"

    honours = ("bounds", "censored", "truncated", "atoms")
    optimistic_loo = True

    def __post_init__(self) -> None:
        if self.n_components is not None:
            require_count("n_components", self.n_components)
        require_choice("at_bounds", self.at_bounds, ("truncate", "transform"))
        require_choice("margins", self.margins, ("fixed", "learned"))

    def bind(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> MixtureTarget:
        return self._search(observations, grid).best(self.n_components, rng)

    def bind_as_member(
        self,
        observations: Observations,
        grid: Grid,
        rng: np.random.Generator,
        warm_start: BoundDensity | None,
    ) -> MixtureTarget:
        stops_early = observations.ndim == 1 and self.n_components is None
        search = replace(self._search(observations, grid), stops_early=stops_early)
        # A warm start is no use if it is on a transformed scale, or its cells were too coarse.
        if isinstance(warm_start, MixtureTarget) and self.at_bounds == "truncate":
            counts = warm_start.density.likelihood
            if not isinstance(counts, Likelihood) or counts.hidden < MAX_HIDDEN:
                search = replace(search, warm_start=warm_start)
        return search.best(self.n_components, rng)

    def _search(self, observations: Observations, grid: Grid) -> Search:
        self._check_size(Layout(self.n_components or 1, observations.ndim), observations)
        mesh, links = self._mesh(observations, grid), Columnwise((LogLink(),) * observations.ndim)
        likelihood: Likelihood | RowLikelihood
        if mesh is None:
            nodes, weights = Nodes.of(observations), observations.weights
            if observations.ndim == 1 and len(weights) > MAX_POINTS:
                nodes, weights = nodes.merged(weights, MAX_POINTS)
            if any(v.bounded for v in observations.variables):
                links = observations.links()
                nodes = nodes.linked(links)
            likelihood = RowLikelihood(weights)
        else:
            likelihood, nodes = Likelihood.of(observations, mesh), self._cells(mesh)
            weights = likelihood.cells_only().counts
        return Search(nodes, weights, likelihood, mesh, links, self.margins == "learned")

    def restore(self, observations: Observations, record: Record) -> MixtureTarget:
        return MixtureTarget.restored(record, observations.n)

    def _check_size(self, layout: Layout, observations: Observations) -> None:
        require_room(layout.size, lambda _: "Use fewer components, cr.Gaussian(), or cr.embed.")
        if layout.components > len(observations.values):
            raise ValueError(
                f"{len(observations.values)} distinct rows cannot support {layout.components} "
                "components. Ask for fewer."
            )

    def _mesh(self, observations: Observations, grid: Grid) -> Mesh | None:
        ndim, bounded = observations.ndim, any(v.bounded for v in observations.variables)
        # Cutting a mixture off needs its mass within the bounds, which cells give.
        cut = bounded and (self.at_bounds == "truncate" or ndim == 1)
        if cut and ndim not in FINE_CELLS:
            raise ValueError(
                "A mixture can be cut off at bounds in up to three dimensions. "
                'Use at_bounds="transform".'
            )
        counted = observations.boxes is not None or len(observations.values) > MAX_POINTS
        quicker = counted if ndim == 1 else observations.provenance.binned
        needed = cut or grid != Grid() or observations.windows is not None
        if not (needed or (quicker and ndim in FINE_CELLS)):
            return None
        mesh = mesh_for(self, observations, grid, FINE_CELLS)
        return mesh if needed or hidden_detail(observations, mesh) < MAX_HIDDEN else None

    def _cells(self, mesh: Mesh) -> Nodes:
        """Each cell's mass is the density at its middle times its volume, normalised."""
        points, offset = [], np.zeros(mesh.size)
        for axis, cells in zip(mesh.axes, all_columns(mesh.shape).T, strict=True):
            reached = np.where(axis.open_ends, [-np.inf, np.inf], axis.limits)
            link = LogLink(*reached) if self.at_bounds == "transform" else LogLink()
            points.append(link.forward(axis.centres)[cells])
            offset += (link.log_slope(axis.centres) - axis.log_slope(axis.centres))[cells]
        return Nodes(np.column_stack(points), np.zeros((mesh.size, mesh.ndim)), offset)
