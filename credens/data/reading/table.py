"""The one reader of tables: columns of any type as numbers, and new rows in the same coding."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np

from credens.core import Array
from credens.data.reading.columns import Column, as_floats, read_columns
from credens.data.reading.levels import coded, codes_of, holds_labels, is_boolean
from credens.data.variable import Variable

# The columns whose values become indices into their levels: none, text and categories, those and
# booleans, or those and booleans unless all columns are boolean.
type Coding = Literal["none", "text", "text and booleans", "mixed"]


def typed_columns(data: Any, coding: Coding, default_name: str = "x") -> list[Column]:
    """Numbers and times stay as they are, uncopied, and so may still be Dask's."""
    columns = read_columns(data, default_name)
    if coding == "none" or (coding == "mixed" and all(map(is_boolean, columns))):
        return columns
    booleans = coding != "text"
    return [coded(c) if (booleans and is_boolean(c)) or holds_labels(c) else c for c in columns]


def match_columns(names: Sequence[str], given: Sequence[Any]) -> list[int]:
    """Where among `given` each of `names` is: by name, or by position if they share none."""
    labels = [str(label) for label in given]
    if set(labels) >= set(names):
        return [labels.index(name) for name in names]
    if set(labels).isdisjoint(names) and len(labels) == len(names):
        return list(range(len(names)))
    raise ValueError(
        f"The rows need the columns {list(names)}; they have {labels}. Add any that they lack, "
        "with NaN for a missing value."
    )


@dataclass(frozen=True, eq=False)
class Table:
    """Rows in memory. A label's value is its index among its variable's levels."""

    values: Array  # (row, column), with NaN where a value is missing
    variables: tuple[Variable, ...]

    @classmethod
    def read(cls, data: Any, coding: Coding = "none", default_name: str = "x") -> Self:
        if not (columns := typed_columns(data, coding, default_name)):
            raise ValueError("The data have no columns. Give a row for each observation.")
        variables = tuple(column.variable for column in columns)
        values = [as_floats(column.values, column.name, column.kind) for column in columns]
        return cls(_stacked(values, variables), variables)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def has_labels(self) -> bool:
        return any(variable.levels for variable in self.variables)

    @property
    def informative(self) -> Array:
        """Which rows have any value."""
        return ~np.isnan(self.values).all(axis=1)

    def encode(self, data: Any, *, strict: bool = False) -> Array:
        """New rows (row, column) in this table's coding. A new label is one past the last.

        With `strict` that is an error, and so is a column that the rows have twice.
        """
        if named := _by_name(data):
            keys, given = zip(*named, strict=True)
            counts = Counter(map(str, keys))
            if strict and (twice := [name for name in self.names if counts[name] > 1]):
                raise ValueError(f"The column names {twice} repeat. Keep one column of each.")
            if isinstance(data, list) and set(self.names).isdisjoint(counts):
                raise TypeError(f"Rows that name their values need the names {list(self.names)}.")
            positions = match_columns(self.names, keys)
            data = {name: given[k] for name, k in zip(self.names, positions, strict=True)}
        if len(columns := read_columns(data)) != len(self.variables):
            raise ValueError(
                f"New rows must have shape (n, {len(self.variables)}); got {np.shape(data)}. "
                "Pass a single row as [row]."
            )
        values = [
            codes_of(column.values, variable.levels)
            if variable.levels
            else as_floats(column.values, variable.name, variable.kind)
            for column, variable in zip(columns, self.variables, strict=True)
        ]
        for x, column, variable in zip(values, columns, self.variables, strict=True):
            if strict and variable.levels and (new := x == len(variable.levels)).any():
                raise ValueError(
                    f"{variable.name} has the label {column.values[new][0]!r}, which is new. "
                    "Set it to missing."
                )
        return _stacked(values, self.variables)

    def decode(self, values: Array) -> Array:
        """Rows with labels in place of their indices, as objects if there are any."""
        if not self.has_labels:
            return values
        pairs = zip(self.variables, values.T, strict=True)
        return np.column_stack([variable.decode(x).astype(object) for variable, x in pairs])

    def order_in(self, data: Any) -> Array:
        """These columns' indices, in the order in which `data` has them."""
        return np.argsort(
            match_columns(self.names, [key for key, _ in _by_name(data)] or self.names)
        )


def _stacked(columns: list[Array], variables: tuple[Variable, ...]) -> Array:
    for x, variable in zip(columns, variables, strict=True):
        if count := np.isinf(x).sum():
            raise ValueError(
                f"{variable.name} has infinite values, {count:,} in all. Set them to NaN, which "
                "means missing."
            )
    return np.column_stack(columns)


def _by_name(data: Any) -> list[tuple[Any, Any]]:
    """The names and columns of a table that names them, and otherwise nothing."""
    if isinstance(data, list) and data and all(hasattr(row, "keys") for row in data):
        return [(key, [row[key] for row in data]) for key in dict(data[0])]
    if hasattr(data, "coords") and getattr(data, "ndim", 0) == 2 and data.dims[1] in data.coords:
        return [(column.name, column.values) for column in read_columns(data)]
    if isinstance(data, Mapping) or (hasattr(data, "columns") and hasattr(data, "items")):
        return list(data.items())
    return [(key, data[key]) for key in getattr(data, "columns", ())]
