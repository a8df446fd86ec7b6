"""PSIS-LOO: leave-one-out predictions from posterior draws (Vehtari et al., 2017)."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.special import log_softmax, logsumexp

from credens.core import Array
from credens.data.observations import Observations
from credens.data.recording.atoms import atom_of, atom_width
from credens.data.variable import Variable
from credens.distributions.conditional import Conditional, Predictive
from credens.inference.weights import MAX_PARETO_K, smooth_tails

# A box narrower than this share of the interquartile range is taken at its point.
NARROW = 0.05
# Where no cdf gives a wider one's mass, the density is averaged over this many points in it.
NODES_ON_A_LINE, NODES = 128, 16
# If no draw has more of the weight than this, the tail's shape does not matter.
NEGLIGIBLE_WEIGHT = 0.003


class Curves(Protocol):
    """Both map (point, axis) to (draw, point)."""

    def logpdf(self, points: Array) -> Array: ...

    def cdf(self, points: Array) -> Array: ...


@dataclass(frozen=True)
class MeanCurves:
    """The posterior predictive, as if it were the only draw."""

    predictive: Predictive

    def logpdf(self, points: Array) -> Array:
        return self.predictive.mean_logpdf(points)[None]

    def cdf(self, points: Array) -> Array:
        return self.predictive.mean_cdf(points)[None]


class Subtractable(ABC):
    """A posterior whose mean is a sum over the observations, so that one can be taken out."""

    @abstractmethod
    def left_out_logpdf(self, rows: Observations, points: Array, axes: tuple[int, ...]) -> Array:
        """At each point (row, axis), the log density of the marginal on `axes`, had the matching
        row been left out. `rows` and `points` hold only those axes."""


def scoring(predictive: Predictive) -> Predictive:
    """The draws as they score the rows that they were fitted to."""
    return predictive.as_likelihood() if isinstance(predictive, Conditional) else predictive


def log_likelihood(predictive: Curves, rows: Observations, whole: Observations) -> Array:
    """(draw, row), for one observation of each of some `rows` of `whole`, in the data's units.

    A recorded value is scored by its probability, over the width that it stands for.
    """
    values = _of_the_density(predictive, rows, whole)
    if rows.variables[-1].atoms and not rows.variables[-1].discrete:
        on_atom = atom_of(rows) >= 0
        at = rows.values[on_atom]
        before = np.column_stack([at[:, :-1], np.nextafter(at[:, -1], -np.inf)])
        masses = predictive.cdf(at) - predictive.cdf(before)
        by_atom = np.log(np.maximum(masses, 1e-300) / atom_width(whole))
        values[:, on_atom] = np.logaddexp(values[:, on_atom], by_atom)
    if rows.windows is not None:
        values -= np.log(np.diff(cdf_at_windows(predictive, rows), axis=0)[0].clip(1e-12))
    return values


def _of_the_density(predictive: Curves, rows: Observations, whole: Observations) -> Array:
    if rows.boxes is None or rows.ndim > rows.n_given + 1:
        return _over_boxes(lambda _, points: predictive.logpdf(points), rows, whole)
    values, widths = predictive.logpdf(rows.values), np.ptp(rows.boxes[..., -1], axis=0)
    log_widths = np.log(np.where((widths > 0) & np.isfinite(widths), widths, 1))
    if (wide := _wide(rows, whole) & (atom_of(rows) < 0)).any():
        masses = np.diff(_cdf_at(predictive, rows.take(wide)), axis=0)[0]
        # Far in a tail the cdf's rounding error swallows the mass.
        means = np.log(np.maximum(masses, 1e-12)) - log_widths[wide]
        values[:, wide] = np.where(masses > 1e-12, means, values[:, wide])
    return values + (log_widths if rows.censored else rows.select((rows.ndim - 1,)).log_clipping())


def subtracted(
    model: Subtractable, axes: tuple[int, ...], rows: Observations, whole: Observations
) -> Array:
    """(row,): `log_likelihood` had each row been left out. They hold only the model's `axes`."""

    def log_density(some: Observations, points: Array) -> Array:
        values, given = model.left_out_logpdf(some, points, axes), tuple(range(some.n_given))
        if not given:
            return values
        covariates = model.left_out_logpdf(some.select(given), points[:, :-1], axes[:-1])
        return values - np.where(np.isfinite(covariates), covariates, 0)

    return _over_boxes(log_density, rows, whole)


