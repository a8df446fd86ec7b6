"""Learns a transformation of each column under which one or more normal densities fit best.

A column becomes asinh((x − centre) / scale). That is a straight line for a large scale, like a
logarithm for a centre at the data's edge, and draws in both tails for a centre among them.
"""

import numpy as np
import scipy

from credens.data.arrays import Array, weighted_quantile
from credens.data.mesh import Warp

# In units of a typical deviation, the centre and the log scale have normal priors.
CENTRE_SD, LOG_SCALE_MEAN, LOG_SCALE_SD = 3.0, 1.0, 2.0
# Each component's variances are pulled towards this share of the column's, by one observation.
FLOOR = 1e-4
ITERATIONS = 12
# At this log scale a warp is all but straight.
STRAIGHT = 6.0


def learned(
    x: Array, variances: Array, held: Array, start: tuple[Warp, ...]
) -> tuple[tuple[Warp, ...], float]:
    """The best warps for rows x, blurred by `variances`, of which components hold (component, row).

    Also returns the nats that choosing them costs: the log of how far the data narrow their prior.
    If they would not repay that, the columns stay as they are.
    """
    weights = held.sum(axis=0)
    middle, unit = np.array([_middle_and_unit(own, weights) for own in x.T]).T
    x, variances = (x - middle) / unit, variances / unit**2
    ndim, masses = x.shape[1], held.sum(axis=1) + 1e-9
    # A scale below the rounding step would let repeated values win by the slope alone.
    least = np.log(np.maximum(np.sqrt(12 * np.median(variances, axis=0)), 0.01))

    def loss(flat: Array) -> tuple[float, Array]:
        """With the components' means and covariances at their best."""
        centre, log_scale = flat.reshape(2, ndim)
        u = (x - centre) / np.exp(log_scale)
        root = np.hypot(u, 1)
        z, slope = np.arcsinh(u), 1 / (root * np.exp(log_scale))
        z -= weights @ z / masses.sum()
        offsets = z.T - (held @ z / masses[:, None])[..., None]
        weighted = offsets * held[:, None]
        blur = variances * slope**2
        ridge = FLOOR * weights @ z**2 / masses.sum() + held @ blur
        scatter = weighted @ offsets.mT + (ridge + 1e-100)[..., None] * np.eye(ndim)
        precisions = np.linalg.inv(scatter) * masses[:, None, None]
        diagonals = np.diagonal(precisions, axis1=1, axis2=2)
        by_z = (precisions @ weighted).sum(axis=0).T
        by_z += FLOOR * weights[:, None] * z * diagonals.sum(axis=0) / masses.sum()
        by_log_slope = (held.T @ diagonals) * blur - weights[:, None]
        by_u = (by_z - by_log_slope * u / root) / root
        scores = np.array([centre / CENTRE_SD, (log_scale - LOG_SCALE_MEAN) / LOG_SCALE_SD])
        value = masses @ np.linalg.slogdet(scatter)[1] / 2 - weights @ np.log(slope).sum(axis=1)
        gradient = np.array(
            [by_u.sum(axis=0) / np.exp(log_scale), (by_u * u + by_log_slope).sum(axis=0)]
        )
        prior = scores / [[CENTRE_SD], [LOG_SCALE_SD]]
        return value + (scores**2).sum() / 2, (prior - gradient).ravel()

    if start[0].compress:
        centres, scales = np.array([(warp.centre, warp.scale) for warp in start]).T
        centres, scales = (centres - middle) / unit, scales / unit
    else:
        guesses = (_first_guess(own, weights, low) for own, low in zip(x.T, least, strict=True))
        centres, scales = np.array([(warp.centre, warp.scale) for warp in guesses]).T
    bounds = [(-30, 30)] * ndim + [(low, max(low, STRAIGHT)) for low in least]
    first, options = np.r_[centres, np.log(scales)], {"maxiter": ITERATIONS}
    found = scipy.optimize.minimize(
        loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    cost = ndim * float(np.log(1 + masses.sum() / 10)) / 2
    straight = loss(np.repeat([0.0, 2 * STRAIGHT], ndim))[0]
    straight -= ndim * ((2 * STRAIGHT - LOG_SCALE_MEAN) / LOG_SCALE_SD) ** 2 / 2
    if straight < found.fun + cost:
        return (Warp(0.0, 1.0),) * ndim, 0.0
    pairs = zip(middle + unit * found.x[:ndim], unit * np.exp(found.x[ndim:]), strict=True)
    return tuple(Warp(float(c), float(s), compress=True) for c, s in pairs), cost


def _middle_and_unit(x: Array, weights: Array) -> tuple[float, float]:
    """Quantiles, so that one wild value cannot make all the others look alike."""
    middle = weighted_quantile(x, weights, 0.5)
    off = x != middle
    unit = weighted_quantile(np.abs(x - middle)[off], weights[off], 0.6) if off.any() else 1.0
    return float(middle), float(unit)


def _first_guess(x: Array, weights: Array, least: float) -> Warp:
    """Of a few warps, the one that makes this column alone most nearly normal."""

    def merit(warp: Warp) -> float:
        spread = np.cov(warp.forward(x), aweights=weights, ddof=0)
        return float(np.average(warp.log_slope(x), weights=weights) - np.log(spread) / 2)

    centres = np.clip([x.min() - 0.1, 0, x.max() + 0.1], -30, 30)
    scales = np.maximum([0.1, 1, 10], np.exp(least))
    return max((Warp(c, s, compress=True) for c in centres for s in scales), key=merit)
