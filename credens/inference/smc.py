"""Sequential Monte Carlo, from Laplace's approximation to the posterior."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil, hypot
from typing import Literal

import numpy as np
from scipy.special import softmax

from credens.core import Array, log_sum, require_choice, require_count
from credens.inference.bridge import REACH, Bridge
from credens.inference.evidence import LaplaceFit
from credens.inference.method import Draws, Method, require_room_for
from credens.inference.particles import Particles
from credens.inference.progress import progress
from credens.inference.target import Target
from credens.inference.weights import power_for, systematic_counts

# Each stage goes as far as leaves this share of the particles effective.
KEPT = 0.6
MAX_STAGES = 300
# The last moves go on until this share of the draws is effective, but only so many times as long
# as it takes to collect them.
EFFECTIVE, PATIENCE = 0.25, 6
# Particles for each value of the hyperparameters, and the numbers in all their Gaussians: 1 GB.
SLICE_SIZE, SLICE_NUMBERS = 3, 2**28
# Ancestry is traced until the particles descend, in effect, from this many.
FEWEST_FAMILIES = 10


@dataclass(frozen=True, kw_only=True)
class SMC(Method):
    """Sequential Monte Carlo: particles are led from Laplace's approximation to the posterior.

    It holds where importance sampling fails, compiles nothing, and gives the evidence with an
    error. Each stage reweights the particles, resamples them, and moves them by Hamiltonian Monte
    Carlo. It takes about a second in one dimension, and some seconds in two. Like every engine
    here, it explores the mode that Newton's method found, and those that adjoin it.

    Parameters
    ----------
    draws
        How many the result holds. The particles move on until a quarter of them are effective.
    particles
        How many move together. The evidence's error falls as the square root of this.
    moves
        Moves at each stage. More make the evidence better where the posterior is far from Gaussian.
    hyperparameters
        "sample" integrates over them, on a lattice of values. "mode" fixes them there.
    progressbar
        Whether to show progress on a terminal or in a notebook.

    Examples
    --------
    >>> import credens as cr
    >>> x = cr.datasets.load("galaxy")["velocity"]
    >>> fit = cr.density(x, model=cr.LogisticGP(), method=cr.SMC())
    >>> fit.diagnose().ok, fit.log_evidence_error < 0.2
    (True, True)
    """

    draws: int = 4000
    particles: int = 500
    moves: int = 3
    hyperparameters: Literal["sample", "mode"] = "sample"
    progressbar: bool = True

    name = "smc"

    def __post_init__(self) -> None:
        require_count("draws", self.draws, 50)
        require_count("particles", self.particles, 32)
        require_count("moves", self.moves)
        require_choice("hyperparameters", self.hyperparameters, ("sample", "mode"))
        require_choice("progressbar", self.progressbar, (True, False))

    def explore[T: Target](self, optimum: LaplaceFit[T], rng: np.random.Generator) -> Draws[T]:
        require_room_for(PATIENCE * (self.draws + self.particles), len(optimum.mode.position))
        bridge = Bridge.of(optimum, self._slices(optimum), rng)
        with progress("SMC", 2, self.progressbar) as tick:
            draws = self._collect(*self._cross(bridge, rng, tick))
            tick(1)
        return draws

    def _cross[T: Target](
        self, bridge: Bridge[T], rng: np.random.Generator, tick: Callable[[float], object] = float
    ) -> "tuple[Particles[T], Evidence]":
        """Lead the particles from one end of the bridge to the other."""
        particles, evidence = Particles(bridge, self.particles, rng), Evidence(self.particles)
        power, stages = 0.0, 0
        while power < 1:
            stages += 1
            step = _next_step(particles.log_ratios, power, stages)
            power = 1.0 if step == 1 - power else power + step
            particles.keep(evidence.resampled(step * particles.log_ratios, rng))
            # Particles trail a distribution that changes, so at the end they catch up.
            for _ in range(self.moves + stages * (power == 1)):
                particles.move(power)
            evidence.look_back(step * particles.log_ratios)
            tick(step)
        return particles, evidence

    def _slices[T: Target](self, optimum: LaplaceFit[T]) -> int:
        if self.hyperparameters == "mode":
            return 1
        size = optimum.target.size_for(np.vstack([optimum.hyper, optimum.around(REACH)]))
        ample = 32 * len(optimum.hyper) ** 2
        return min(self.particles // SLICE_SIZE, max(2, SLICE_NUMBERS // size**2), ample)

    def _collect[T: Target](self, particles: Particles[T], evidence: "Evidence") -> Draws[T]:
        """Move on until enough of the draws, taken evenly from all moves, are effective."""
        bridge, least = particles.bridge, ceil(self.draws / self.particles)
        families, slices, whitened, watched = evidence.families(), [], [], []
        for count in range(1, PATIENCE * least + 1):
            particles.move(1.0)
            slices.append(own := particles.slices)
            whitened.append(particles.whitened.astype(np.float32))
            positions = bridge.positions(own, particles.whitened)
            watched.append(bridge.target.monitored(positions, bridge.hypers[own]))
            if count >= least:
                kept = np.linspace(0, count * self.particles - 1, self.draws).astype(int)
                groups = (np.vstack(group)[kept] for group in zip(*watched, strict=True))
                ess = min(_effective_size(own, families[kept % self.particles]) for own in groups)
                if ess >= EFFECTIVE * self.draws:
                    break
        kept = particles.rng.permutation(kept)
        chosen = np.concatenate(slices)[kept]
        rows = np.array([whitened[k // self.particles][k % self.particles] for k in kept])
        return Draws(
            bridge.target,
            bridge.positions(chosen, rows),
            bridge.hypers[chosen],
            log_evidence=evidence.value,
            log_evidence_error=evidence.error,
            ess=ess,
            notes=bridge.remarks(chosen),
            cure='Ask for more particles and draws with cr.SMC(...), or use method="nuts".',
        )


class Evidence:
    """The log evidence so far, and its error.

    The variance comes from how unequal the particles' families grow (Chan and Lai, 2013), with
    ancestry traced afresh whenever few are left. To it is added the square of the *lag*: how far
    the stages' ratios, estimated backwards from the moved particles, exceed those made forwards.
    """

    def __init__(self, count: int) -> None:
        self.value = self._variance = self._backwards = 0.0
        self._ancestors, self._history = np.arange(count), list[Array]()
        self._open_variance = 0.0

    def resampled(self, log_weights: Array, rng: np.random.Generator) -> Array:
        """Count one stage, and return each new particle's parent."""
        count, weights = len(log_weights), softmax(log_weights)
        self.value += float(log_sum(log_weights) - np.log(count))
        if self._open_variance > 1 / FEWEST_FAMILIES:
            self._variance, self._ancestors = self._variance + self._open_variance, np.arange(count)
        self._open_variance = float(
            ((np.bincount(self._ancestors, weights, count) - 1 / count) ** 2).sum()
        )
        self._history.append(
            parents := np.repeat(np.arange(count), systematic_counts(weights, count, rng))
        )
        self._ancestors = self._ancestors[parents]
        return parents

    def families(self) -> Array:
        """Each particle's ancestor, as far back as leaves enough of them to compare."""
        families = self._history[-1]
        for parents in self._history[-2::-1]:
            if (np.bincount(parents[families]) ** 2).sum() * FEWEST_FAMILIES > len(families) ** 2:
                break
            families = parents[families]
        return families

    def look_back(self, log_weights: Array) -> None:
        self._backwards -= float(log_sum(-log_weights) - np.log(len(log_weights)))

    @property
    def error(self) -> float:
        lag = max(0.0, self._backwards - self.value)
        return hypot((self._variance + self._open_variance) ** 0.5, lag)


def _next_step(log_ratios: Array, power: float, stage: int) -> float:
    possible = np.isfinite(log_ratios).sum()
    if not possible or stage > MAX_STAGES:
        raise ValueError(
            "SMC could not reach the posterior from Laplace's approximation. "
            'Use method="nuts", or tighter priors.'
        )
    return power_for(log_ratios, KEPT * possible, 1 - power)


def _effective_size(watched: Array, families: Array) -> float:
    """From how much the families' means differ, for the worst fifth of what is watched."""
    deviations = watched - watched.mean(axis=0, dtype=float)
    sums = (np.unique(families)[:, None] == families) @ deviations
    inflation = (sums**2).sum(axis=0) / np.maximum((deviations**2).sum(axis=0), 1e-300)
    inflation /= 1 - ((np.bincount(families) / len(families)) ** 2).sum()
    return len(watched) / max(1.0, float(np.quantile(inflation, 0.8)))
