"""Laplace's approximation, corrected by importance sampling."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import softmax

from credens.core import Array, log_sum, require_choice, require_count
from credens.inference.curvature import Mode
from credens.inference.design import spread_over_hyperparameters
from credens.inference.evidence import LaplaceFit, search_warnings
from credens.inference.importance import SplitGaussian, tune_proposal
from credens.inference.method import Draws, Method, require_room_for
from credens.inference.target import Approximated, Target
from credens.inference.weights import (
    effective_size,
    pareto_smoothed,
    systematic_counts,
)

# If this share of the central slice's draws are effective, its proposal serves the others too.
EASY = 0.4
DEGREES_OF_FREEDOM = {"normal": np.inf, "student": 4.0}


@dataclass(frozen=True, kw_only=True)
class Laplace(Method):
    """A Gaussian at the posterior's mode: the quickest engine, and it compiles nothing.

    Parameters
    ----------
    draws
        How many draws the result holds.
    importance
        Whether to correct the Gaussian by importance sampling from a split Gaussian. Without it,
        bands are too wide where data are scarce, and nothing checks the approximation.
    tails
        The proposal's: "normal", or "student" for a posterior with heavier tails than a Gaussian.
    hyperparameters
        "mode" fixes them at their posterior mode. "ccd" integrates over them on a central
        composite design, at about twice the cost. "axes" is between the two: it takes only the
        design's points on the posterior's principal axes, and makes no allowance for skew.
    reject_rising_tails
        Whether to discard draws whose density rises towards an end that has no bound.

    Examples
    --------
    >>> import credens as cr
    >>> x = cr.datasets.load("faithful")["waiting"]
    >>> fit = cr.density(x, model=cr.LogisticGP(), method=cr.Laplace(hyperparameters="ccd"))
    >>> fit.diagnose().ok
    True
    """

    draws: int = 4000
    importance: bool = True
    tails: Literal["normal", "student"] = "normal"
    hyperparameters: Literal["mode", "axes", "ccd"] = "mode"
    reject_rising_tails: bool = False

    name = "laplace"

    def __post_init__(self) -> None:
        require_count("draws", self.draws, 50)
        require_choice("importance", self.importance, (True, False))
        require_choice("tails", self.tails, tuple(DEGREES_OF_FREEDOM))
        require_choice("hyperparameters", self.hyperparameters, ("mode", "axes", "ccd"))
        require_choice("reject_rising_tails", self.reject_rising_tails, (True, False))

    def explore[T: Target](self, optimum: LaplaceFit[T], rng: np.random.Generator) -> Draws[T]:
        slices, log_volumes = spread_over_hyperparameters(optimum, self.hyperparameters)
        return replace(self._over(slices, log_volumes, rng), warnings=search_warnings(optimum))

    def refine[T: Approximated](self, target: T, rng: np.random.Generator) -> Draws[T]:
        """The target's own Gaussian, which nothing corrects."""
        return Draws(target, *target.approximate_draws(self.draws, rng))

    def _trial[T: Target](
        self, part: LaplaceFit[T], rng: np.random.Generator
    ) -> tuple[SplitGaussian, float]:
        """A proposal for one slice, and the share of its draws that are effective."""
        density, size = part.target.given(part.hyper), max(200, self.draws // 8)
        df = DEGREES_OF_FREEDOM[self.tails]
        proposal = tune_proposal(density, part.mode, part.target.start, size, df, rng)
        positions, log_proposal = proposal.sample(size, rng)
        return proposal, effective_size(density.value(positions) - log_proposal) / size

    def _over[T: Target](
        self,
        slices: list[LaplaceFit[T]],
        log_volumes: Array,
        rng: np.random.Generator,
        easy: tuple[SplitGaussian, Mode] | None = None,
    ) -> Draws[T]:
        """`easy` is a proposal that serves all the slices, and the mode that it lies about."""
        target = slices[0].target
        require_room_for(self.draws, len(target.start))
        log_masses = log_volumes + [part.mode.log_evidence for part in slices]
        sizes = systematic_counts(softmax(log_masses), self.draws, rng)
        proposed = self._propose(slices, sizes, easy, rng)
        positions, raw_weights = map(np.concatenate, zip(*proposed, strict=True))
        hypers = np.repeat([part.hyper for part in slices], sizes, axis=0)
        log_weights, pareto_k = self._smoothed(target, positions, raw_weights)
        repeats = systematic_counts(softmax(log_weights), self.draws, rng)
        chosen = rng.permutation(np.repeat(np.arange(self.draws), repeats))
        error = np.sqrt(max(0, 1 / effective_size(raw_weights) - 1 / self.draws))
        return Draws(
            target,
            positions[chosen],
            hypers[chosen],
            log_evidence=float(log_sum(log_masses) + log_sum(raw_weights) - np.log(self.draws)),
            log_evidence_error=float(error) if self.importance else None,
            pareto_k=pareto_k if self.importance else None,
            ess=effective_size(log_weights),
            cure='Ask for more with cr.Laplace(draws=...), or use method="smc".',
        )

    def _smoothed(
        self, target: Target, positions: Array, log_weights: Array
    ) -> tuple[Array, float]:
        if self.reject_rising_tails:
            log_weights = np.where(target.has_falling_tails(positions), log_weights, -np.inf)
        return pareto_smoothed(log_weights)

    def _propose[T: Target](
        self,
        slices: list[LaplaceFit[T]],
        sizes: Array,
        easy: tuple[SplitGaussian, Mode] | None,
        rng: np.random.Generator,
    ) -> Iterator[tuple[Array, Array]]:
        """Each slice's positions, and their log weights relative to its Laplace evidence."""
        df = DEGREES_OF_FREEDOM[self.tails]
        for part, size in zip(slices, sizes, strict=True):
            if not size:
                continue
            if not self.importance:
                normals = rng.standard_normal((size, len(part.mode.position)))
                yield part.mode.position + part.mode.curvature.sample(normals), np.zeros(size)
                continue
            density, mode = part.target.given(part.hyper), part.mode
            if easy is None:
                pilot_size = max(200, (self.draws if part is slices[0] else size) // 5)
                proposal = tune_proposal(density, mode, part.target.start, pilot_size, df, rng)
            else:
                proposal = easy[0].carried(easy[1], mode)
            positions, log_proposal = proposal.sample(size, rng)
            log_weights = density.value(positions) - log_proposal - mode.log_evidence
            if (
                part is slices[0]
                and not easy
                and (self.hyperparameters == "axes" or effective_size(log_weights) > EASY * size)
            ):
                easy = proposal, mode
            yield positions, log_weights
