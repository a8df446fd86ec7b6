"""Refines an asinh transformation of each column, so that a mixture of normals fits them best.

The criterion is that of `choice`, over all columns at once. Each column starts from the best of a
few candidates, and L-BFGS then moves its centre and its scale.
"""

import numpy as np
import scipy

from credens.core import Array
from credens.core.arrays import weighted_quantile
from credens.transforms.base import Columnwise
from credens.transforms.choice import Candidates
from credens.transforms.elementary import Affine, Asinh

# In units of a typical deviation, the centre and the log scale have normal priors.
CENTRE_SD, LOG_SCALE_MEAN, LOG_SCALE_SD = 3.0, 1.0, 2.0
# Each component's variances are pulled towards this share of the column's, by one observation.
FLOOR = 1e-4
ITERATIONS = 12
# At this log scale a warp is all but straight.
STRAIGHT = 6.0


def refined_warps(
    x: Array, variances: Array, responsibilities: Array, start: Columnwise | None = None
) -> tuple[Columnwise, float]:
    """For rows x, each spread by `variances`, with EM's responsibilities (component, row).

    Also returns the Occam penalty for choosing the warps: the log of how far the data narrow their
    prior. If they would not repay that, the columns stay as they are.
    """
    weights = responsibilities.sum(axis=0)
    middle, unit = np.array([_middle_and_unit(column, weights) for column in x.T]).T
    x, variances = (x - middle) / unit, variances / unit**2
    ndim, masses = x.shape[1], responsibilities.sum(axis=1) + 1e-9
    # A scale below the rounding step would let repeated values win by the slope alone.
    least = np.log(np.maximum(np.sqrt(12 * np.median(variances, axis=0)), 0.01))

    def loss(flat: Array) -> tuple[float, Array]:
        """With the components' means and covariances at their best."""
        centre, log_scale = flat.reshape(2, ndim)
        u = (x - centre) / np.exp(log_scale)
        root = np.hypot(u, 1)
        z, slope = np.arcsinh(u), 1 / (root * np.exp(log_scale))
        z -= weights @ z / masses.sum()
        offsets = z.T - (responsibilities @ z / masses[:, None])[..., None]
        weighted = offsets * responsibilities[:, None]
        added_variance = variances * slope**2
        ridge = FLOOR * weights @ z**2 / masses.sum() + responsibilities @ added_variance
        scatter = weighted @ offsets.mT + (ridge + 1e-100)[..., None] * np.eye(ndim)
        precisions = np.linalg.inv(scatter) * masses[:, None, None]
        diagonals = np.diagonal(precisions, axis1=1, axis2=2)
        by_z = (precisions @ weighted).sum(axis=0).T
        by_z += FLOOR * weights[:, None] * z * diagonals.sum(axis=0) / masses.sum()
        by_log_slope = (responsibilities.T @ diagonals) * added_variance - weights[:, None]
        by_u = (by_z - by_log_slope * u / root) / root
        scores = np.array([centre / CENTRE_SD, (log_scale - LOG_SCALE_MEAN) / LOG_SCALE_SD])
        value = masses @ np.linalg.slogdet(scatter)[1] / 2 - weights @ np.log(slope).sum(axis=1)
        gradient = np.array(
            [by_u.sum(axis=0) / np.exp(log_scale), (by_u * u + by_log_slope).sum(axis=0)]
        )
        prior = scores / [[CENTRE_SD], [LOG_SCALE_SD]]
        return value + (scores**2).sum() / 2, (prior - gradient).ravel()

    if earlier := [warp for warp in (start.columns if start else ()) if isinstance(warp, Asinh)]:
        centres, scales = np.array([(warp.centre, warp.scale) for warp in earlier]).T
        centres, scales = (centres - middle) / unit, scales / unit
    else:
        guesses = (_first_guess(*pair, weights) for pair in zip(x.T, least, strict=True))
        centres, scales = np.array([(warp.centre, warp.scale) for warp in guesses]).T
    bounds = [(-30, 30)] * ndim + [(low, max(low, STRAIGHT)) for low in least]
    first, options = np.r_[centres, np.log(scales)], {"maxiter": ITERATIONS}
    found = scipy.optimize.minimize(
        loss, first, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    penalty = ndim * float(np.log(1 + masses.sum() / 10)) / 2
    straight = loss(np.repeat([0.0, 2 * STRAIGHT], ndim))[0]
    straight -= ndim * ((2 * STRAIGHT - LOG_SCALE_MEAN) / LOG_SCALE_SD) ** 2 / 2
    if straight < found.fun + penalty:
        return Columnwise((Affine(),) * ndim), 0.0
    pairs = zip(middle + unit * found.x[:ndim], unit * np.exp(found.x[ndim:]), strict=True)
    return Columnwise(tuple(Asinh(float(c), float(s)) for c, s in pairs)), penalty


def _middle_and_unit(x: Array, weights: Array) -> tuple[float, float]:
    """Quantiles, so that one wild value cannot make all the others look alike."""
    middle = weighted_quantile(x, weights, 0.5)
    off = x != middle
    unit = weighted_quantile(np.abs(x - middle)[off], weights[off], 0.6) if off.any() else 1.0
    return float(middle), float(unit)


def _first_guess(x: Array, least_log_scale: float, weights: Array) -> Asinh:
    """Centred at either end or in the middle, at each of three scales."""
    centres = np.clip([x.min() - 0.1, 0, x.max() + 0.1], -30, 30)
    scales = np.maximum([0.1, 1, 10], np.exp(least_log_scale))
    return Candidates([Asinh(c, s) for c in centres for s in scales]).best(x, weights)
