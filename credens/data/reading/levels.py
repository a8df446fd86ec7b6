"""Columns of text or categories, as indices into their levels."""

from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from credens.core import Array
from credens.data.reading.columns import Column, is_lazy

type Level = str | int | float | bool


def is_boolean(column: Column) -> bool:
    values = column.values
    if values.dtype.kind != "O":
        return bool(values.dtype.kind == "b")
    import pandas as pd

    return bool(pd.api.types.infer_dtype(values, skipna=True) == "boolean")


def holds_labels(column: Column) -> bool:
    values = column.values
    if column.categories is not None or values.dtype.kind in "US":
        return True
    if is_lazy(values) or values.dtype.kind != "O":
        return values.dtype.kind == "O" and not hasattr(values, "chunks")
    found = _distinct(values)
    texts = [item for item in found if isinstance(item, str)]
    numbers = [item for item in found if isinstance(item, Real)]
    if texts and numbers:
        raise TypeError(
            f"{column.name} mixes numbers, such as {numbers[0]!r}, with text, such as "
            f"{texts[0]!r}. Make it all numbers, with NaN where missing, or all text."
        )
    return bool(texts)


def coded(column: Column) -> Column:
    """With an index in place of each label. Levels keep their stated order, or else are sorted."""
    values, lazy = column.values, is_lazy(column.values)
    if lazy and hasattr(values, "chunks"):
        import dask.array as da

        found = da.unique(values).compute()
    else:
        found = values.dropna().unique().compute() if lazy else values
    seen = {as_level(item) for item in _distinct(np.asarray(found))}
    stated = [level for level in map(as_level, column.categories or ()) if level in seen]
    rest = sorted(seen - set(stated), key=lambda level: (isinstance(level, str), level))
    levels = (*stated, *rest)
    code = partial(codes_of, levels=levels)
    if not lazy:
        values = code(values)
    elif hasattr(values, "chunks"):
        values = values.map_blocks(code, dtype=float)
    else:
        values = values.map_partitions(_as_series, code, meta=(column.name, float))
    return replace(column, values=values, zone=None, levels=levels)


def codes_of(values: Any, levels: tuple[Level, ...]) -> Array:
    """Each label's index, or NaN if it is missing. An unseen one is past the last."""
    import pandas as pd

    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    which, labels = pd.factorize(_objects(array).ravel())
    which = np.where(np.ravel(np.ma.getmask(values)), -1, which)
    index = {level: k for k, level in enumerate(levels)}
    codes = [index.get(as_level(label), len(levels)) for label in labels]
    return np.array([*codes, np.nan])[which].reshape(array.shape)


def read_labels(values: Any, levels: tuple[Level, ...], name: str) -> Array:
    """The same for a query, which must not give numbers for text, or text for numbers."""
    codes, texts = codes_of(values, levels), {isinstance(level, str) for level in levels}
    for label in np.asarray(values, dtype=object)[codes == len(levels)][:100]:
        if isinstance(as_level(label), str) not in texts:
            raise TypeError(f"{name} holds labels such as {levels[0]!r}; got {label!r}.")
    return codes


def as_level(label: Any) -> Level:
    """A label as a file can hold it."""
    if isinstance(label, np.datetime64) or hasattr(label, "isoformat"):
        import pandas as pd

        time = pd.Timestamp(label) if isinstance(label, np.datetime64) else label
        return str(time).removesuffix(" 00:00:00")
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, str | int | float) else str(label)


def look_like_numbers(levels: tuple[Level, ...]) -> bool:
    """Whether text is probably a measurement that was never converted."""
    import pandas as pd

    if len(levels) <= 20 or not isinstance(levels[0], str):
        return False
    numbers = pd.to_numeric(pd.Series(levels), errors="coerce").dropna()
    return len(numbers) > 0.9 * len(levels) and bool((numbers % 1 != 0).any())


def _objects(array: Array) -> Array:
    """NumPy would turn fine times into whole numbers."""
    fine = array.dtype.kind in "Mm"
    return (array.astype(f"{array.dtype.kind}8[us]") if fine else array).astype(object)


def _distinct(values: Array) -> list[Any]:
    import pandas as pd

    return list(pd.factorize(_objects(np.ma.compressed(values)))[1])


def _as_series(partition: Any, code: Any) -> Any:
    return type(partition)(code(partition), index=partition.index, name=partition.name)
