"""A table of rows to embed, in which values may be missing."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credens.data.arrays import Array
from credens.data.columns import as_floats, is_lazy, read_columns
from credens.data.levels import Level, coded, codes_of, holds_labels
from credens.data.table import is_boolean

# A column whose sd is this many times that of every other decides the embedding alone.
DOMINANT = 20.0
MOST_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Matrix:
    values: Array  # (row, column), with NaN where a value is missing
    names: tuple[str, ...]
    # For each column, if any has them: its labels, whose indices are its values.
    levels: tuple[tuple[Level, ...], ...] = ()

    @classmethod
    def read(cls, data: Any, *, labels: bool = False) -> Self:
        """With `labels`, text, categories and booleans beside numbers are not taken as numbers."""
        if is_lazy(data):
            raise TypeError(
                "Rows to embed must be in memory. Call compute() on them, or on a sample: "
                "`transform` then takes them all."
            )
        columns = read_columns(data, "y")
        if not columns:
            raise ValueError(
                "The data have no columns of numbers. Give a row for each observation."
            )
        mixed = not all(map(is_boolean, columns))
        columns = [
            coded(own) if labels and mixed and (is_boolean(own) or holds_labels(own)) else own
            for own in columns
        ]
        values = np.column_stack([as_floats(column.values, column.name) for column in columns])
        if infinite := int(np.isinf(values).sum()):
            raise ValueError(
                f"{infinite} values are infinite. Set them to NaN, which means missing."
            )
        levels = tuple(column.levels for column in columns)
        return cls(values, tuple(column.name for column in columns), levels * any(levels))

    @property
    def informative(self) -> Array:
        """Which rows have any value."""
        return ~np.isnan(self.values).all(axis=1)

    def check(self, n_components: int) -> None:
        rows, columns = int(self.informative.sum()), len(self.names)
        if rows < n_components + 2 or columns < n_components:
            raise ValueError(
                f"{rows} rows of {columns} columns are too few for {n_components} components. "
                "Each row must be one observation: add data, or lower n_components."
            )
        for name, levels in zip(self.names, self.levels, strict=False):
            if len(levels) > MOST_LEVELS:
                raise ValueError(
                    f"{name} has {len(levels):,} different labels, and the limit is {MOST_LEVELS}. "
                    "Drop it, or merge the rare ones."
                )
        if (empty := np.isnan(self.values).all(axis=0)).any():
            raise ValueError(f"The column {self.names[empty.argmax()]} has no values. Drop it.")
        if (np.nanmin(self.values, axis=0) == np.nanmax(self.values, axis=0)).all():
            raise ValueError("All rows are equal, so there is nothing to embed. Check the data.")

    def doubts(self, standardised: bool) -> Iterator[str]:
        if empty := int((~self.informative).sum()):
            yield (
                f"{empty} rows have no values, so they sit at the prior's centre. "
                "Drop them, or ignore their places."
            )
        numbers = np.flatnonzero([not own for own in self.levels or [()] * len(self.names)])
        sd = np.nanstd(self.values / np.nanmax(np.abs(self.values)), axis=0)
        order = numbers[np.argsort(-sd[numbers])][: 0 if standardised else None]
        # Two may dominate together, if at least as many others vary at all.
        for k in range(1, min(len(order), 3 if np.count_nonzero(sd[order]) > 3 else 2)):
            if sd[order[k - 1]] > DOMINANT * sd[order[k]]:
                partner = f", with {self.names[order[1]]}," * (k > 1)
                yield (
                    f"The column {self.names[order[0]]}{partner} varies far more than the others, "
                    "and all share one scale, so it dominates. Standardise the columns, with "
                    "standardise=True."
                )
                return

    def read_like(self, data: Any) -> Array:
        """New rows with the same columns: by name if they have names, and otherwise by position."""
        labelled = _by_label(data)
        if labelled.keys() & set(self.names):
            if lacking := [name for name in self.names if name not in labelled]:
                raise ValueError(f"The new rows lack the columns {lacking}. Add them, as NaN.")
            data = {name: labelled[name] for name in self.names}
        if self.levels and len(columns := read_columns(data, "y")) == len(self.names):
            data = {
                name: _coded_like(column.values, levels, name) if levels else column.values
                for name, column, levels in zip(self.names, columns, self.levels, strict=True)
            }
        values = Matrix.read(data).values
        if values.shape[1] != len(self.names):
            raise ValueError(
                f"New rows must have shape (n, {len(self.names)}); got {np.shape(data)}. "
                "Pass a single row as [row]."
            )
        return values

    def spelt(self, values: Array) -> Array:
        """Rows with labels in place of their indices, as objects if there are any."""
        rows = values.astype(object) if self.levels else values
        for j, levels in enumerate(self.levels):
            if levels:
                rows[:, j] = np.array(levels, dtype=object)[values[:, j].astype(int)]
        return rows

    def order_in(self, data: Any) -> list[int]:
        """The positions of these columns, in the order in which `data` has them."""
        places = {name: place for place, name in enumerate(self.names)}
        return [places[name] for name in _by_label(data) if name in places] or [*places.values()]


def _coded_like(values: Any, levels: tuple[Level, ...], name: str) -> Array:
    codes = codes_of(values, levels)
    if (unseen := codes == len(levels)).any():
        raise ValueError(
            f"{name} has the label {values[unseen][0]!r}, which is new. Set it to missing."
        )
    return codes


def _by_label(data: Any) -> dict[str, Any]:
    """The columns of a table that names them, and otherwise nothing."""
    if isinstance(data, list) and data and all(hasattr(row, "keys") for row in data):
        return {str(key): [row[key] for row in data] for key in dict(data[0])}
    if hasattr(data, "coords") and getattr(data, "ndim", 0) == 2 and data.dims[1] in data.coords:
        return {column.name: column.values for column in read_columns(data)}
    keys = data if isinstance(data, Mapping) else getattr(data, "columns", ())
    return {str(key): data[key] for key in keys}
