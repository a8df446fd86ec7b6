"""Turns whatever holds the user's data into named columns of floats."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from credens.data.arrays import Array


@dataclass(frozen=True, eq=False)
class Column:
    """One column as floats, with NaN where a value is missing."""

    name: str
    values: Array


def read_columns(data: Any, default_name: str = "x") -> list[Column]:
    """The columns of a list, array, series or data frame."""
    if hasattr(data, "columns"):
        names = list(data.columns)
        if len(set(map(str, names))) < len(names):
            raise ValueError(f"The column names {names} repeat. Give each column its own name.")
        return [_column(str(name), data[name]) for name in names]
    array = _as_array(data)
    if array.ndim == 1:
        name = getattr(data, "name", None)
        return [_column(default_name if name in (None, "") else str(name), array)]
    if array.ndim != 2:
        raise ValueError(
            f"{default_name} must have shape (n,) or (n, d), with a row for each observation; "
            f"got a {type(data).__name__} of shape {array.shape}."
        )
    if array.shape[1] == 1:
        return [_column(default_name, array[:, 0])]
    return [_column(f"{default_name}{j}", array[:, j]) for j in range(array.shape[1])]


def as_floats(data: Any, name: str) -> Array:
    """An array of any shape as floats, with NaN where a value is missing or masked."""
    array = _as_array(data)
    if isinstance(array, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(array), np.nan, as_floats(array.data, name))
    if array.dtype.kind == "O":
        return np.array([_number(item, name) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must hold real numbers, not {array.dtype.name}. Convert it to floats first."
        )
    return array.astype(float, copy=False)


def _column(name: str, data: Any) -> Column:
    return Column(name, as_floats(data, name))


def _as_array(data: Any) -> Array:
    try:
        return np.asanyarray(data) if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
    except ValueError as error:
        raise ValueError("The rows differ in length. Give every row the same columns.") from error


def _number(item: Any, name: str) -> float:
    import pandas as pd

    if pd.isna(item) is True:
        return np.nan
    if isinstance(item, str | bytes) or not hasattr(item, "__float__"):
        raise TypeError(f"{name} holds {item!r}, which is not a number. Convert or remove it.")
    return float(item)
