"""The logistic GP paper's algorithm, on any model: Laplace's method for each slice of the
hyperparameters, importance sampling, and SMC if that fails."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from credens.core import Array, blocks
from credens.inference.bridge import Bridge
from credens.inference.evidence import LaplaceFit, maximise_evidence
from credens.inference.laplace import EASY, Laplace
from credens.inference.mala import acceptance
from credens.inference.method import Draws
from credens.inference.nested.slices import DEPTH, SPACINGS, Cover, cover
from credens.inference.nested.target import PyMCTarget
from credens.inference.newton import find_mode
from credens.inference.particles import Particles
from credens.inference.smc import EFFECTIVE, SMC
from credens.inference.weights import MAX_PARETO_K, effective_size

# Past this many latent variables importance sampling is hopeless, and its axes cost too much.
IMPORTANCE_UP_TO = 300
MAX_SLICES, SLICE_NUMBERS = 500, 2**26
# Numbers in all particles together, within these limits on their count.
PARTICLE_NUMBERS, PARTICLES = 2**19, (100, 500)
# SMC starts from this power of Laplace's masses, to reach the slices that those understate.
TEMPER = 0.7
# SMC runs up to so often, on new slices while more than this share of particles is at their rim.
ATTEMPTS, AT_THE_RIM = 3, 0.02
# Moves go on until the correlation with the start is this low, or have touched so many numbers.
FORGOTTEN, MIXING = 0.05, 2**23
# A posterior is far from its Gaussians if their log ratio has this variance, plus one an axis.
FAR = 10.0
FEWEST_SAMPLED = 20
RIVAL_STARTS, RIVAL_NATS = 3, 5.0


def nested_laplace(
    target: PyMCTarget, laplace: Laplace, rng: np.random.Generator
) -> Draws[PyMCTarget]:
    optimum = _optimum(target)
    covered = _cover(optimum, untilted := np.zeros(target.n_hyper), rng)
    draws = _by_importance(optimum, covered, laplace, rng) or _by_smc(
        optimum, covered, laplace.draws, rng
    )
    doubts = [*_mode_doubts(optimum, covered, rng), *draws.warnings]
    if (
        target.n_hyper > max(SPACINGS)
        and (count := effective_size(covered.log_masses(untilted))) < FEWEST_SAMPLED
    ):
        doubts.append(
            f"The {target.n_hyper} hyperparameters are too many to integrate over: in effect, "
            f"only {count:.0f} of their values count."
        )
    if laplace.importance and target.n_hyper:
        draws = replace(draws, hypers=_off_the_slices(draws, covered.axes, rng))
    return replace(draws, warnings=tuple(doubts))


def _optimum(target: PyMCTarget) -> LaplaceFit[PyMCTarget]:
    small = len(target.start) <= IMPORTANCE_UP_TO
    if small and not target.n_hyper:
        return maximise_evidence(target.careful())
    optimum = maximise_evidence(target)
    return maximise_evidence(target.careful()) if small and not optimum.mode.converged else optimum


def _by_importance(
    optimum: LaplaceFit[PyMCTarget],
    covered: Cover[PyMCTarget],
    laplace: Laplace,
    rng: np.random.Generator,
) -> Draws[PyMCTarget] | None:
    """None if it fails. A trial at the hyperparameters' mode tells whether it is worth a run."""
    if not laplace.importance:
        return laplace._over(covered.slices, covered.log_volumes, rng)
    if len(optimum.mode.position) > IMPORTANCE_UP_TO:
        return None
    proposal, kept = laplace._trial(optimum, rng)
    if kept < EASY:
        return None
    draws = laplace._over(covered.slices, covered.log_volumes, rng, (proposal, optimum.mode))
    assert draws.ess is not None
    assert draws.pareto_k is not None
    return (
        draws if draws.ess >= EFFECTIVE * laplace.draws and draws.pareto_k <= MAX_PARETO_K else None
    )


def _cover(
    optimum: LaplaceFit[PyMCTarget], tilt: Array, rng: np.random.Generator, depth: float = DEPTH
) -> Cover[PyMCTarget]:
    size, shape = len(optimum.mode.position), optimum.target.shape
    room = SLICE_NUMBERS // (size * (shape.probes if shape else size))
    return cover(optimum, tilt, depth, int(np.clip(room, 30, MAX_SLICES)), rng)


