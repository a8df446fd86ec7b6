"""Learns a model that fills the gaps of a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from credens.data.arrays import Array
from credens.data.table import Schema, some_rows
from credens.fitting.threads import one_thread
from credens.inference.progress import progress
from credens.models.imputer.model import Imputer
from credens.models.imputer.scores import scores_for

# The model learns from about this many rows, and is drawn from less on tables of many more.
SAMPLE, LARGE, THINNING = 4000, 20_000, 4
MAX_SCORES = 500
FEWEST_VALUES = 10


@dataclass(frozen=True, eq=False)
class ImputerFit:
    schema: Schema
    model: Imputer
    whole: Array  # (column,): whether it holds only whole numbers
    rows: int
    seed: int
    doubts: tuple[str, ...]

    @property
    def n_draws(self) -> int:
        return sum(len(member.maps) for member in self.model.members)

    def draw(self, cells: Array, stream: tuple[int, ...]) -> tuple[Array, Array]:
        with one_thread():
            return self.model.draw(cells, np.random.default_rng([self.seed, 1, *stream]))


def run_imputer(table: Any, seed: int) -> ImputerFit:
    rng = np.random.default_rng(seed)
    frame, count = some_rows(table, SAMPLE, rng)
    schema = Schema.of(frame)
    cells = schema.cells(frame)
    columns = [
        scores_for(x, labelled=bool(levels))
        for x, levels in zip(cells.T, schema.levels, strict=True)
    ]
    if not 0 < (width := sum(own.width for own in columns)) <= MAX_SCORES:
        raise ValueError(
            f"The table has {width:,} columns that vary, counting one for each common label, and "
            f"needs 1 to {MAX_SCORES}. Fill it a group of related columns at a time."
        )
    with one_thread(), progress("Learning the table", 1, cells.size > 3000) as tick:
        model = Imputer.of(cells, columns, rng, tick)
    known, doubts = (~np.isnan(cells)).sum(axis=0), []
    if scarce := [
        name
        for name, n in zip(schema.names, known, strict=True)
        if n < min(FEWEST_VALUES, len(cells))
    ]:
        doubts.append(
            f"{', '.join(scarce)} has under {FEWEST_VALUES} values, so its gaps are guesses, "
            "whose intervals may be too narrow. Drop it, or get more values."
        )
    whole = ~(cells % 1 > 0).any(axis=0)
    model = model.thinned(THINNING if count > LARGE else 1)
    return ImputerFit(schema, model, whole, len(cells), seed, tuple(doubts))