def _over_boxes(
    log_density: Callable[[Observations, Array], Array], rows: Observations, whole: Observations
) -> Array:
    """The log of the mean density (..., row) in each box. The centre's would reward spikes."""
    values, wide = log_density(rows, rows.values), _wide(rows, whole)
    if not wide.any():
        return values
    from scipy.stats import qmc

    chosen, given = rows.take(wide), rows.n_given
    (lower, upper), total = chosen.extents[..., given:], np.array(-np.inf)
    count = NODES_ON_A_LINE if rows.ndim == given + 1 else NODES
    for node in qmc.Sobol(rows.ndim - given, scramble=False).random(count) + 0.5 / count:
        pairs = zip(rows.variables[given:], (lower + node * (upper - lower)).T, strict=True)
        points = np.column_stack([chosen.values[:, :given], *(_wrapped(*p)[1] for p in pairs)])
        total = np.logaddexp(total, log_density(chosen, points))
    values[..., wide] = total - np.log(count)
    return values


def _wide(rows: Observations, whole: Observations) -> Array:
    if rows.boxes is None:
        return np.zeros(len(rows.values), dtype=bool)
    responses = range(rows.n_given, rows.ndim)
    least = [NARROW * np.ptp(whole.quantile(a, [0.25, 0.75])) for a in responses]
    return (np.ptp(rows.boxes[..., rows.n_given :], axis=0) > least).any(axis=1)


def _wrapped(variable: Variable, x: Array) -> tuple[Array, Array]:
    """How many times each value has gone round its circle, if any, and where it then lies."""
    if not variable.periodic:
        return np.zeros(len(x)), x
    turns, rest = np.divmod(x - variable.lower, variable.upper - variable.lower)
    return turns, variable.lower + rest


def cdf_at_ends(predictive: Curves, rows: Observations) -> Array:
    """(2, draw, row): the response's cdf at the lower and upper end of each row's box.

    Across the seam of a circle it goes on rising, from 0 up to 2. Under truncation it is the cdf
    within the row's window.
    """
    ends = _cdf_at(predictive, rows)
    if rows.windows is None:
        return ends
    lower, upper = cdf_at_windows(predictive, rows)
    return ((ends - lower) / (upper - lower).clip(1e-12)).clip(0, 1)


def cdf_at_windows(predictive: Curves, rows: Observations) -> Array:
    """The plain cdf at the ends of each row's window."""
    assert rows.windows is not None
    return _cdf_at(predictive, replace(rows, boxes=rows.windows[..., None]))


def _cdf_at(predictive: Curves, rows: Observations) -> Array:
    lower, upper = rows.extents[..., -1]
    # An atom on the lower end lies within the box.
    lower = np.where(np.isin(lower, rows.variables[-1].atoms), np.nextafter(lower, -np.inf), lower)
    turns, ends = _wrapped(rows.variables[-1], np.r_[lower, upper])
    turns -= np.tile(turns[: len(rows.values)], 2)
    given = np.tile(rows.values[:, :-1], (2, 1))
    points = np.column_stack([given, np.where(np.isinf(ends), 0, ends)])
    values = turns + np.where(np.isinf(ends), ends > 0, predictive.cdf(points))
    return np.stack(np.split(values, 2, axis=1))


def smoothed(log_ratios: Array) -> tuple[Array, Array]:
    """Normalised log weights (draw, row), and each row's Pareto k."""
    raw = log_softmax(log_ratios.T.clip(-1e300, 1e300), axis=1)
    weights, shapes = smooth_tails(raw)
    # An average's members give the tail a step, which looks heavy however small the weights are.
    harmless = (shapes > MAX_PARETO_K) & (raw.max(axis=1) < np.log(NEGLIGIBLE_WEIGHT))
    return np.where(harmless[:, None], raw, weights).T, np.where(harmless, 0.5, shapes)


def weighted_mean(log_values: Array, log_weights: Array) -> Array:
    """Over the draws, in logarithms."""
    return logsumexp(log_values + log_weights, axis=-2)
