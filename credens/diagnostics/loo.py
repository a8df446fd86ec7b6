"""Leave-one-out predictions from posterior draws, by Pareto-smoothed importance sampling."""

from typing import Protocol

import numpy as np
from scipy.special import logsumexp

from credens.data.arrays import Array
from credens.data.observations import Observations

# A box narrower than this share of the interquartile range is taken at its point.
NARROW = 0.05


class Curves(Protocol):
    """Both map (point, axis) to (draw, point)."""

    def logpdf(self, points: Array) -> Array: ...

    def cdf(self, points: Array) -> Array: ...


def log_likelihood(predictive: Curves, rows: Observations, whole: Observations) -> Array:
    """(draw, row), for one observation of each of some `rows` of `whole`, in the data's units."""
    values = predictive.logpdf(rows.values)
    if rows.boxes is None or rows.ndim > rows.n_given + 1:
        return values
    widths = np.ptp(rows.boxes[..., -1], axis=0)
    log_widths = np.log(np.where((widths > 0) & np.isfinite(widths), widths, 1))
    wide = widths > NARROW * np.ptp(whole.quantile(-1, [0.25, 0.75]))
    if wide.any() and not rows.variables[-1].periodic:
        masses = np.diff(cdf_at_ends(predictive, rows.take(wide)), axis=0)[0]
        # Far in a tail the cdf's rounding error swallows the mass.
        means = np.log(np.maximum(masses, 1e-12)) - log_widths[wide]
        values[:, wide] = np.where(masses > 1e-12, means, values[:, wide])
    return values + log_widths if rows.censored else values


def cdf_at_ends(predictive: Curves, rows: Observations) -> Array:
    """(2, draw, row): the response's cdf at the lower and upper end of each row's box."""
    ends = rows.extents[..., -1].ravel()
    points = np.column_stack(
        [np.tile(rows.values[:, :-1], (2, 1)), np.where(np.isinf(ends), 0, ends)]
    )
    return np.stack(np.split(np.where(np.isinf(ends), ends > 0, predictive.cdf(points)), 2, axis=1))


def smoothed(log_ratios: Array) -> tuple[Array, Array]:
    """Normalised log weights (draw, row), and each row's Pareto k."""
    from arviz_stats.base import array_stats

    ratios = log_ratios.T.clip(-1e300, 1e300)
    varied = np.ptp(ratios, axis=1) > 1e-9
    weights, shapes = np.full(ratios.shape, -np.log(ratios.shape[1])), np.zeros(len(ratios))
    if varied.any():
        # ArviZ expects log likelihoods, and negates them.
        weights[varied], shapes[varied] = array_stats.psislw(-ratios[varied])
    return weights.T, np.nan_to_num(shapes, nan=np.inf, posinf=np.inf)


def weighted_mean(log_values: Array, log_weights: Array) -> Array:
    """Over the draws, in logarithms."""
    return logsumexp(log_values + log_weights, axis=0)
