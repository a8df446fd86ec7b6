"""Reads the options that describe the variables."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from credens.core import require_choice, require_positive
from credens.data.reading.columns import as_floats
from credens.data.times import Kind
from credens.data.variable import Variable


def describe_variables(plain: tuple[Variable, ...], bounds: Any, periodic: Any) -> list[Variable]:
    pairs = read_pairs(bounds, tuple(variable.kind for variable in plain), "bounds")
    variables, circles = [], each(periodic, len(plain), "periodic")
    for variable, (lower, upper), circle in zip(plain, pairs, circles, strict=True):
        require_choice("periodic", circle, (True, False))
        if circle and not np.isfinite([lower, upper]).all():
            raise ValueError(
                f"A periodic variable needs both ends of its period. Give {variable.name} bounds "
                "such as (0, 360), or pass one flag for each column."
            )
        variables.append(replace(variable, lower=lower, upper=upper, periodic=circle))
    return variables


def read_length(length: Any, variable: Variable, name: str) -> float:
    """A number or a duration, in the variable's unit."""
    # NumPy's durations count as real numbers.
    plain = isinstance(length, str | Real) and not isinstance(length, np.timedelta64)
    if variable.kind != "number" and not plain:
        seconds = float(as_floats(length, name, "duration"))
        length = seconds / 86_400 if variable.kind == "date" else seconds
    require_positive(name, length)
    return float(length)


def each(option: Any, ndim: int, name: str) -> list[Any]:
    """One setting for each column, from one for all or a list."""
    settings = list(option) if isinstance(option, list | tuple | np.ndarray) else [option] * ndim
    if len(settings) != ndim:
        raise ValueError(f"{name} has {len(settings)} entries for {ndim} columns. Give one each.")
    return [bool(s) if isinstance(s, np.bool_) else s for s in settings]


def read_pairs(pairs: Any, kinds: tuple[Kind, ...], name: str) -> list[tuple[float, float]]:
    """A (lower, upper) pair for each axis, with None read as an open end."""
    ndim = len(kinds)
    if pairs is None:
        return [(-np.inf, np.inf)] * ndim
    if ndim == 1 and _is_sequence(pairs, 2):
        pairs = [pairs]
    if not _is_sequence(pairs, ndim) or not all(p is None or _is_sequence(p, 2) for p in pairs):
        form = "a pair (lower, upper)" if ndim == 1 else f"a list of {ndim} pairs (lower, upper)"
        raise ValueError(f"{name} must be {form}, with None for an open end; got {pairs!r}.")
    return [_read_pair(pair, kind, name) for pair, kind in zip(pairs, kinds, strict=True)]


def _is_sequence(item: Any, length: int) -> bool:
    return isinstance(item, list | tuple | np.ndarray) and len(item) == length


def _read_pair(pair: Any, kind: Kind, name: str) -> tuple[float, float]:
    if pair is None:
        return -np.inf, np.inf
    if any(np.ndim(end) for end in pair):
        raise ValueError(f"{name} has more pairs than the data have columns. Give one a column.")
    lower = -np.inf if pair[0] is None else float(as_floats(pair[0], name, kind))
    upper = np.inf if pair[1] is None else float(as_floats(pair[1], name, kind))
    if not lower < upper:
        raise ValueError(f"In {name}, the lower end must be below the upper; got {tuple(pair)}.")
    return lower, upper
