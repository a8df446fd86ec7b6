"""Values known only to lie between two ends."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from credens.core import Array
from credens.data.reading.columns import Column, as_array, as_floats, is_lazy
from credens.data.times import Kind, kind_of


@dataclass(frozen=True, eq=False)
class Intervals:
    """Censored or already binned values of one variable, for `cr.density` in place of an array.

    Each row contributes the mass between its ends. Equal ends make an exact value. An open end is
    −inf or inf, and for dates NaT. Pass `counts=` with them for a table of classes.

    Parameters
    ----------
    lower, upper
        The ends, each of shape (n,), or a scalar that serves every row.
    name
        The variable's name, for summaries and plots.

    Examples
    --------
    >>> import credens as cr
    >>> ages = cr.Intervals([0, 18, 30, 50, 65], [18, 30, 50, 65, float("inf")], name="age")
    >>> fit = cr.density(ages, counts=[210, 160, 270, 190, 170], bounds=(0, 110))
    >>> fit.cdf(30).round(1).item()
    0.4
    """

    lower: Any
    upper: Any
    name: str = "x"

    def __post_init__(self) -> None:
        lower, upper = self._ends()
        if reversed_rows := int(((lower > upper) | (lower == np.inf) | (upper == -np.inf)).sum()):
            raise ValueError(
                f"{reversed_rows} intervals have their lower end above the upper, or lie at "
                "infinity. Swap or correct their ends."
            )

    @property
    def _kind(self) -> Kind:
        kinds = {kind_of(as_array(end)) for end in (self.lower, self.upper)} - {"number"}
        return kinds.pop() if kinds else "number"

    def _ends(self) -> Array:
        """(2, row), with NaN for a missing end."""
        if is_lazy(self.lower) or is_lazy(self.upper):
            raise TypeError("Intervals must be in memory. Group equal rows, and pass `counts=`.")
        lower, upper = (as_floats(end, self.name, self._kind) for end in (self.lower, self.upper))
        if max(lower.ndim, upper.ndim) != 1 or len({lower.shape, upper.shape} - {()}) != 1:
            raise ValueError(
                f"lower and upper must both have shape (n,); got {lower.shape} and {upper.shape}."
            )
        if self._kind != "number":
            lower = np.where(np.isnan(lower), -np.inf, lower)
            upper = np.where(np.isnan(upper), np.inf, upper)
        return np.stack(np.broadcast_arrays(lower, upper))

    def _rows(self) -> Column:
        """Each interval's row number, which is NaN if it is missing or says nothing."""
        ends = self._ends()
        missing = np.isnan(ends).any(axis=0) | np.isinf(ends).all(axis=0)
        return Column(self.name, np.where(missing, np.nan, np.arange(ends.shape[1])))


def lie_outside(ends: Array, start: Array | float, stop: Array | float) -> Array:
    """Which intervals (2, row) have no mass between `start` and `stop`."""
    lower, upper = ends
    touching = (lower < upper) & ((upper == start) | (lower == stop))
    return (upper < start) | (lower > stop) | touching


def bracketed(data: Any, whole: bool = False) -> Any:
    """pandas intervals, such as `pd.cut` makes, as `Intervals`. Other data as they are.

    If the values are `whole`, an open end leaves its own number out.
    """
    if hasattr(data, "iloc") and data.ndim == 2 and data.shape[1] == 1:
        column = bracketed(data.iloc[:, 0], whole)
        return column if isinstance(column, Intervals) else data
    dtype = getattr(data, "dtype", None)
    labels = getattr(getattr(dtype, "categories", None), "dtype", dtype)
    if not str(labels).startswith("interval") or is_lazy(data):
        return data
    import pandas as pd

    brackets = pd.IntervalIndex(pd.Series(data).astype(object))
    lower, upper = brackets.left, brackets.right
    if whole:
        lower = np.ceil(lower) if brackets.closed_left else np.floor(lower) + 1
        upper = np.floor(upper) if brackets.closed_right else np.ceil(upper) - 1
    return Intervals(lower, upper, str(getattr(data, "name", None) or "x"))
