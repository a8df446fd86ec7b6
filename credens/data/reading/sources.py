"""Columns that are visited a block at a time, wherever they live."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, ClassVar

import numpy as np

from credens.core import Array, blocks
from credens.data.reading.columns import Column, as_array, as_floats, is_lazy
from credens.data.times import Kind

# How many partial results one Dask task merges.
FAN_IN = 8
UNMATCHED = (
    "The Dask series are split into partitions of different lengths, so their rows cannot be "
    "matched by position. Take them all from one data frame."
)


@dataclass(eq=False)
class Source(ABC):
    names: tuple[str, ...]
    kinds: tuple[Kind, ...]
    columns: Sequence[Any]

    in_memory: ClassVar[bool] = False

    @abstractmethod
    def fold[T](self, summarise: Callable[[Array], T], merge: Callable[[T, T], T]) -> T:
        """One pass: summarise each block of floats (column, row), and merge the summaries."""

    @property
    def single(self) -> list[bool]:
        """Which columns are in single precision."""
        return [column.dtype == np.float32 for column in self.columns]


def source_of(columns: Sequence[Column]) -> Source:
    lazy = [is_lazy(column.values) for column in columns]
    if any(lazy) and not all(lazy):
        raise TypeError("Some columns are Dask collections and some are not. Make them all alike.")
    labels = tuple(c.name for c in columns), tuple(c.kind for c in columns)
    return (DaskSource if all(lazy) else ArraySource)(*labels, [c.values for c in columns])


@dataclass(eq=False)
class ArraySource(Source):
    in_memory = True

    def __post_init__(self) -> None:
        lengths = [len(array) for array in self.columns]
        for name, length in zip(self.names, lengths, strict=True):
            if length != lengths[0]:
                raise ValueError(
                    f"{self.names[0]} has {lengths[0]} rows but {name} has {length}. "
                    "Pass one value of each for every observation."
                )

    def fold[T](self, summarise: Callable[[Array], T], merge: Callable[[T, T], T]) -> T:
        parts = list(blocks(len(self.columns[0]), 1, 2**16 * len(self.columns) ** 2)) or [slice(0)]
        return reduce(merge, (summarise(self._block(part)) for part in parts))

    def _block(self, rows: slice) -> Array:
        columns = zip(self.columns, self.names, self.kinds, strict=True)
        return np.stack([as_floats(array[rows], name, kind) for array, name, kind in columns])


class DaskSource(Source):
    """Each partition is summarised on the worker that holds it."""

    def fold[T](self, summarise: Callable[[Array], T], merge: Callable[[T, T], T]) -> T:
        from dask import delayed

        visit = delayed(partial(_fold_partition, self.names, self.kinds, summarise, merge))
        parts = [visit(partition) for partition in self._partitions()]
        while len(parts) > 1:
            groups = [parts[k : k + FAN_IN] for k in range(0, len(parts), FAN_IN)]
            parts = [delayed(partial(reduce, merge))(group) for group in groups]
        return parts[0].compute()

    def _partitions(self) -> list[Any]:
        """Delayed sequences of columns. Joining them first makes Dask read a partition once."""
        first = self.columns[0]
        if any(hasattr(c, "chunks") != hasattr(first, "chunks") for c in self.columns):
            raise TypeError("Dask arrays and data frames cannot be mixed. Make them all alike.")
        if not hasattr(first, "chunks"):
            import dask.dataframe as dd
            from dask.dataframe.utils import make_meta

            if any(c.npartitions != first.npartitions for c in self.columns):
                raise ValueError(UNMATCHED)
            meta = _side_by_side(*map(make_meta, self.columns))
            frame = dd.map_partitions(_side_by_side, *self.columns, meta=meta)
            return list(frame.to_delayed())
        if np.isfinite(first.shape[0]):
            if any(c.shape != first.shape for c in self.columns):
                raise ValueError("The Dask arrays differ in length. Pass one value for each row.")
            self.columns = [c.rechunk(first.chunks) for c in self.columns]
        by_column = [c.to_delayed(optimize_graph=False) for c in self.columns]
        return list(zip(*by_column, strict=True))


def _side_by_side(*series: Any) -> Any:
    """By position, as in memory. Dask itself would join them by their indexes."""
    import pandas as pd

    if len(set(map(len, series))) > 1:
        raise ValueError(UNMATCHED)
    return pd.DataFrame({str(j): x.reset_index(drop=True) for j, x in enumerate(series)})


def _fold_partition[T](
    names: tuple[str, ...],
    kinds: tuple[Kind, ...],
    summarise: Callable[[Array], T],
    merge: Callable[[T, T], T],
    partition: Any,
) -> T:
    columns = [partition[c] for c in partition] if hasattr(partition, "columns") else partition
    return ArraySource(names, kinds, [as_array(c) for c in columns]).fold(summarise, merge)
