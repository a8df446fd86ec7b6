"""Users' tables as pandas frames, and imputed frames back in the users' own types."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from credens.core import Array
from credens.data.reading.columns import is_lazy, read_columns
from credens.data.reading.levels import Level, codes_of
from credens.data.reading.table import Table, match_columns
from credens.data.times import from_floats

if TYPE_CHECKING:
    import pandas as pd


def imputed(frame: "pd.DataFrame", table: Table, cells: Array) -> "pd.DataFrame":
    """A copy, of the same types, whose missing values come from `cells` in `table`'s coding."""
    import pandas as pd

    frame, positions = frame.copy(), match_columns(table.names, frame.columns)
    for position, x, variable in zip(positions, cells.T, table.variables, strict=True):
        column = frame.iloc[:, position].copy()
        if not (missing := column.isna().to_numpy()).any():
            continue
        new: Any = x[missing]
        if variable.levels:
            column, new = _with_labels(column, variable.levels, new.astype(int))
        elif variable.kind != "number":
            new = pd.Series(from_floats(new, variable.kind))
            if zone := getattr(column.dtype, "tz", None):
                new = new.dt.tz_localize("UTC").dt.tz_convert(zone)
            new = new.astype(column.dtype).array
        elif column.dtype.kind != "O":
            new = pd.array(new.round() if column.dtype.kind in "iu" else new).astype(column.dtype)
        column.iloc[np.flatnonzero(missing)] = new
        frame.isetitem(position, column)
    return frame


def _with_labels(column: Any, levels: tuple[Level, ...], codes: Array) -> tuple[Any, list[Any]]:
    """The column, in a type that can hold these labels, and the labels as it spells them."""
    spelt = dict(enumerate(levels))
    if str(column.dtype) == "category":
        categories = column.cat.categories
        known = dict(zip(codes_of(categories.to_numpy(), levels).tolist(), categories, strict=True))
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
    return pd.DataFrame({c.name: c.values for c in read_columns(table)}).infer_objects()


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
        from dask.dataframe.utils import make_meta

        table = dd.from_dask_array(table) if hasattr(table, "chunks") else table
        count = len(table)
        parts = table.map_partitions(_sampled, most / max(count, 1), seed, meta=make_meta(table))
        return pd.DataFrame(parts.compute()), count
    frame = as_frame(table)
    return _sampled(frame, most / max(len(frame), 1), seed), len(frame)


def _sampled(frame: "pd.DataFrame", share: float, seed: int) -> "pd.DataFrame":
    chosen, known = np.random.default_rng(seed).random(len(frame)) < share, frame.notna().to_numpy()
    for column in known.T[~known[chosen].any(axis=0)]:
        chosen[np.flatnonzero(column)[:100]] = True
    return frame.iloc[chosen]
