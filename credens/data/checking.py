"""Checks the user's data and options, and builds `Observations` from them."""

from typing import Any

import numpy as np

from credens.data.arrays import Array, require_choice
from credens.data.columns import Column, as_floats, read_columns
from credens.data.observations import Observations, Variable

# Below this eigenvalue of the correlation matrix, the rows lie in a plane up to rounding error.
COLLINEAR = 1e-10


def observe(data: Any, *, bounds: Any = None, missing: str = "raise") -> Observations:
    """Observations for a joint density. Raises if no density can be estimated from them."""
    require_choice("missing", missing, ("raise", "drop"))
    columns = read_columns(data)
    if not columns:
        raise ValueError("The data have no columns. Pass an array of shape (n,) or (n, d).")
    limits = read_pairs(bounds, len(columns), "bounds")
    variables = tuple(
        Variable(column.name, *pair) for column, pair in zip(columns, limits, strict=True)
    )
    values, dropped = _finite_rows(columns, missing)
    observations = Observations(values, np.ones(len(values)), variables, dropped=dropped)
    _check_spread(observations)
    return observations


def read_pairs(pairs: Any, ndim: int, name: str) -> list[tuple[float, float]]:
    """A (lower, upper) pair for each axis, with None read as an open end."""
    if pairs is None:
        return [(-np.inf, np.inf)] * ndim
    if ndim == 1 and _is_sequence(pairs, 2):
        pairs = [pairs]
    if not _is_sequence(pairs, ndim) or not all(p is None or _is_sequence(p, 2) for p in pairs):
        form = "a pair (lower, upper)" if ndim == 1 else f"a list of {ndim} pairs (lower, upper)"
        raise ValueError(f"{name} must be {form}, with None for an open end; got {pairs!r}.")
    return [_read_pair((None, None) if pair is None else pair, name) for pair in pairs]


def _is_sequence(item: Any, length: int) -> bool:
    return isinstance(item, list | tuple | np.ndarray) and len(item) == length


def _read_pair(pair: Any, name: str) -> tuple[float, float]:
    if any(np.ndim(end) for end in pair):
        raise ValueError(f"{name} has more pairs than the data have columns. Give one a column.")
    lower = -np.inf if pair[0] is None else float(as_floats(pair[0], name))
    upper = np.inf if pair[1] is None else float(as_floats(pair[1], name))
    if not lower < upper:
        raise ValueError(f"In {name}, the lower end must be below the upper; got {tuple(pair)}.")
    return lower, upper


def _finite_rows(columns: list[Column], missing: str) -> tuple[Array, int]:
    values = np.column_stack([column.values for column in columns])
    finite = np.isfinite(values).all(axis=1)
    dropped = int((~finite).sum())
    if dropped and missing == "raise":
        raise ValueError(
            f"{dropped} of {len(values)} rows are missing or not finite. "
            'Remove them, or pass missing="drop".'
        )
    return values[finite], dropped


def _check_spread(observations: Observations) -> None:
    rows, ndim = observations.values.shape
    if observations.n < 2:
        dropped = observations.dropped
        after = f", after dropping {dropped} that were missing" if dropped else ""
        raise ValueError(f"A density needs at least 2 observations; got {rows}{after}.")
    for variable, values in zip(observations.variables, observations.values.T, strict=True):
        _check_column(variable, values)
    if ndim == 1:
        return
    if rows <= ndim:
        raise ValueError(
            f"{rows} rows cannot fill {ndim} dimensions. Each row must be one observation: "
            "transpose the data, or add rows."
        )
    mean, sd = observations.mean_and_sd()
    scores = (observations.values - mean) / sd
    spread, directions = np.linalg.eigh(scores.T @ scores / rows)
    if spread[0] < COLLINEAR:
        involved = np.array(observations.names)[np.abs(directions[:, 0]) > 1e-3]
        raise ValueError(
            f"The columns {', '.join(involved)} are collinear, so they have no joint density. "
            "Drop one of them."
        )


def _check_column(variable: Variable, values: Array) -> None:
    outside = int(((values < variable.lower) | (values > variable.upper)).sum())
    if outside:
        raise ValueError(
            f"{outside} of the values of {variable.name} lie outside the bounds "
            f"({variable.lower:g}, {variable.upper:g}). Widen the bounds, or remove those values."
        )
    if values.min() == values.max():
        raise ValueError(
            f"All values of {variable.name} are equal ({values[0]:g}), so it has no density. "
            "Check that this is the column you meant."
        )
