"""Importance weights: smoothing them, measuring them, and resampling by them."""

import numpy as np
import scipy
from scipy.special import exprel, log_softmax, softmax

from credens.core import Array, blocks

# Above this, importance sampling converges too slowly to be trusted.
MAX_PARETO_K = 0.7


def effective_size(log_weights: Array) -> float:
    """Kish's effective number of draws."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def power_for(log_weights: Array, size: float, most: float = 1.0) -> float:
    """The greatest power of the weights, up to `most`, at which `size` draws are effective."""

    def spare(log_power: float) -> float:
        return effective_size(np.exp(log_power) * log_weights) - size

    if spare(np.log(most)) >= 0:
        return most
    if spare(-700) <= 0:
        return float(np.exp(-700))
    return float(np.exp(scipy.optimize.brentq(spare, -700, np.log(most), xtol=1e-9)))


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """`smooth_tails` for one run of importance sampling, in which some draws may have no weight."""
    usable = np.isfinite(log_weights)
    if (count := int(usable.sum())) < 25:
        raise ValueError(
            f"Only {count} of {len(usable)} draws have any posterior weight. "
            'Ask for more draws, keep rising tails, or use method="nuts".'
        )
    smoothed = np.full(len(usable), -np.inf)
    (smoothed[usable],), (shape,) = smooth_tails(log_weights[None, usable].astype(float))
    return smoothed, float(shape)


def smooth_tails(log_weights: Array) -> tuple[Array, Array]:
    """Each row (row, draw) normalised, with a smoothed upper tail, and that tail's shape k.

    This is Pareto smoothing (Vehtari et al., 2024), for all rows at once. Equal weights have k = 0.
    A tail that is mostly ties, as repeated draws make, cannot be judged, and has k = ∞.
    """
    draws = log_weights.shape[1]
    size = int(min(3 * draws**0.5, draws / 5))
    smoothed = log_weights - log_weights.max(axis=1, keepdims=True)
    shapes = np.where(smoothed.min(axis=1) < -1e-6, np.inf, 0.0)
    if size >= 5:
        top = np.argpartition(smoothed, -size - 1, axis=1)[:, -size - 1 :]
        top = np.take_along_axis(top, np.take_along_axis(smoothed, top, 1).argsort(axis=1), 1)
        cutoff, tail = np.split(np.exp(np.take_along_axis(smoothed, top, 1)), [1], axis=1)
        excess = tail - cutoff
        quartile = excess[:, int(size / 4 - 0.5)]
        rows = np.flatnonzero((shapes > 0) & (quartile > np.maximum(excess[:, 0], 1e-250)))
        shapes[rows], scales = _generalised_pareto(excess[rows], quartile[rows])
        spacing = -np.log1p(-(np.arange(size) + 0.5) / size)
        quantiles = scales[:, None] * spacing * exprel(shapes[rows, None] * spacing)
        smoothed[rows[:, None], top[rows, 1:]] = np.log(np.minimum(cutoff[rows] + quantiles, 1))
    return log_softmax(smoothed, axis=1), shapes


def _generalised_pareto(excess: Array, quartile: Array) -> tuple[Array, Array]:
    """The shape and scale of each sorted row, by the method of Zhang and Stephens (2009)."""
    size = excess.shape[1]
    count = 30 + int(size**0.5)
    spread = np.sqrt(count / (np.arange(count) + 0.5)) - 1
    ratios = spread / (3 * quartile[:, None]) - 1 / excess[:, -1:]  # candidates for shape / scale
    shapes = np.empty(ratios.shape)
    for block in blocks(len(excess), count * size):
        shapes[block] = np.log1p(ratios[block, :, None] * excess[block, None]).mean(axis=2)
    ratio = np.vecdot(softmax(size * (np.log(ratios / shapes) - shapes), axis=1), ratios)
    shape = np.log1p(ratio[:, None] * excess).mean(axis=1)
    # A weak prior, worth ten draws, shrinks the shape towards ½.
    return (size * shape + 5) / (size + 10), shape / ratio


def systematic_counts(weights: Array, total: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: whole numbers that sum to `total`, each within one of its share."""
    cumulative = np.cumsum(weights)
    ticks = np.floor(total * (cumulative / cumulative[-1]) + rng.random())
    return np.diff(ticks, prepend=0).astype(np.intp)
