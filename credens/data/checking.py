"""Checks the user's data and options, and builds `Observations` from them."""

from dataclasses import replace
from typing import Any

import numpy as np

from credens.data.arrays import Array, require_choice
from credens.data.columns import Column, as_floats, read_columns
from credens.data.observations import Observations, Variable

# Below this eigenvalue of the correlation matrix, the rows lie in a plane up to rounding error.
COLLINEAR = 1e-10


def observe(
    data: Any, *, given: Any = None, bounds: Any = None, missing: str = "raise"
) -> Observations:
    """Observations of `data`, after any covariates. Raises if they can have no density."""
    require_choice("missing", missing, ("raise", "drop"))
    responses = read_columns(data, "x" if given is None else "y")
    covariates = [] if given is None else _read_covariates(given, responses)
    if not responses:
        raise ValueError("The data have no columns. Pass an array of shape (n,) or (n, d).")
    limits = read_pairs(bounds, len(responses), "bounds")
    variables = (
        *(Variable(column.name) for column in covariates),
        *(Variable(column.name, *pair) for column, pair in zip(responses, limits, strict=True)),
    )
    values, dropped = _finite_rows(covariates + responses, missing)
    observations = Observations(values, np.ones(len(values)), variables, len(covariates), dropped)
    _check_spread(observations)
    return observations


def _read_covariates(given: Any, responses: list[Column]) -> list[Column]:
    covariates = read_columns(given, "x")
    if len(responses) != 1:
        raise ValueError(f"The response must be one column, not {len(responses)}. Fit each alone.")
    if len(covariates) not in (1, 2):
        raise ValueError(
            f"`given` must hold one or two covariates, as shape (n,) or (n, 2); got "
            f"{len(covariates)}. Choose two, or combine them into an index."
        )
    (response,) = responses
    if len(covariates[0].values) != len(response.values):
        raise ValueError(
            f"The response has {len(response.values)} rows but `given` has "
            f"{len(covariates[0].values)}. Pass one row of covariates for each response."
        )
    return [
        replace(c, name=f"given_{c.name}") if c.name == response.name else c for c in covariates
    ]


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
