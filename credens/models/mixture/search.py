"""Chooses a mixture's number of components, by growing it one at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from credens.core import Array
from credens.data.grids.mesh import Mesh
from credens.inference.curvature import Mode
from credens.inference.newton import find_mode
from credens.models.grid.likelihood import Likelihood, RowLikelihood
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.em import EM, UnivariateEM, thinned
from credens.models.mixture.layout import Layout
from credens.models.mixture.nodes import Nodes
from credens.models.mixture.target import MixtureTarget
from credens.models.mixture.univariate import density_of
from credens.transforms import Affine, Columnwise
from credens.transforms.refinement import refined_warps

MAX_COMPONENTS = 16
# Each component lowers the log prior probability by this much.
COMPONENT_COST = 0.5
# A mixture that is hard to sample is still chosen if it is this many nats better than the rest.
MAX_ELBO_GAP = 10.0
# The search ends when this many components in a row have not raised the evidence, or when two
# have not and it has fallen this many nats. In one dimension it ends one sooner.
PATIENCE, MAX_DROP = 3, 5.0
# A component that adds less than this to the log likelihood cannot repay its parameters.
LEAST_GAIN = 3.0
# A search that stops early also ends at a gain of this many nats an observation.
LEAST_GAIN_PER_ROW = 1e-4
# In one dimension, neighbours are first merged into this many nodes, if that loses few nats.
NODES_1D, MERGING_LOSS = 400, 0.5
# The search also ends before a position would be longer than this.
MAX_SIZE = 600
# Newton's method is slow only along the ridges that needless components make.
NEWTON_STEPS = 40


@dataclass(frozen=True, eq=False)
class Search:
    nodes: Nodes  # before any warping
    weights: Array
    likelihood: Likelihood | RowLikelihood
    mesh: Mesh | None
    links: Columnwise
    warping: bool
    warm_start: MixtureTarget | None = None  # a mixture of the same data, from which to go on
    stops_early: bool = False  # in an average, whose other members can fit the fine detail

    def best(self, components: int | None, rng: np.random.Generator) -> MixtureTarget:
        """The mixture with the greatest penalised evidence, or with this many components."""
        if self.mesh is None and self.nodes.points.shape[1] == 1 and len(self.weights) > NODES_1D:
            nodes, weights = self.nodes.merged(self.weights, NODES_1D)
            coarse = replace(self, nodes=nodes, weights=weights, likelihood=RowLikelihood(weights))
            found = coarse._best(components, rng)
            loss = found.evaluate(self.nodes)[0] @ self.weights - found.evaluate(nodes)[0] @ weights
            if loss < MERGING_LOSS:
                return found
        return self._best(components, rng)

    def _best(self, components: int | None, rng: np.random.Generator) -> MixtureTarget:
        evidences, targets = list[float](), list[MixtureTarget]()
        least_gain = max(LEAST_GAIN, LEAST_GAIN_PER_ROW * self.weights.sum() * self.stops_early)
        # Warps that are learned for a larger mixture may gain more than EM shows.
        if components or self.warping:
            least_gain = -np.inf
        for evidence, target in self._grown(least_gain, rng):
            evidences.append(evidence)
            targets.append(target)
            if target.components == components:
                break
            if not components and self._finished(evidences, target.components):
                break
        return targets[-1 if components else np.argmax(evidences)]

    def _grown(
        self, least_gain: float, rng: np.random.Generator
    ) -> Iterator[tuple[float, MixtureTarget]]:
        """Penalised log evidences and their mixtures, each grown from the last while that gains."""
        seen, layout = self.weights > 0, Layout(1, self.nodes.points.shape[1])
        whole = self.nodes if self.mesh is None else _as_cells(self.nodes)
        sample, weights = thinned(whole.take(seen), self.weights[seen], rng)
        warps, cost = Columnwise((Affine(),) * layout.ndim), 0.0
        log_occam_factor, previous = np.inf, -np.inf

        def standardised() -> tuple[Nodes, Array, Array, EM]:
            nodes, centre, scale = _standardised(self.nodes.warped(warps), self.weights)
            steps = UnivariateEM if layout.ndim == 1 else EM
            em = steps(sample.warped(warps).scaled(centre, scale), weights, rng)
            return nodes, centre, scale, em

        nodes, centre, scale, em = standardised()
        responsibilities = np.ones((1, len(weights)))
        if self.warm_start is not None:
            responsibilities = self.warm_start.evaluate(sample)[1]
        layout = Layout(len(responsibilities), layout.ndim)
        position = em.fit(layout, responsibilities)
        while True:
            if self.warping:
                responsibilities = em.responsibilities(layout, position)
                weighted = responsibilities * weights
                warps, cost = refined_warps(sample.points, sample.added_variance, weighted, warps)
                nodes, centre, scale, em = standardised()
                position = em.fit(layout, responsibilities)
            density, mode = _maximised(density_of(layout, nodes, self.likelihood), position)
            latent = nodes.latent(layout, layout.unpack(mode.position))
            # EM knows nothing of bounds, so the gain that it promised may not be real.
            if (likelihood := float(self.likelihood.value(latent))) < previous + least_gain:
                return
            if self.stops_early and not mode.converged and likelihood < previous + MAX_ELBO_GAP:
                return
            previous = likelihood
            # A flat direction can inflate Laplace's evidence, so the Occam factor (evidence over
            # likelihood) is never allowed to rise as components are added.
            evidence = min(mode.log_evidence, log_occam_factor + likelihood)
            log_occam_factor = evidence - likelihood
            elbo_gap = _elbo_gap(density, mode, rng) if mode.converged else np.inf
            evidence -= min(elbo_gap, MAX_ELBO_GAP)
            occam_penalty = cost + COMPONENT_COST * (layout.components - 1)
            n, margins = float(self.weights.sum()), self.links.then(warps)
            bias = mode.log_evidence - evidence
            target = MixtureTarget(
                density, mode.position, centre, scale, self.mesh, n, margins, occam_penalty, bias
            )
            yield evidence - occam_penalty, target
            position, gain = em.grown(layout, position)
            if gain < least_gain:
                return
            layout = replace(layout, components=layout.components + 1)

    def _finished(self, evidences: list[float], components: int) -> bool:
        larger = Layout(components + 1, self.nodes.points.shape[1])
        stale = len(evidences) - 1 - int(np.argmax(evidences))
        # With more components and dimensions, the local optimum that EM reaches varies more.
        noise = larger.ndim if components - stale > 2 else 1
        patience = PATIENCE + (noise > 1) - (larger.ndim == 1)
        dropped = evidences[-1] < max(evidences) - MAX_DROP * noise**2
        falling = stale >= patience or (stale >= 2 and dropped)
        most = min(MAX_COMPONENTS, np.count_nonzero(self.weights) / 2)
        return falling or larger.size > MAX_SIZE or larger.components > most


def _maximised(density: MixtureDensity, start: Array) -> tuple[MixtureDensity, Mode]:
    """The mode, with a constant added to the log density to count all its relabellings."""
    mode = find_mode(density, start, max_steps=NEWTON_STEPS, tolerance=1e-5)
    gain = density.log_relabellings(mode.position, mode.curvature.dense().matrix)
    likelihood = replace(density.likelihood, constant=density.likelihood.constant + gain)
    return replace(density, likelihood=likelihood), replace(mode, value=mode.value + gain)


def _elbo_gap(density: MixtureDensity, mode: Mode, rng: np.random.Generator) -> float:
    """How far the ELBO of Laplace's Gaussian lies below Laplace's log evidence.

    Needless components leave curved ridges in the posterior, which no Gaussian follows.
    """
    steps = rng.standard_normal((24, len(mode.position)))
    steps = np.vstack([steps, -steps])
    drops = mode.value - density.value(mode.position + mode.curvature.sample(steps))
    return max(0.0, float(np.mean(drops - np.vecdot(steps, steps) / 2)))


def _standardised(nodes: Nodes, weights: Array) -> tuple[Nodes, Array, Array]:
    centre = np.average(nodes.points, axis=0, weights=weights)
    scale = np.sqrt(np.average((nodes.points - centre) ** 2, axis=0, weights=weights))
    scale = np.maximum(scale, 1e-4 * np.ptp(nodes.points, axis=0))
    return nodes.scaled(centre, scale), centre, scale


def _as_cells(centres: Nodes) -> Nodes:
    """Each centre with its cell's variance, so that EM cannot collapse a component onto it."""
    axes = (np.unique(x, return_inverse=True) for x in centres.points.T)
    widths = np.column_stack([np.gradient(distinct)[which] for distinct, which in axes])
    return replace(centres, added_variance=widths**2 / 12)
