"""What a GP-LVM needs of its table, and what in one is doubtful."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from credens.data.reading.columns import is_lazy
from credens.data.reading.table import Table

# A column whose sd is this many times that of every other decides the embedding alone.
DOMINANT = 20.0
MOST_LEVELS = 30


def read_table(data: Any, *, labels: bool = False) -> Table:
    """With `labels`, text, categories and booleans beside numbers are not taken as numbers."""
    if is_lazy(data):
        raise TypeError(
            "Rows to embed must be in memory. Call compute() on them, or on a sample: "
            "`transform` then takes them all."
        )
    table = Table.read(data, "mixed" if labels else "none", "y")
    if times := [variable for variable in table.variables if variable.kind != "number"]:
        name, kind = times[0].name, times[0].kind
        raise TypeError(f"{name} must hold numbers, not {kind}s. Convert it first.")
    return table


def check_table(table: Table, n_components: int) -> None:
    rows, columns = int(table.informative.sum()), len(table.names)
    if rows < n_components + 2 or columns < n_components:
        raise ValueError(
            f"{rows} rows of {columns} columns are too few for {n_components} components. "
            "Each row must be one observation: add data, or lower n_components."
        )
    for variable in table.variables:
        if len(variable.levels) > MOST_LEVELS:
            raise ValueError(
                f"{variable.name} has {len(variable.levels):,} different labels, and the limit is "
                f"{MOST_LEVELS}. Drop it, or merge the rare ones."
            )
    if (empty := np.isnan(table.values).all(axis=0)).any():
        raise ValueError(f"The column {table.names[empty.argmax()]} has no values. Drop it.")
    if (np.nanmin(table.values, axis=0) == np.nanmax(table.values, axis=0)).all():
        raise ValueError("All rows are equal, so there is nothing to embed. Check the data.")


def table_doubts(table: Table, standardised: bool) -> Iterator[str]:
    if empty := int((~table.informative).sum()):
        yield (
            f"{empty} rows have no values, so they sit at the prior's centre. "
            "Drop them, or ignore their places."
        )
    numbers = np.flatnonzero([not variable.levels for variable in table.variables])
    sd = np.nanstd(table.values / np.nanmax(np.abs(table.values)), axis=0)
    order = numbers[np.argsort(-sd[numbers])][: 0 if standardised else None]
    # Two may dominate together, if at least as many others vary at all.
    for k in range(1, min(len(order), 3 if np.count_nonzero(sd[order]) > 3 else 2)):
        if sd[order[k - 1]] > DOMINANT * sd[order[k]]:
            partner = f", with {table.names[order[1]]}," * (k > 1)
            yield (
                f"The column {table.names[order[0]]}{partner} varies far more than the others, "
                "and all share one scale, so it dominates. Standardise the columns, with "
                "standardise=True."
            )
            return
