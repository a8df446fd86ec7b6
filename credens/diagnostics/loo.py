"""Leave-one-out predictive densities, from posterior draws."""

import numpy as np
from scipy.special import logsumexp

from credens.data.arrays import Array, blocks
from credens.data.observations import Observations
from credens.models.posteriors.base import Posterior

# A box narrower than this share of the bulk's width is taken at its point.
NARROW = 0.01


def log_likelihood(posterior: Posterior, observations: Observations, bulk: float) -> Array:
    """(draw, row), for one observation of each row, in the data's units."""
    values = posterior.logpdf(observations.values)
    if observations.boxes is None or observations.ndim > 1:
        return values
    lower, upper = observations.boxes
    variable, widths = observations.variables[0], (upper - lower)[:, 0]
    wide = (widths > NARROW * bulk) & (not variable.periodic)
    if wide.any():
        ends = np.vstack([lower[wide], upper[wide]])
        cdf = np.where(
            np.isinf(ends.T), ends.T > 0, posterior.cdf(np.nan_to_num(ends, posinf=0, neginf=0))
        )
        masses = np.subtract(*np.split(cdf, 2, axis=1)[::-1])
        with np.errstate(divide="ignore"):
            means = np.log(masses.clip(0)) - np.log(np.where(np.isinf(widths), 1, widths)[wide])
        # Far in a tail the cdf's rounding error swallows the mass.
        values[:, wide] = np.where(masses > 1e-12, means, values[:, wide])
    if observations.censored:
        values += np.log(np.where((widths > 0) & np.isfinite(widths), widths, 1))
    return values


def smoothed_loo(posterior: Posterior, observations: Observations) -> tuple[Array, Array]:
    """Each row's log density without one observation of it, by PSIS, and its Pareto k."""
    from arviz_stats.base import array_stats

    bulk = float(np.ptp(observations.quantile(0, [0.25, 0.75])))
    values, shapes = np.empty((2, len(observations.values)))
    for block in blocks(len(values), posterior.n_draws, 2**22):
        rows = observations.take(np.arange(block.start, block.stop))
        terms = log_likelihood(posterior, rows, bulk).T.clip(-1e300)
        # ArviZ negates its input, which gives the weights for leaving the observation out.
        log_weights, shapes[block] = array_stats.psislw(
            terms * np.minimum(rows.weights, 1)[:, None]
        )
        values[block] = logsumexp(log_weights + terms, axis=1)
    return values, shapes
