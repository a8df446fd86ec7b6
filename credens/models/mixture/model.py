"""Mixtures of normal densities, with the number of components chosen by evidence."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from credens.data.arrays import Array, require_choice, require_count
from credens.data.counting import hidden_detail
from credens.data.grid import Grid
from credens.data.links import Link
from credens.data.mesh import Mesh
from credens.data.observations import Observations
from credens.inference.newton import Mode, find_mode
from credens.models.grid.bases import all_columns
from credens.models.grid.likelihood import Likelihood, RowLikelihood
from credens.models.grid.target import FINE_CELLS, mesh_for, require_room
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.em import EM
from credens.models.mixture.layout import Layout
from credens.models.mixture.sites import Sites
from credens.models.mixture.target import MixtureTarget
from credens.models.model import Model, Record

MAX_COMPONENTS = 16
# Each component lowers the log prior probability by this much.
COMPONENT_COST = 0.5
# A mixture that is hard to sample is still chosen if it is this many nats better than the rest.
MAX_SHORTFALL = 10.0
# The search ends when this many components in a row have not raised the evidence, or when two
# have not and it has fallen this many nats.
PATIENCE, HOPELESS = 3, 5.0
# It also ends before a position would be longer than this.
MAX_SIZE = 600
# Newton's method is slow only along the ridges that needless components make.
NEWTON_STEPS = 40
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

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density(cr.datasets.load("faithful")["waiting"], model=cr.GaussianMixture())
    >>> fit.parameters["means"].round().tolist()
    [[55.0], [80.0]]
    """

    n_components: int | None = None
    at_bounds: Literal["truncate", "transform"] = "truncate"

    honours = ("bounds", "censored")
    flatters_loo = True

    def __post_init__(self) -> None:
        if self.n_components is not None:
            require_count("n_components", self.n_components)
        require_choice("at_bounds", self.at_bounds, ("truncate", "transform"))

    def bind(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> MixtureTarget:
        merits, targets = zip(*self._search(observations, grid, rng), strict=True)
        return targets[-1 if self.n_components else np.argmax(merits)]

    def _restore(self, observations: Observations, record: Record) -> MixtureTarget:
        return MixtureTarget.restored(record, observations.n)

    def _search(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> Iterator[tuple[float, MixtureTarget]]:
        """Mixtures of one component, two, and so on, each grown from the last, and their merits."""
        layout = Layout(1, observations.ndim)
        self._check_size(replace(layout, components=self.n_components or 1), observations)
        mesh = self._mesh(observations, grid)
        likelihood: Likelihood | RowLikelihood
        if mesh is None:
            sites, weights = _rows(observations), observations.weights
            if observations.ndim == 1 and len(weights) > MAX_POINTS:
                sites, weights = sites.merged(weights, MAX_POINTS)
            likelihood = RowLikelihood(weights)
        else:
            likelihood, sites = Likelihood.of(observations, mesh), self._cells(mesh)
            weights = likelihood.cells_only().counts
        sites, centre, scale = _standardised(sites, weights)
        em, merits, ceiling = EM(sites, weights, rng), list[float](), np.inf
        position = em.single(layout)
        while True:
            density, mode = _climbed(MixtureDensity(layout, sites, likelihood), position)
            fit = float(likelihood.value(sites.latent(layout, layout.unpack(mode.position))))
            # A flat direction can inflate Laplace's evidence, but a component never earns more
            # than it adds to the likelihood.
            evidence = min(mode.log_evidence, ceiling + fit)
            ceiling = evidence - fit
            merit = evidence - min(_shortfall(density, mode, rng), MAX_SHORTFALL)
            merit -= COMPONENT_COST * (layout.components - 1)
            merits.append(merit if mode.converged else -np.inf)
            yield (
                merits[-1],
                MixtureTarget(
                    density,
                    mode.position,
                    centre,
                    scale,
                    mesh,
                    observations.n,
                    mode.log_evidence - merit,
                ),
            )
            larger = replace(layout, components=layout.components + 1)
            if self._finished(merits, larger, len(em.weights)):
                return
            position, layout = em.grown(layout, position), larger

    def _finished(self, merits: list[float], larger: Layout, sites: int) -> bool:
        if self.n_components:
            return len(merits) == self.n_components
        stale = len(merits) - 1 - int(np.argmax(merits))
        falling = stale >= PATIENCE or (stale >= 2 and merits[-1] < max(merits) - HOPELESS)
        return (
            falling or larger.size > MAX_SIZE or larger.components > min(MAX_COMPONENTS, sites / 2)
        )

    def _check_size(self, layout: Layout, observations: Observations) -> None:
        require_room(layout.size, lambda _: "Use fewer components, cr.Gaussian(), or cr.embed.")
        if layout.components > len(observations.values):
            raise ValueError(
                f"{len(observations.values)} distinct rows cannot support {layout.components} "
                "components. Ask for fewer."
            )

    def _mesh(self, observations: Observations, grid: Grid) -> Mesh | None:
        bounded = any(variable.bounded for variable in observations.variables)
        if bounded and observations.ndim not in FINE_CELLS:
            raise ValueError(
                "GaussianMixture honours bounds in up to three dimensions. Use cr.KDE()."
            )
        counted = observations.boxes is not None or len(observations.values) > MAX_POINTS
        quicker = counted if observations.ndim == 1 else observations.binned
        needed = bounded or grid != Grid()
        if not (needed or (quicker and observations.ndim in FINE_CELLS)):
            return None
        mesh = mesh_for(self, observations, grid, FINE_CELLS)
        return mesh if needed or hidden_detail(observations, mesh) < MAX_HIDDEN else None

    def _cells(self, mesh: Mesh) -> Sites:
        """Each cell's mass is the density at its middle times its volume, normalised."""
        points, offset = [], np.zeros(mesh.size)
        for axis, cells in zip(mesh.axes, all_columns(mesh.shape).T, strict=True):
            reached = np.where(axis.open_ends, [-np.inf, np.inf], axis.limits)
            link = Link(*reached) if self.at_bounds == "transform" else Link()
            points.append(link.forward(axis.centres)[cells])
            offset += (link.log_slope(axis.centres) - axis.log_slope(axis.centres))[cells]
        return Sites(np.column_stack(points), np.zeros((mesh.size, mesh.ndim)), offset)


def _climbed(density: MixtureDensity, start: Array) -> tuple[MixtureDensity, Mode]:
    """The mode, with the density raised so that this one stands for all its relabellings."""
    mode = find_mode(density, start, max_steps=NEWTON_STEPS)
    gain = density.log_relabellings(mode.position, mode.curvature.dense().matrix)
    likelihood = replace(density.likelihood, constant=density.likelihood.constant + gain)
    return replace(density, likelihood=likelihood), replace(mode, value=mode.value + gain)


def _shortfall(density: MixtureDensity, mode: Mode, rng: np.random.Generator) -> float:
    """How far the variational bound on the log evidence lies below Laplace's value.

    Needless components leave curved ridges in the posterior, which no Gaussian follows.
    """
    steps = rng.standard_normal((24, len(mode.position)))
    steps = np.vstack([steps, -steps])
    drops = mode.value - density.value(mode.position + mode.curvature.sample(steps))
    return max(0.0, float(np.mean(drops - np.vecdot(steps, steps) / 2)))


def _rows(observations: Observations) -> Sites:
    """Repeats of an exact row are blurred as if they lay as far apart as other values do."""
    gaps = [np.median(np.diff(np.unique(x))) for x in observations.values.T]
    repeats = np.outer(np.maximum(observations.weights - 1, 0), gaps) ** 2 / 12
    blur = observations.box_variances()
    blur = np.where(blur.any(axis=0), blur, repeats)
    return Sites(observations.values, blur, np.zeros(len(blur)))


def _standardised(sites: Sites, weights: Array) -> tuple[Sites, Array, Array]:
    centre = np.average(sites.points, axis=0, weights=weights)
    scale = np.sqrt(np.average((sites.points - centre) ** 2, axis=0, weights=weights))
    scale = np.maximum(scale, 1e-4 * np.ptp(sites.points, axis=0))
    offset = sites.offset - np.log(scale).sum()
    return Sites((sites.points - centre) / scale, sites.blur / scale**2, offset), centre, scale
