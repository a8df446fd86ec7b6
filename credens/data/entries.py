"""Observations as the entries of an observed variable, in PyMC and in ArviZ."""

from dataclasses import replace

import numpy as np

from credens.core import Array
from credens.data.observations import Observations

# Past this many observations, repeats of a row share one entry.
MAX_ENTRIES = 2**17
RESERVED = ("chain", "draw", "observation", "sample")


def legal_name(name: str) -> str:
    """A column's name, changed if xarray or ArviZ has another use for it."""
    return name.replace("/", "_") + "_" * (name in RESERVED)


def response_name(rows: Observations) -> str:
    return "_".join(legal_name(name) for name in rows.names[rows.n_given :])


def one_each(rows: Observations) -> Observations:
    """A row for each observation, unless they are weighted or too many."""
    if rows.provenance.weighted_rows or rows.size > MAX_ENTRIES:
        return rows
    index = np.repeat(np.arange(len(rows.values)), rows.weights.round().astype(int))
    return replace(rows.take(index), weights=np.ones(len(index)))


def with_responses(rows: Observations, responses: Array) -> Observations:
    """The rows, had these responses been recorded. One that is unchanged keeps its interval."""
    responses = responses.reshape(-1, rows.ndim - rows.n_given)
    kept = np.ones(len(responses), dtype=bool)
    if len(responses) != len(rows.values):
        if rows.n_given or rows.windows is not None or (rows.weights != 1).any():
            raise ValueError(
                f"The model has covariates, weights or truncation for {len(rows.values):,} rows, "
                f"so it needs that many values; got {len(responses):,}."
            )
        rows, kept = rows.take(np.zeros(len(responses), dtype=np.intp)), ~kept
    values = np.c_[rows.values[:, : rows.n_given], responses]
    if rows.boxes is None:
        return replace(rows, values=values)
    kept &= (responses == rows.values[:, rows.n_given :]).all(axis=1)
    boxes = rows.boxes.copy()
    for a, variable in list(enumerate(rows.variables))[rows.n_given :]:
        ends = values[~kept, a] + np.array([[-0.5], [0.5]]) * (variable.resolution or 0)
        unclipped = variable.periodic or variable.discrete
        boxes[:, ~kept, a] = ends if unclipped else ends.clip(variable.lower, variable.upper)
    return replace(rows, values=values, boxes=boxes)


def as_recorded(responses: Array, rows: Observations) -> Array:
    """New responses (..., response), rounded in place as those of `rows` were."""
    for a, variable in enumerate(rows.variables[rows.n_given :]):
        if step := variable.resolution:
            origin, x = rows.values[0, rows.n_given + a], responses[..., a]
            rounded = origin + step * np.round((x - origin) / step)
            responses[..., a] = np.where(np.isin(x, variable.atoms), x, rounded)
    return responses
