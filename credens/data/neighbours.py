"""How often a value would be recorded if it were like its neighbours."""

import numpy as np

from credens.data.arrays import Array

# Each way of predicting: the neighbours below and above, and the polynomial's degree. The first is
# the best as a rule. The others allow for a narrow peak, and for a jump or a cusp.
WINDOWS = (8, 8, 2), (2, 2, 2), (4, 0, 1), (0, 4, 1)
# The prior sd of the log rate's change across a window.
SLOPE_SD = 4.0
NEWTON_STEPS = 8


def expected_repeats(
    values: Array, repeats: Array, trust: Array, steps: Array, at: Array
) -> tuple[Array, Array]:
    """The log of the expected count (window, value), and its variance, at some of the values.

    `values` are sorted and distinct, and `steps` are the widths that they stand for. Each count is
    predicted from the others by a local Poisson regression, in which they weigh `trust`.
    """
    found = [_regression(values, repeats, trust, steps[at], at, *window) for window in WINDOWS]
    means, variances = np.array(found).transpose(1, 0, 2)
    # At an end, one side has nothing to say.
    silent = np.isnan(means)
    return np.where(silent, means[0], means), np.where(silent, variances[0], variances)


def _regression(
    values: Array,
    repeats: Array,
    trust: Array,
    steps: Array,
    at: Array,
    below: int,
    above: int,
    degree: int,
) -> tuple[Array, Array]:
    offsets = np.r_[-below:0, 1 : above + 1]
    index = at[:, None] + offsets
    present = (index >= 0) & (index < len(values))
    index = index.clip(0, len(values) - 1)
    inner = values[(index - np.sign(offsets)).clip(0, len(values) - 1)]
    # Each neighbour brings its own cell, and the empty ones between it and the next one in.
    x = np.hstack([values[index], (values[index] + inner) / 2]) - values[at, None]
    empty = (np.abs(values[index] - inner) / steps[:, None] - 1).clip(0, 1e12)
    exposure = np.hstack([trust[index], empty]) * np.tile(present, 2)
    counts = np.hstack([trust[index] * repeats[index] * present, 0 * empty])
    x /= np.maximum(np.abs(x * (exposure > 0)).max(axis=1), steps)[:, None]
    design = (x * (exposure > 0))[..., None] ** np.arange(degree + 1)
    # Half an observation keeps the level finite where the neighbours are all atoms.
    total = exposure.sum(axis=1) + 1e-3
    counts += 0.5 * exposure / total[:, None]
    ridge = np.diag([1e-3, *[SLOPE_SD**-2] * degree])
    beta = np.zeros((len(at), degree + 1))
    beta[:, 0] = level = np.log((counts.sum(axis=1) + 1e-3) / total)
    for _ in range(NEWTON_STEPS):
        rates = exposure * np.exp(np.vecdot(design, beta[:, None]))
        precision = (design * rates[..., None]).mT @ design + ridge
        pull = beta @ ridge - level[:, None] * ridge[0]
        step = np.linalg.solve(precision, (np.vecmat(counts - rates, design) - pull)[..., None])[
            ..., 0
        ]
        beta += step / np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 2)
    return np.where(present.any(axis=1), beta[:, 0], np.nan), np.linalg.inv(precision)[:, 0, 0]
