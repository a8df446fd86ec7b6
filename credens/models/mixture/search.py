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
from credens.models.mixture.em import EM, LineEM, fewer
from credens.models.mixture.layout import Layout
from credens.models.mixture.line import density_of
from credens.models.mixture.sites import Sites
from credens.models.mixture.target import MixtureTarget
from credens.transforms import Affine, Columnwise
from credens.transforms.refinement import refined_warps

MAX_COMPONENTS = 16
# Each component lowers the log prior probability by this much.
COMPONENT_COST = 0.5
# A mixture that is hard to sample is still chosen if it is this many nats better than the rest.
MAX_SHORTFALL = 10.0
# The search ends when this many components in a row have not raised the evidence, or when two
# have not and it has fallen this many nats. On a line EM seldom misses, and it ends one sooner.
PATIENCE, HOPELESS = 3, 5.0
# A component that adds less than this to the log likelihood cannot repay its parameters.
LEAST_GAIN = 3.0
# A hasty search also ends at a gain of this much an observation, which with much data comes first.
SLIGHT = 1e-4
# On a line, neighbours are first merged into about this many sites, if that loses under this many
# nats.
LINE_SITES, MERGING_LOSS = 400, 0.5
# The search also ends before a position would be longer than this.
MAX_SIZE = 600
# Newton's method is slow only along the ridges that needless components make.
NEWTON_STEPS = 40


@dataclass(frozen=True, eq=False)
class Search:
    sites: Sites  # before any warping
    weights: Array
    likelihood: Likelihood | RowLikelihood
    mesh: Mesh | None
    links: Columnwise
    warping: bool
    like: MixtureTarget | None = None  # a mixture of the same data, from which to go on
    hasty: bool = False  # whether other models are there to take up what slight gains it leaves

    def best(self, components: int | None, rng: np.random.Generator) -> MixtureTarget:
        """The mixture with the greatest merit, or with this many components."""
        if self.mesh is None and self.sites.points.shape[1] == 1 and len(self.weights) > LINE_SITES:
            sites, weights = self.sites.merged(self.weights, LINE_SITES)
            coarse = replace(self, sites=sites, weights=weights, likelihood=RowLikelihood(weights))
            found = coarse._best(components, rng)
            loss = found.latent(self.sites) @ self.weights - found.latent(sites) @ weights
            if loss < MERGING_LOSS:
                return found
        return self._best(components, rng)

    def _best(self, components: int | None, rng: np.random.Generator) -> MixtureTarget:
        merits, targets = list[float](), list[MixtureTarget]()
        least_gain = max(LEAST_GAIN, SLIGHT * self.weights.sum() * self.hasty)
        # Warps that are learned for a larger mixture may gain more than EM shows.
        if components or self.warping:
            least_gain = -np.inf
        for merit, target in self._grown(least_gain, rng):
            merits.append(merit)
            targets.append(target)
            if target.components == components or (
                not components and self._finished(merits, target.components)
            ):
                break
        return targets[-1 if components else np.argmax(merits)]

    def _grown(
        self, least_gain: float, rng: np.random.Generator
    ) -> Iterator[tuple[float, MixtureTarget]]:
        """Ever larger mixtures, each grown from the last while that gains enough, with merits."""
        seen, layout = self.weights > 0, Layout(1, self.sites.points.shape[1])
        whole = self.sites if self.mesh is None else _as_cells(self.sites)
        sample, weights = fewer(whole.take(seen), self.weights[seen], rng)
        warps, cost, ceiling, fit = Columnwise((Affine(),) * layout.ndim), 0.0, np.inf, -np.inf

        def standardised() -> tuple[Sites, Array, Array, EM]:
            sites, centre, scale = _standardised(self.sites.warped(warps), self.weights)
            steps = LineEM if layout.ndim == 1 else EM
            em = steps(sample.warped(warps).scaled(centre, scale), weights, rng)
            return sites, centre, scale, em

        sites, centre, scale, em = standardised()
        shares = np.ones((1, len(weights))) if self.like is None else self.like.shares(sample)
        layout = Layout(len(shares), layout.ndim)
        position = em.holding(layout, shares)
        while True:
            if self.warping:
                shares = em.shares(layout, position)
                warps, cost = refined_warps(sample.points, sample.blur, shares * weights, warps)
                sites, centre, scale, em = standardised()
                position = em.holding(layout, shares)
            density, mode = _climbed(density_of(layout, sites, self.likelihood), position)
            latent = sites.latent(layout, layout.unpack(mode.position))
            # EM knows nothing of bounds, so the gain that it promised may not be real.
            if (climbed := float(self.likelihood.value(latent))) < fit + least_gain:
                return
            if self.hasty and not mode.converged and climbed < fit + MAX_SHORTFALL:
                return
            fit = climbed
            # A flat direction can inflate Laplace's evidence, but a component never earns more
            # than it adds to the likelihood.
            evidence = min(mode.log_evidence, ceiling + fit)
            ceiling = evidence - fit
            evidence -= min(
                _shortfall(density, mode, rng) if mode.converged else np.inf, MAX_SHORTFALL
            )
            occam_penalty = cost + COMPONENT_COST * (layout.components - 1)
            target = MixtureTarget(
                density,
                mode.position,
                centre,
                scale,
                self.mesh,
                float(self.weights.sum()),
                self.links.then(warps),
                occam_penalty,
                mode.log_evidence - evidence,
            )
            yield evidence - occam_penalty, target
            position, gain = em.grown(layout, position)
            if gain < least_gain:
                return
            layout = replace(layout, components=layout.components + 1)

    def _finished(self, merits: list[float], components: int) -> bool:
        larger = Layout(components + 1, self.sites.points.shape[1])
        stale = len(merits) - 1 - int(np.argmax(merits))
        # With more components and dimensions, the evidence that EM reaches owes more to luck.
        luck = larger.ndim if components - stale > 2 else 1
        patience = PATIENCE + (luck > 1) - (larger.ndim == 1)
        hopeless = merits[-1] < max(merits) - HOPELESS * luck**2
        falling = stale >= patience or (stale >= 2 and hopeless)
        most = min(MAX_COMPONENTS, np.count_nonzero(self.weights) / 2)
        return falling or larger.size > MAX_SIZE or larger.components > most


def _climbed(density: MixtureDensity, start: Array) -> tuple[MixtureDensity, Mode]:
    """The mode, with the density raised so that this one stands for all its relabellings."""
    mode = find_mode(density, start, max_steps=NEWTON_STEPS, tolerance=1e-5)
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


def _standardised(sites: Sites, weights: Array) -> tuple[Sites, Array, Array]:
    centre = np.average(sites.points, axis=0, weights=weights)
    scale = np.sqrt(np.average((sites.points - centre) ** 2, axis=0, weights=weights))
    scale = np.maximum(scale, 1e-4 * np.ptp(sites.points, axis=0))
    return sites.scaled(centre, scale), centre, scale


def _as_cells(centres: Sites) -> Sites:
    """Each centre blurred over its cell, so that EM cannot collapse a component onto it."""
    axes = (np.unique(x, return_inverse=True) for x in centres.points.T)
    widths = np.column_stack([np.gradient(distinct)[which] for distinct, which in axes])
    return replace(centres, blur=widths**2 / 12)