def _by_smc(
    optimum: LaplaceFit[PyMCTarget],
    covered: Cover[PyMCTarget],
    draws: int,
    rng: np.random.Generator,
) -> Draws[PyMCTarget]:
    """Laplace's error can move the hyperparameters' posterior off its slices, or stretch it past
    them. The particles show that, and the slices are then laid again."""
    size = len(optimum.mode.position)
    particles = int(np.clip(PARTICLE_NUMBERS // size, *PARTICLES))
    engine = SMC(draws=draws, particles=particles, moves=1, progressbar=False)
    tilt, axes, depth = np.zeros(len(optimum.hyper)), optimum.hyper_axes, DEPTH
    for attempt in range(1, ATTEMPTS + 1):
        log_masses = covered.log_masses(tilt)
        bridge = Bridge.over(covered.slices, covered.log_volumes, TEMPER * log_masses, rng)
        moved, evidence = engine._cross(bridge, rng)
        forgot = _mixed(moved, max(MIXING // (size * particles), 10))
        # The slices that hold the outermost thousandth of the mass should have few particles.
        order = np.argsort(log_masses)
        rim = order[np.cumsum(softmax(log_masses)[order]) < np.exp(DEPTH - depth) * 1e-3]
        placed = np.isin(moved.slices, rim).mean() <= AT_THE_RIM
        if placed or attempt == ATTEMPTS:
            break
        shift = bridge.hypers[moved.slices].mean(axis=0) - softmax(log_masses) @ bridge.hypers
        steps = np.linalg.solve(axes.T, shift)
        if np.linalg.norm(steps) > 1:
            tilt += np.linalg.solve(axes, steps) / 2
        depth += DEPTH
        covered = _cover(optimum, tilt, rng, depth)
    found = engine._collect(moved, evidence)
    # A move goes about one of the Gaussian's standard deviations, so far tails fill too slowly.
    near = moved.log_ratios.var() < FAR + size
    doubts = {
        "Laplace's method misplaces the hyperparameters, so their tails may be lost.": not placed,
        "The latent variables are so far from Gaussian that their tails may be missed.": not (
            forgot and near
        ),
    }
    return replace(found, warnings=tuple(text for text, holds in doubts.items() if holds))


def _mixed(particles: Particles[PyMCTarget], most: int) -> bool:
    """Move until the particles have forgotten where they are now, and say whether they did."""

    def scores() -> Array:
        bridge, slices = particles.bridge, particles.slices
        positions = bridge.positions(slices, particles.whitened)
        watched = np.hstack(bridge.target.monitored(positions, bridge.hypers[slices]))
        return (watched - watched.mean(axis=0)) / (watched.std(axis=0) + 1e-300)

    first = scores()
    for _ in range(most):
        particles.move(1.0)
        if (first * scores()).mean(axis=0).max() < FORGOTTEN + 2.5 / len(first) ** 0.5:
            return True
    return False


def _off_the_slices(draws: Draws[PyMCTarget], axes: Array, rng: np.random.Generator) -> Array:
    """Metropolis steps for the hyperparameters alone, which would otherwise take few values."""
    hypers = draws.hypers.copy()
    for block in blocks(len(hypers), draws.positions.shape[1], 2**20):
        own, positions = hypers[block], draws.positions[block]
        value = draws.target.given(own).value(positions)
        for reach in 0.4, 0.1:
            trial = own + reach * rng.standard_normal(own.shape) @ axes
            trial_value = draws.target.given(trial).value(positions)
            moved = rng.random(len(own)) < acceptance(trial_value - value)
            own[moved], value[moved] = trial[moved], trial_value[moved]
    return hypers


def _mode_doubts(
    optimum: LaplaceFit[PyMCTarget], covered: Cover[PyMCTarget], rng: np.random.Generator
) -> list[str]:
    """Looks for another mode: from the mirror image of this one, and from scattered starts."""
    target, mode = optimum.target, optimum.mode
    if not mode.converged:
        return [
            "Newton's method found no clear maximum, as when there are several modes or a funnel."
        ]
    jitters = rng.uniform(-2, 2, (RIVAL_STARTS, len(mode.position)))
    starts = [(optimum.hyper, own) for own in (-mode.position, *(target.start + jitters))]
    gaps = np.linalg.solve(covered.axes.T, (covered.hypers + optimum.hyper).T)
    if (gaps**2).sum(axis=0).min() > max(4, 2 * target.n_hyper):
        starts.append((-optimum.hyper, -mode.position))
    for hyper, start in starts:
        density = target.given(hyper)
        value, gradient = density.value_and_gradient(start)
        if not np.isfinite(value + gradient @ gradient):
            continue
        rival = find_mode(density, start, max_steps=30, tolerance=1e-3 / len(start))
        between = target.given((hyper + optimum.hyper) / 2).value(
            (rival.position + mode.position) / 2
        )
        apart = between < min(rival.value, mode.value) - 1
        if rival.converged and apart and rival.log_evidence > mode.log_evidence - RIVAL_NATS:
            return ["The posterior has several modes, and the draws may be from only one of them."]
    return []
