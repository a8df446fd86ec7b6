"""How often a value would recur if it were like its neighbours: local likelihood (Loader, 1996)."""

import numpy as np

from credens.core import Array

# Each way of predicting: the neighbours below and above, and the polynomial's degree. The first is
# the best as a rule. The others allow for a narrow peak, and for a jump or a cusp.
WINDOWS = (8, 8, 2), (2, 2, 2), (4, 0, 1), (0, 4, 1)
# The prior sd of the log rate's change across a window.
SLOPE_SD = 4.0
# Newton's method stops after so many steps, or after one that is this short.
NEWTON_STEPS, CLOSE = 8, 0.02


def expected_repeats(
    values: Array, repeats: Array, weights: Array, steps: Array, at: Array
) -> tuple[Array, Array]:
    """The log of the expected count (window, value), and its variance, at some of the values.

    `values` are sorted and distinct, and `steps` are the widths that they stand for. Each count is
    predicted from the others by a local Poisson regression, with these `weights`.
    """
    found = [_regression(values, repeats, weights, steps[at], at, window) for window in WINDOWS]
    means, variances = np.array(found).transpose(1, 0, 2)
    # At an end, a one-sided window is empty.
    undefined = np.isnan(means)
    return np.where(undefined, means[0], means), np.where(undefined, variances[0], variances)


def _regression(
    values: Array, repeats: Array, weights: Array, steps: Array, at: Array, window: tuple[int, ...]
) -> tuple[Array, Array]:
    below, above, degree = window
    offsets = np.r_[-below:0, 1 : above + 1]
    index = at[:, None] + offsets
    present = (index >= 0) & (index < len(values))
    index = index.clip(0, len(values) - 1)
    inner = values[(index - np.sign(offsets)).clip(0, len(values) - 1)]
    # Each neighbour brings its cell, and the empty ones between it and the next one in.
    x = np.hstack([values[index], (values[index] + inner) / 2]) - values[at, None]
    empty = (np.abs(values[index] - inner) / steps[:, None] - 1).clip(0, 1e12)
    exposure = np.hstack([weights[index], empty]) * np.tile(present, 2)
    counts = np.hstack([weights[index] * repeats[index] * present, 0 * empty])
    x /= np.maximum(np.abs(x * (exposure > 0)).max(axis=1), steps)[:, None]
    x *= exposure > 0
    # A polynomial's normal equations need only the sums of the powers up to twice its degree.
    powers = np.ones((len(at), 2 * degree + 1, x.shape[1]))
    for k in range(2 * degree):
        powers[:, k + 1] = powers[:, k] * x
    design, order = powers[:, : degree + 1], np.add.outer(*[np.arange(degree + 1)] * 2)
    # Half an observation keeps the level finite where the neighbours are all atoms.
    total = exposure.sum(axis=1) + 1e-3
    counts += 0.5 * exposure / total[:, None]
    ridge = np.diag([1e-3, *[SLOPE_SD**-2] * degree])
    beta = np.zeros((len(at), degree + 1))
    beta[:, 0] = np.log((counts.sum(axis=1) + 1e-3) / total)
    observed = np.matvec(design, counts) + beta @ ridge
    variances, moving = np.empty(len(at)), np.arange(len(at))
    for _ in range(NEWTON_STEPS):
        current = beta[moving]
        rates = np.exp(np.vecmat(current, powers[:, : degree + 1]))
        moments = np.matvec(powers, exposure * rates)
        covariances = np.linalg.inv(moments[:, order] + ridge)
        step = np.matvec(covariances, observed[moving] - moments[:, : degree + 1] - current @ ridge)
        lengths = np.abs(step).max(axis=1, keepdims=True)
        beta[moving] = current + step / np.maximum(1, lengths / 2)
        variances[moving] = covariances[:, 0, 0]
        far = lengths[:, 0] > CLOSE
        if not far.any():
            break
        moving, powers, exposure = moving[far], powers[far], exposure[far]
    return np.where(present.any(axis=1), beta[:, 0], np.nan), variances
