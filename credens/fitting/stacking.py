"""Stacking (Yao and others, 2018): the mixture of fits that has the best leave-one-out score."""

from collections.abc import Sequence

import numpy as np

from credens.core import Array
from credens.data.observations import Observations
from credens.diagnostics.loo import (
    Subtractable,
    log_likelihood,
    smoothed,
    subtracted,
    weighted_mean,
)
from credens.fitting.fit import DensityFit

# Rows, and draws of each fit, that suffice to choose a few weights.
MAX_ROWS, MAX_DRAWS = 2000, 1000


def stacking_weights(
    fits: Sequence[DensityFit], observations: Observations, rng: np.random.Generator
) -> Array:
    rows, weights = observations.singles(), observations.merged().weights
    if len(weights) > MAX_ROWS:
        sample = rng.choice(len(weights), MAX_ROWS, p=weights / observations.n)
        chosen, weights = np.unique(sample, return_counts=True)
        rows = rows.take(chosen)
    log_densities = np.array([_left_out(fit, rows) for fit in fits]).clip(-1e300)
    return best_mixture(np.exp(log_densities - log_densities.max(axis=0)), weights)


def best_mixture(densities: Array, weights: Array) -> Array:
    """The shares that maximise Σ weight × log(shares @ densities), by EM. ArviZ has no weights."""
    shares, weights = np.full(len(densities), 1 / len(densities)), weights / weights.sum()
    for _ in range(5000):
        gains = densities @ (weights / (shares @ densities))
        shares = np.maximum(shares * gains, 1e-12)
        # By concavity, the mean log score is within this of its maximum.
        if gains.max() < 1 + 1e-6:
            break
    return shares / shares.sum()


def _left_out(fit: DensityFit, rows: Observations) -> Array:
    if isinstance(target := fit.bound, Subtractable):
        return subtracted(target, tuple(range(rows.ndim)), rows, fit.recipe.observations)
    count = fit.posterior.n_draws
    thinned = fit.posterior.take(np.arange(0, count, -(-count // MAX_DRAWS)))
    terms = log_likelihood(thinned, rows, fit.recipe.observations)
    return weighted_mean(terms, smoothed(-terms * rows.weights)[0])
