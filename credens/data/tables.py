"""Reads named columns from a file."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def read_table(path: Path, columns: list[str] | None) -> "pd.DataFrame":
    """The wanted columns of a CSV file, as numbers. A file of one column needs no choice."""
    import pandas as pd

    table = pd.read_csv(path, skip_blank_lines=False)
    known = ", ".join(map(repr, table.columns))
    if columns is None and table.shape[1] > 1:
        raise ValueError(f"Choose a column with --column. {path} has {known}.")
    for name in columns or ():
        if name not in table:
            raise ValueError(f"{path} has no column {name!r}. It has {known}.")
    table = table[columns or table.columns]
    numbers = table.apply(pd.to_numeric, errors="coerce")
    for row, column in zip(*(numbers.isna() & table.notna()).to_numpy().nonzero(), strict=True):
        raise ValueError(
            f"Line {row + 2} of {path} has {table.iat[row, column]!r} under "
            f"{table.columns[column]!r}, which is not a number. Correct it or leave it empty."
        )
    return numbers
