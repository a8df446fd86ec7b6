"""Importance sampling with a split Gaussian (Geweke, 1989), made continuous at the mode."""

from dataclasses import dataclass, replace
from math import lgamma, log, pi, sqrt

import numpy as np
from scipy.special import softmax

from credens.core import Array
from credens.inference.curvature import Mode
from credens.inference.target import LogDensity
from credens.inference.variational import variational_gaussian
from credens.inference.weights import effective_size, power_for

SPLIT_AXES = 50
# Distances, in standard deviations, at which the target's width is measured along each axis.
PROBES = np.array([0.5, 1.5, 3.0])
# A proposal slightly wider than the target keeps the largest weights small.
WIDENING = 0.25
# A pilot whose effective size is under this share of its draws calls for a better centre.
POOR_PILOT = 0.04


@dataclass(frozen=True, eq=False)
class SplitGaussian:
    """Independent along `axes`, with its own scale on each side of the centre."""

    centre: Array
    axes: Array  # (axis, size): each row is one standard deviation of the Laplace approximation
    log_determinant: float  # of `axes`
    below: Array
    above: Array
    df: float = np.inf  # if finite, the tails are those of a multivariate Student's t

    @classmethod
    def plain(cls, mode: Mode) -> "SplitGaussian":
        """The Laplace approximation itself."""
        ones = np.ones(len(mode.position))
        return cls(mode.position, mode.root.T, -mode.curvature.log_determinant / 2, ones, ones)

    @classmethod
    def fitted(cls, density: LogDensity, mode: Mode) -> "SplitGaussian":
        """Match the target's width on both sides of the leading principal axes."""
        plain = cls.plain(mode)
        rotation = np.linalg.eigh(plain.axes @ plain.axes.T)[1]
        axes = rotation.T[::-1] @ plain.axes
        offsets = np.multiply.outer(np.outer([-1, 1], PROBES), axes[:SPLIT_AXES])
        drops = mode.value - density.value(mode.position + offsets)
        widths = PROBES[:, None] / np.sqrt(2 * np.clip(np.nan_to_num(drops, nan=1e6), 1e-3, 1e6))
        scales = np.ones((2, len(axes)))
        scales[:, :SPLIT_AXES] = widths.max(axis=1) * (1 + WIDENING / sqrt(widths.shape[-1]))
        return cls(mode.position, axes, plain.log_determinant, *scales)

    def carried(self, source: Mode, destination: Mode) -> "SplitGaussian":
        """The proposal that lies about `destination` as this one does about `source`."""
        mapping = source.curvature.dense().factor @ destination.root.T
        centre = destination.position + (self.centre - source.position) @ mapping
        log_determinant = self.log_determinant + np.log(np.diag(mapping)).sum()
        axes = self.axes @ mapping
        return replace(self, centre=centre, axes=axes, log_determinant=log_determinant)

    def at(self, steps: Array) -> Array:
        return self.centre + steps @ self.axes.astype(steps.dtype)

    def sample(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Positions (size, ·) and their log densities."""
        steps, log_density = self.sample_steps(size, rng)
        return self.at(steps), log_density

    def sample_steps(self, size: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The same, as distances from the centre along each axis."""
        # Single precision is ample for a step measured in standard deviations, and twice as fast.
        normal = rng.standard_normal((size, len(self.centre)), dtype=np.float32)
        widths = self.below + self.above
        ndim, log_volume = len(widths), np.log(widths / 2).sum() + self.log_determinant
        if np.isinf(self.df):
            log_density = -np.vecdot(normal, normal) / 2 - (ndim * log(2 * pi) / 2 + log_volume)
        else:
            df, power = self.df, (self.df + ndim) / 2
            normal /= np.sqrt(rng.chisquare(df, (size, 1)) / df)
            constant = lgamma(power) - lgamma(df / 2) - ndim * log(df * pi) / 2 - log_volume
            log_density = constant - power * np.log1p(np.vecdot(normal, normal) / df)
        # Choosing a side in proportion to its scale makes the two halves meet at the centre.
        split = normal[:, :SPLIT_AXES]
        below, width = np.array([self.below, widths], dtype=np.float32)[:, :SPLIT_AXES]
        upper = rng.random(split.shape, dtype=np.float32) * width > below
        np.multiply(np.abs(split), upper * width - below, out=split)
        return normal, log_density


def tune_proposal(
    density: LogDensity,
    mode: Mode,
    start: Array,
    pilot_size: int,
    df: float,
    rng: np.random.Generator,
) -> SplitGaussian:
    """A split Gaussian, moved towards the posterior mean by a pilot sample.

    Skewness that is too slight to see along any one axis adds up over many, and shifts the mean.
    """
    proposal = replace(SplitGaussian.fitted(density, mode), df=df)
    steps, log_weights = _pilot(density, proposal, pilot_size, rng)
    poor = effective_size(log_weights) < POOR_PILOT * pilot_size
    if poor and (gaussian := variational_gaussian(density, mode, start)) is not mode:
        candidate = replace(SplitGaussian.plain(gaussian), df=df)
        new_steps, new_log_weights = _pilot(density, candidate, pilot_size, rng)
        # When both pilots are poor their effective sizes are noise, so compare the median log
        # weights, which fall as the Kullback-Leibler divergence grows.
        if np.median(new_log_weights) > np.median(log_weights):
            proposal, steps, log_weights = candidate, new_steps, new_log_weights
    weights = softmax(log_weights * power_for(log_weights, 2 * POOR_PILOT * pilot_size))
    # Shrink each axis's shift towards zero, and all the way if it is within √2 standard errors.
    excess = weights - 1 / pilot_size
    shift, noise = excess @ steps, excess**2 @ steps**2
    shift *= np.maximum(0, 1 - 2 * noise / np.maximum(shift**2, 1e-300))
    return replace(proposal, centre=proposal.centre + shift @ proposal.axes)


def _pilot(
    density: LogDensity, proposal: SplitGaussian, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    steps, log_proposal = proposal.sample_steps(size, rng)
    return steps, density.value(proposal.at(steps)) - log_proposal
