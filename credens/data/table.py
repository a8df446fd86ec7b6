"""A table of any types as cells of floats, and back again."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from credens.data.arrays import Array
from credens.data.columns import Column, as_floats, is_lazy, read_columns
from credens.data.levels import Level, coded, codes_of, holds_labels
from credens.data.times import Kind, from_floats

if TYPE_CHECKING:
    import pandas as pd


def is_boolean(column: Column) -> bool:
    values = column.values
    if values.dtype.kind != "O":
        return bool(values.dtype.kind == "b")
    import pandas as pd

    return bool(pd.api.types.infer_dtype(values, skipna=True) == "boolean")


@dataclass(frozen=True)
class Schema:
    """What each column holds. A label's cell is its index among the column's levels."""

    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    levels: tuple[tuple[Level, ...], ...]

    @classmethod
    def of(cls, frame: "pd.DataFrame") -> Self:
        columns = read_columns(frame)
        if not columns or len(frame) < 2:
            raise ValueError(
                "A table needs a column and two rows. Give a row for each observation."
            )
        if empty := [str(name) for name in frame.columns[frame.isna().all()]]:
            raise ValueError(f"The column {', '.join(empty)} has no values to learn from. Drop it.")
        levels = [
            coded(own).levels if is_boolean(own) or holds_labels(own) else () for own in columns
        ]
        kinds = (
            "number" if known else own.kind for own, known in zip(columns, levels, strict=True)
        )
        return cls(tuple(own.name for own in columns), tuple(kinds), tuple(levels))

    def cells(self, frame: "pd.DataFrame") -> Array:
        """(row, column), with NaN for a gap."""
        parts = zip(
            read_columns(frame.iloc[:, self.places(frame)]), self.kinds, self.levels, strict=True
        )
        cells = np.column_stack(
            [
                codes_of(own.values, levels) if levels else as_floats(own.values, own.name, kind)
                for own, kind, levels in parts
            ]
        )
        if (infinite := np.isinf(cells).any(axis=0)).any():
            name = self.names[infinite.argmax()]
            raise ValueError(f"{name} has infinite values. Set them to NaN, which means missing.")
        return cells

    def places(self, frame: "pd.DataFrame") -> list[int]:
        """Where the frame has each column: by name, or if it shares none, by position."""
        own = [str(name) for name in frame.columns]
        if set(own) >= set(self.names):
            return [own.index(name) for name in self.names]
        if set(own).isdisjoint(self.names) and len(own) == len(self.names):
            return list(range(len(own)))
        raise ValueError(
            f"The rows need the columns {list(self.names)}; got {own}. Add them, as NaN."
        )

    def filled(self, frame: "pd.DataFrame", cells: Array) -> "pd.DataFrame":
        """A copy with these cells in its gaps, and the same types."""
        import pandas as pd

        frame = frame.copy()
        for place, x, kind, levels in zip(
            self.places(frame), cells.T, self.kinds, self.levels, strict=True
        ):
            column = frame.iloc[:, place].copy()
            if not (gaps := column.isna().to_numpy()).any():
                continue
            new: Any = x[gaps]
            if levels:
                column, new = _with_labels(column, levels, new.astype(int))
            elif kind != "number":
                new = pd.Series(from_floats(new, kind))
                if zone := getattr(column.dtype, "tz", None):
                    new = new.dt.tz_localize("UTC").dt.tz_convert(zone)
                new = new.astype(column.dtype).array
            elif column.dtype.kind != "O":
                new = pd.array(new.round() if column.dtype.kind in "iu" else new).astype(
                    column.dtype
                )
            column.iloc[np.flatnonzero(gaps)] = new
            frame.isetitem(place, column)
        return frame


def _with_labels(column: Any, levels: tuple[Level, ...], codes: Array) -> tuple[Any, list[Any]]:
    """The column, in a type that can hold these labels, and the labels as it spells them."""
    spelt = dict(enumerate(levels))
    if str(column.dtype) == "category":
        own = column.cat.categories
        known = dict(zip(codes_of(own.to_numpy(), levels).tolist(), own, strict=True))
        column = column.cat.add_categories([spelt[k] for k in spelt if k not in known])
        spelt |= known
    elif column.dtype.kind == "f":
        column = column.astype(object)
    return column, [spelt[code] for code in codes.tolist()]


def as_frame(table: Any) -> "pd.DataFrame":
    import pandas as pd

    if isinstance(table, pd.DataFrame):
        return table
    if hasattr(table, "collect_schema") and hasattr(table, "to_pandas"):
        return table.to_pandas()
    if isinstance(table, Mapping):
        return pd.DataFrame(table)
    if np.ndim(table) != 2:
        raise ValueError(
            f"A table has shape (n, d), with a row for each observation; got {np.shape(table)}."
        )
    return pd.DataFrame({own.name: own.values for own in read_columns(table)}).infer_objects()


def like(table: Any, frame: "pd.DataFrame", *, same_types: bool = True) -> Any:
    """A frame as the kind of table that `as_frame` was given."""
    if type(table).__module__.startswith("polars"):
        import polars as pl

        return pl.from_pandas(frame, schema_overrides=table.schema if same_types else None)
    if hasattr(table, "coords"):
        return table.copy(data=frame.to_numpy())
    if hasattr(table, "columns") or isinstance(table, Mapping):
        return frame
    return frame.to_numpy()


def some_rows(table: Any, most: int, rng: np.random.Generator) -> tuple["pd.DataFrame", int]:
    """About `most` of them in memory, with a value in each column that has one; and the count."""
    import pandas as pd

    seed = int(rng.integers(2**31))
    if is_lazy(table):
        import dask.dataframe as dd

        table = dd.from_dask_array(table) if hasattr(table, "chunks") else table
        count = len(table)
        parts = table.map_partitions(_sampled, most / max(count, 1), seed, meta=table._meta)
        return pd.DataFrame(parts.compute()), count
    frame = as_frame(table)
    return _sampled(frame, most / max(len(frame), 1), seed), len(frame)


def _sampled(frame: "pd.DataFrame", share: float, seed: int) -> "pd.DataFrame":
    chosen, known = np.random.default_rng(seed).random(len(frame)) < share, frame.notna().to_numpy()
    for column in known.T[~known[chosen].any(axis=0)]:
        chosen[np.flatnonzero(column)[:100]] = True
    return frame.iloc[chosen]
