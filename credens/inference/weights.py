"""Importance weights: smoothing them, measuring them, and resampling by them."""

import numpy as np
from scipy.optimize import brentq

from credens.data.arrays import Array

# Above this, importance sampling converges too slowly to be trusted.
MAX_PARETO_K = 0.7


def effective_size(log_weights: Array) -> float:
    """Kish's effective number of draws."""
    weights = np.exp(log_weights - log_weights.max())
    return float(weights.sum() ** 2 / (weights @ weights))


def tempered(log_weights: Array, size: float) -> Array:
    """The log weights, flattened just enough for `size` draws to be effective."""
    if effective_size(log_weights) >= size:
        return log_weights
    if effective_size(1e-9 * log_weights) <= size:
        return 1e-9 * log_weights
    return log_weights * brentq(lambda power: effective_size(power * log_weights) - size, 1e-9, 1)


def pareto_smoothed(log_weights: Array) -> tuple[Array, float]:
    """Log weights with a smoothed upper tail (Vehtari et al., 2024), and that tail's shape k."""
    from arviz_stats.base import array_stats

    usable = np.isfinite(log_weights)
    finite = log_weights[usable]
    if len(finite) < 25:
        raise ValueError(
            f"Only {len(finite)} of {len(usable)} draws have any posterior weight. "
            'Ask for more draws, keep rising tails, or use method="nuts".'
        )
    smoothed = np.where(usable, 0.0, -np.inf)
    if np.ptp(finite) < 1e-6:
        # The proposal is exact, and there is no tail to fit.
        return smoothed, 0.0
    # ArviZ expects log likelihoods, and negates them.
    smoothed[usable], shape = array_stats.psislw(-finite)
    return smoothed, float(shape) if np.isfinite(shape) else np.inf


def systematic_counts(weights: Array, total: int, rng: np.random.Generator) -> Array:
    """Whole numbers that sum to `total`, each within one of its share."""
    cumulative = np.cumsum(weights)
    ticks = np.floor(total * (cumulative / cumulative[-1]) + rng.random())
    return np.diff(ticks, prepend=0).astype(np.intp)
