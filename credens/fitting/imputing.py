"""Fits the model that imputes a table's missing values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from credens.core import Array, Stream, one_thread
from credens.data.reading.frames import some_rows
from credens.data.reading.table import Table
from credens.inference.progress import progress
from credens.models.imputer.model import StackedImputer
from credens.models.imputer.scores import scores_for

# The model learns from about SAMPLE rows. Its draws are thinned for tables of over LARGE rows.
SAMPLE, LARGE, THINNING = 4000, 20_000, 4
MAX_SCORES = 500
FEWEST_VALUES = 10


@dataclass(frozen=True, eq=False)
class ImputerFit:
    table: Table  # without its rows
    model: StackedImputer
    whole: Array  # (column,): whether it holds only whole numbers
    rows: int
    seed: int
    doubts: tuple[str, ...]

    @property
    def n_draws(self) -> int:
        return sum(len(member.maps) for member in self.model.members)

    def draw(self, cells: Array, stream: tuple[int, ...]) -> tuple[Array, Array]:
        with one_thread():
            return self.model.draw(cells, Stream.IMPUTATION.generator(self.seed, *stream))


def run_imputer(table: Any, seed: int) -> ImputerFit:
    rng = Stream.POSTERIOR.generator(seed)
    frame, count = some_rows(table, SAMPLE, rng)
    if frame.shape[1] < 1 or len(frame) < 2:
        raise ValueError("A table needs a column and two rows. Give a row for each observation.")
    if empty := [str(name) for name in frame.columns[frame.isna().all()]]:
        raise ValueError(f"The column {', '.join(empty)} has no values to learn from. Drop it.")
    sample = Table.read(frame, "text and booleans")
    cells = sample.values
    pairs = zip(cells.T, sample.variables, strict=True)
    columns = [scores_for(x, labelled=bool(variable.levels)) for x, variable in pairs]
    if not 0 < (width := sum(column.width for column in columns)) <= MAX_SCORES:
        raise ValueError(
            f"The table has {width:,} columns that vary, counting one for each common label, and "
            f"needs 1 to {MAX_SCORES}. Impute it a group of related columns at a time."
        )
    with one_thread(), progress("Learning the table", 1, cells.size > 3000) as tick:
        model = StackedImputer.of(cells, columns, rng, tick)
    few, doubts = (~np.isnan(cells)).sum(axis=0) < min(FEWEST_VALUES, len(cells)), []
    if scarce := [sample.names[j] for j in np.flatnonzero(few)]:
        doubts.append(
            f"{', '.join(scarce)} has under {FEWEST_VALUES} values, so its imputed values are "
            "guesses, whose intervals may be too narrow. Drop it, or get more values."
        )
    whole = ~(cells % 1 > 0).any(axis=0)
    model = model.thinned(THINNING if count > LARGE else 1)
    header = Table(cells[:0].copy(), sample.variables)
    return ImputerFit(header, model, whole, len(cells), seed, tuple(doubts))
