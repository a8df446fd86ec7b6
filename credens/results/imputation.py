"""The result of `cr.impute`."""

import zlib
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from credens.core import Array, blocks, require_count
from credens.data.reading.columns import is_lazy
from credens.data.reading.frames import as_frame, imputed, like
from credens.data.reading.table import match_columns
from credens.distributions.bands import require_prob
from credens.fitting.imputing import ImputerFit
from credens.results.summary import Row, tabulate

if TYPE_CHECKING:
    import pandas as pd

# Missing cells whose draws are made at once, and that are cached: 40 MB and 400 MB.
BLOCK_CELLS, KEPT_CELLS = 2**15, 2**18

# From a column's draws (draw, cell), their means and whether they are labels, to values (cell,).
type Summary = Callable[[Array, Array, bool], Array]


class Imputation:
    """A table with its missing values imputed. `cr.impute` makes one.

    Each answer is a table of the input's type, with its index, names and types, and its known
    cells as they were. A Dask table gives lazy ones, which are worked out partition by partition.

    Examples
    --------
    >>> import credens as cr, numpy as np
    >>> table = cr.datasets.load("faithful")
    >>> table.loc[0, "eruptions"] = np.nan  # it was 3.6
    >>> lower, upper = cr.impute(table).interval(0.99)
    >>> bool(lower.loc[0, "eruptions"] < 3.6 < upper.loc[0, "eruptions"])
    True
    """

    def __init__(self, fit: ImputerFit, table: Any, stream: tuple[int, ...] = ()) -> None:
        self._fit, self._stream = fit, stream
        self._table = table
        if not is_lazy(table):
            self._frame = as_frame(table).copy()
            self._cells = fit.table.encode(self._frame)

    @property
    def mean(self) -> Any:
        """Each missing value at its posterior mean, or for labels at the likeliest one."""
        return self._summarised(_mean)

    @property
    def sd(self) -> Any:
        """Each cell's posterior standard deviation, as a float: 0 if it is known.

        Dates are in days, and durations in seconds. An imputed label has NaN; see `probabilities`.
        """
        return self._summarised(_sd, as_floats=True)

    def interval(self, prob: float = 0.9) -> tuple[Any, Any]:
        """Two tables that hold each number with this probability. Labels are as in `mean`."""
        require_prob(prob)
        lower, upper = (
            self._summarised(partial(_quantile, (1 + side * prob) / 2)) for side in (-1, 1)
        )
        return lower, upper

    def sample(
        self, size: int = 20, random_state: int | np.random.Generator | None = 0
    ) -> list[Any]:
        """Tables for multiple imputation, each a joint draw of all the missing values.

        They carry the uncertainty of the model too, so Rubin's rules apply to what is fitted to
        them. A column of whole numbers gets whole numbers.
        """
        require_count("size", size)
        count, rng = self._fit.n_draws, np.random.default_rng(random_state)
        order = rng.permutation(count)
        seed = random_state if isinstance(random_state, int | np.integer) else rng.integers(2**31)
        # Each pass over the model's draws gives the rows fresh noise.
        passes = [self] + [
            Imputation(self._fit, self._table, (*self._stream, int(seed), k))
            for k in range(1, -(-size // count))
        ]
        return [
            passes[k // count]._summarised(partial(_draw, order[k % count]), whole=True)
            for k in range(size)
        ]

    def probabilities(self, column: str) -> "pd.DataFrame":
        """For a column of labels, each label's probability in each row where it is missing."""
        import pandas as pd

        table = self._fit.table
        labelled = [variable.name for variable in table.variables if variable.levels]
        if str(column) not in labelled or is_lazy(self._table):
            raise ValueError(f"probabilities needs a table in memory, and one of {labelled}.")
        levels = table.variables[j := table.names.index(str(column))].levels
        parts = [draws[:, columns == j] for _, columns, draws, _ in self._blocks()]
        codes = np.hstack(parts) if parts else np.empty((self._fit.n_draws, 0))
        frequencies = (codes[..., None] == np.arange(len(levels))).mean(axis=0)
        return pd.DataFrame(
            frequencies, self._frame.index[np.isnan(self._cells[:, j])], list(levels)
        )

    def impute(self, rows: Any) -> "Imputation":
        """The same model on other rows, whose columns are matched by name. Nothing is refitted."""
        return Imputation(self._fit, rows)

    def __repr__(self) -> str:
        return tabulate(*self._summary())

    def _summary(self) -> tuple[str, list[Row]]:
        fit, model = self._fit, self._fit.model
        weights = (f"{m.variant} ({len(m.maps) / fit.n_draws:.0%})" for m in model.members)
        rows = [("learned from", f"{fit.rows:,} rows"), ("kernels", "; ".join(weights))]
        if np.isfinite(model.coverage):
            check = (
                f"90% intervals held {model.coverage:.0%} of the numbers among {model.held_out:,} "
                f"cells, and were then scaled by {model.widening:.2f}"
            )
            rows.append(("held out", check))
        rows += [("warning", doubt) for doubt in fit.doubts]
        count = "The" if is_lazy(self._table) else f"{np.isnan(self._cells).sum():,}"
        return f"{count} missing values in {len(fit.table.names)} columns, imputed", rows

    def _summarised(self, summary: Summary, *, as_floats: bool = False, whole: bool = False) -> Any:
        if is_lazy(table := self._table):
            work = partial(_of_partition, self._fit, self._stream, summary, as_floats, whole)
            if hasattr(table, "chunks"):
                return table.rechunk({1: -1}).map_blocks(work, dtype=float, meta=np.empty((0, 0)))
            from dask.dataframe.utils import make_meta

            return table.map_partitions(work, meta=work(make_meta(table)))
        coding, cells = self._fit.table, np.zeros(self._cells.shape)
        for rows, columns, draws, means in self._blocks():
            for j in np.unique(columns):
                here = columns == j
                found = summary(draws[:, here], means[here], bool(coding.variables[j].levels))
                cells[rows[here], j] = found.round() if whole and self._fit.whole[j] else found
        if not as_floats:
            return like(table, imputed(self._frame, coding, cells))
        frame = self._frame.iloc[:, match_columns(coding.names, self._frame.columns)]
        return like(table, type(frame)(cells, frame.index, frame.columns), same_types=False)

    def _blocks(self) -> Iterator[tuple[Array, Array, Array, Array]] | list[tuple[Array, ...]]:
        """Some missing cells at a time: their rows, columns, draws and means."""
        return self._kept if np.isnan(self._cells).sum() <= KEPT_CELLS else self._drawn()

    @cached_property
    def _kept(self) -> list[tuple[Array, ...]]:
        return list(self._drawn())

    def _drawn(self) -> Iterator[tuple[Array, Array, Array, Array]]:
        missing = np.isnan(self._cells)
        incomplete = np.flatnonzero(missing.any(axis=1))
        per_row = 1 + int(missing.sum() / max(len(incomplete), 1))
        for k, block in enumerate(blocks(len(incomplete), per_row, BLOCK_CELLS)):
            chosen = incomplete[block]
            rows, columns = np.nonzero(missing[chosen])
            draws, means = self._fit.draw(self._cells[chosen], (*self._stream, k))
            yield chosen[rows], columns, draws, means


def _of_partition(
    fit: ImputerFit,
    stream: tuple[int, ...],
    summary: Summary,
    as_floats: bool,
    whole: bool,
    rows: Any,
) -> Any:
    # Seeded by its own cells, so that no two partitions share their noise.
    checksum = zlib.crc32(fit.table.encode(as_frame(rows)).tobytes())
    partition = Imputation(fit, rows, (*stream, checksum))
    return partition._summarised(summary, as_floats=as_floats, whole=whole)


def _mean(draws: Array, means: Array, labels: bool) -> Array:
    if not labels:
        return means
    return np.array([np.bincount(codes).argmax() for codes in draws.T.astype(int)])


def _sd(draws: Array, means: Array, labels: bool) -> Array:
    return np.full(len(means), np.nan) if labels else draws.std(axis=0, ddof=1)


def _quantile(level: float, draws: Array, means: Array, labels: bool) -> Array:
    # With Weibull's plotting positions, k / (n + 1), an interval has its nominal coverage.
    return _mean(draws, means, labels) if labels else np.quantile(draws, level, 0, method="weibull")


def _draw(index: int, draws: Array, means: Array, labels: bool) -> Array:
    return draws[index]
