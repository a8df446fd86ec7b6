"""The path that SMC follows: from Gaussians to the posterior, in coordinates that whiten them."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log, pi
from typing import Self

import numpy as np
from scipy.special import log_softmax

from credens.core import Array
from credens.inference.curvature import Curvature, Dense, Mode
from credens.inference.design import lattice, placed
from credens.inference.evidence import LaplaceFit
from credens.inference.target import LogDensity, Target
from credens.inference.variational import variational_gaussian

# Draws with which to choose between two Gaussians. With few, the choice would vary between runs,
# and so would their results, by more than the errors that they state.
TRIAL = 256
# Pairs of draws with which each slice's centre is moved.
PAIRS = 16
# The target is made accurate for hyperparameters this many standard deviations from their mode.
REACH = 2.0
# Fewer effective slices than this cannot show the hyperparameters' spread.
FEWEST_SLICES = 2.0


@dataclass(frozen=True, eq=False)
class Bridge[T: Target]:
    """One Gaussian for each of some values of the hyperparameters, which are called slices.

    A particle is a slice s and a vector z, and stands for the position centre[s] + root[s] z.
    At the start, s has the chance share[s] and z is standard normal. At the power β, the log
    density is that of the start plus β times the *log ratio*, which at 1 makes the posterior.
    """

    target: T
    hypers: Array  # (slice, hyperparameter)
    densities: list[LogDensity]
    centres: Array
    roots: "Sequence[Curvature | SingleRoot]"
    log_shares: Array
    offsets: Array  # (slice,): all that the log ratio has beside the log density and |z|² / 2

    @classmethod
    def of(cls, optimum: LaplaceFit[T], slices: int, rng: np.random.Generator) -> Self:
        hypers, log_volumes = optimum.hyper[None], np.zeros(1)
        if len(optimum.hyper) and slices > 1:
            design = lattice(len(optimum.hyper), slices, rng)
            centre, hypers, log_volumes = placed(optimum, *design, bend=1.0)
            optimum = centre.covering(optimum.around(REACH))
        else:
            log_volumes += optimum.log_hyper_volume
        target, central = optimum.target, optimum.target.given(optimum.hyper)
        gaussian = _better_gaussian(central, optimum.mode, target.start, rng)
        # Other slices differ from the central one as their quadratic expansions about it do.
        anchor = gaussian.position
        slope = central.value_and_gradient(anchor)[1]
        extra = gaussian.curvature.dense().matrix - central.curvature(anchor)
        densities, centres, roots, heights = [target.given(hyper) for hyper in hypers], [], [], []
        for s, density in enumerate(densities):
            value, gradient = density.value_and_gradient(anchor)
            curvature = Dense.of(density.curvature(anchor) + extra)
            step = curvature.solve(gradient - slope)
            centres.append(anchor + step)
            roots.append(SingleRoot(curvature.root.astype(np.float32)))
            heights.append(value + (gradient - slope) @ step / 2)
            log_volumes[s] += (len(anchor) * log(2 * pi) - curvature.log_determinant) / 2
        log_shares = log_softmax(log_volumes + heights)
        return cls(
            target,
            hypers,
            densities,
            np.array(centres),
            roots,
            log_shares,
            log_volumes - log_shares,
        )

    @classmethod
    def over(
        cls,
        slices: list[LaplaceFit[T]],
        log_volumes: Array,
        log_masses: Array,
        rng: np.random.Generator,
    ) -> Self:
        """From slices that each have their own Laplace approximation, and a guess at its mass."""
        target, modes = slices[0].target, [part.mode for part in slices]
        densities = [target.given(part.hyper) for part in slices]
        normals = rng.standard_normal((PAIRS, len(target.start)))
        centres = [
            _mean(density, mode, normals) for density, mode in zip(densities, modes, strict=True)
        ]
        log_shares = log_softmax(log_masses)
        offsets = log_volumes + [mode.log_evidence - mode.value for mode in modes] - log_shares
        hypers, roots = np.array([part.hyper for part in slices]), [m.curvature for m in modes]
        return cls(target, hypers, densities, np.array(centres), roots, log_shares, offsets)

    def positions(self, slices: Array, whitened: Array) -> Array:
        positions = self.centres[slices]
        for s in np.unique(slices):
            positions[slices == s] += self.roots[s].sample(whitened[slices == s])
        return positions

    def log_ratio(self, slices: Array, whitened: Array) -> tuple[Array, Array]:
        """Its value for each particle, which is −∞ where it is undefined, and its gradient in z."""
        values, gradients = np.empty(len(slices)), np.empty(whitened.shape)
        with np.errstate(all="ignore"):
            for s in np.unique(slices):
                own, root = np.flatnonzero(slices == s), self.roots[s]
                positions = self.centres[s] + root.sample(whitened[own])
                values[own], gradient = self.densities[s].rough_value_and_gradient(positions)
                gradients[own] = root.pull(gradient)
            values += self.offsets[slices] + np.vecdot(whitened, whitened) / 2
            gradients += whitened
            defined = np.isfinite(values + gradients.sum(axis=1))
        return np.where(defined, values, -np.inf), np.where(defined[:, None], gradients, 0)

    def remarks(self, slices: Array) -> tuple[str, ...]:
        if (
            len(self.hypers) == 1
            or len(slices) ** 2 >= FEWEST_SLICES * (np.bincount(slices) ** 2).sum()
        ):
            return ()
        return (
            "The particles gathered on a few values of the hyperparameters, so the bands leave out "
            "their uncertainty, as those of Laplace's method do.",
        )


@dataclass(frozen=True, eq=False)
class SingleRoot:
    """Single precision is ample for a step in standard deviations, and twice as fast."""

    root: Array

    def sample(self, normals: Array) -> Array:
        return normals.astype(np.float32) @ self.root.T

    def pull(self, gradients: Array) -> Array:
        return gradients.astype(np.float32) @ self.root


def _mean(density: LogDensity, mode: Mode, normals: Array) -> Array:
    """One step towards where the Gaussian's mean gradient vanishes, if that is a better centre.

    Skewness that is slight along each axis adds up over many.
    """
    steps = mode.curvature.sample(np.vstack([normals, -normals]))
    values, gradients = density.value_and_gradient(mode.position + steps)
    if not np.isfinite(gradients).all():
        return mode.position
    centre = mode.position + mode.curvature.solve(gradients.mean(axis=0))
    return centre if np.median(density.value(centre + steps)) > np.median(values) else mode.position


def _better_gaussian(
    density: LogDensity, mode: Mode, start: Array, rng: np.random.Generator
) -> Mode:
    """Laplace's or the variational one, whichever gives a typical draw the greater weight."""
    normals = rng.standard_normal((TRIAL, len(start)))

    def typical_weight(gaussian: Mode) -> float:
        values = density.value(gaussian.position + gaussian.curvature.sample(normals))
        return float(np.median(values)) - gaussian.curvature.log_determinant / 2

    return max(mode, variational_gaussian(density, mode, start), key=typical_weight)
