"""Streams a file's wanted columns into arrays: on disk for values, and in memory for text."""

import shutil
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from credens.cli.tables import spellings
from credens.cli.tables.account import Account
from credens.cli.tables.cells import CellReader
from credens.cli.tables.contents import Contents, parquet_contents, sheet_contents
from credens.cli.tables.text import text_sheet
from credens.cli.tables.wanted import Hints, Wanted
from credens.cli.tables.workbook import workbook_sheet
from credens.core import Array, blocks
from credens.data.reading.columns import as_floats
from credens.data.times import Kind, from_floats, kind_of

# Below this many rows, columns are read back into memory.
MAPPED_FROM = 2**20
# A value is taken for a total if it is the sum of at least this many, within this relative error.
TOTALLED_FROM, ROUNDING = 8, 0.002


class FileColumns(dict[str, Array]):
    """Columns by name. Text is in arrays of objects, with None where it is missing."""

    def __init__(self, account: Account, contents: Contents) -> None:
        super().__init__()
        self.account, self.names = account, contents.names
        self.in_file_order = [self.names[k] for k in np.argsort(contents.positions)]
        # For a column with cells such as <0.5: −1 where it is left-censored, and 1 where right.
        self.sides: dict[str, Array] = {}
        # Why a column that was set aside could not be read.
        self.faults: dict[str, str] = {}


@contextmanager
def open_table(
    path: Path,
    wanted: Wanted,
    hints: Hints,
    watch: Callable[[IO[bytes]], IO[bytes]] = lambda file: file,
) -> Iterator[FileColumns]:
    """The named columns in order, and then any others. The path "-" is standard input.

    `watch` wraps the file for each full pass, to show progress.
    """
    with TemporaryDirectory(prefix="credens-", ignore_cleanup_errors=True) as name:
        folder, account = Path(name), Account("standard input" if str(path) == "-" else path.name)
        path = _seekable(path, folder)

        def opener() -> IO[bytes]:
            return path.open("rb")

        with opener() as file:
            magic = file.read(4)
        try:
            if magic == b"PAR1":
                contents = parquet_contents(opener, watch, wanted, account)
            else:
                find = workbook_sheet if magic == b"PK\x03\x04" else text_sheet
                sheet = find(opener, wanted.names, hints)
                contents = sheet_contents(sheet, lambda: watch(opener()), wanted, hints, account)
            table = _spooled(contents, account, wanted.lenient, hints, folder)
        except (pa.ArrowException, EOFError, zlib.error) as error:
            raise ValueError(
                f"The file is damaged or cut short ({error}). Save it again."
            ) from error
        yield table


class Spool:
    """One column of values, on its way to disk."""

    def __init__(self, reader: CellReader, path: Path) -> None:
        self.reader, self.path = reader, path
        self.kind: Kind | None = None  # if the file states it
        self.limits: list[tuple[Array, Array]] = []
        self.lines: list[tuple[int, int]] = []  # those of each block's first and last value
        self.count = 0
        path.write_bytes(b"")

    def add(self, cells: Any, lines: Sequence[int]) -> None:
        if isinstance(cells, np.ndarray):
            self.kind = kind_of(cells)
            values = as_floats(cells, self.reader.name, self.kind)
            codes = spellings.missing_codes(spellings.POINT, self.reader.marks)
            values = np.where(np.isin(values, codes), np.nan, values)
        else:
            values, sides = self.reader.read(cells, lines)
            if (rows := np.flatnonzero(sides)).size:
                self.limits.append((self.count + rows, sides[rows]))
        self.count += len(values)
        self.lines.append((lines[0], lines[-1]))
        with self.path.open("ab") as file:
            file.write(values.tobytes())

    def finish(self, table: FileColumns, point_is_usual: bool, keep_totals: bool) -> None:
        name = self.reader.name
        column = _mapped(self.path, self.kind or self.reader.settled(point_is_usual).kind)
        if column.dtype.kind == "f" and len(column) > TOTALLED_FROM and not keep_totals:
            self._refuse_totals(column)
        table[name] = column
        for rows, sides in self.limits:
            table.sides.setdefault(name, np.zeros(self.count, dtype=np.int8))[rows] = sides

    def _refuse_totals(self, column: Array) -> None:
        """Refuse a first or last value that is the sum of the others: a total without a label."""
        whole = sum(np.nansum(column[block]) for block in blocks(len(column), 1))
        first = column[0], column[1:], self.lines[0][0]
        last = column[-1], column[:-1], self.lines[-1][1]
        for value, others, line in first, last:
            slack = max(ROUNDING * value, 0.5 * (value % 1 == 0 and value >= 20))
            if abs(whole - 2 * value) <= slack and 0 < 2 * np.fmax.reduce(others) < value:
                raise ValueError(
                    f"Line {line}'s value under {self.reader.name!r}, {value:g}, is the sum of the "
                    "others. Remove this row of totals, or if it is data, pass --keep-totals."
                )


def _spooled(
    contents: Contents, account: Account, lenient: bool, hints: Hints, folder: Path
) -> FileColumns:
    """Reads again from the top if a late cell shows that early ones were misread."""
    table = FileColumns(account, contents)

    @contextmanager
    def reading(name: str) -> Iterator[None]:
        try:
            yield
        except (ValueError, TypeError) as error:
            if not lenient:
                raise
            table.faults[name] = str(error)
            del choices[name], spools[name]

    allowed = spellings.allowed(hints.decimal, hints.dates)
    choices = {name: allowed for name in contents.names if name not in contents.texts}
    while True:
        texts: dict[str, list[Any]] = {name: [] for name in contents.texts}
        spools = {
            name: Spool(CellReader(name, candidates, contents.sign, hints.na), folder / str(j))
            for j, (name, candidates) in enumerate(choices.items())
        }
        for lines, columns in contents.blocks():
            for name, cells in zip(contents.names, columns, strict=True):
                if name in texts:
                    texts[name].append(_labels(cells, hints.na))
                elif name in spools:
                    with reading(name):
                        spools[name].add(cells, lines)
        if not any(spool.reader.stale for spool in spools.values()):
            break
        choices = {name: spool.reader.spellings for name, spool in spools.items()}
    if not account.rows:
        raise ValueError("The table has no rows under its header. Check it, or pass --header.")
    for name in contents.names:
        if name in texts:
            table[name] = np.concatenate(texts[name])
        elif name in spools:
            with reading(name):
                spools[name].finish(table, contents.point_is_usual, hints.keep_totals)
    return table


def _labels(cells: Any, marks: Sequence[str]) -> Array:
    """Fewer words mean missing here than among numbers, since "none" may be a level."""
    texts = pc.utf8_trim_whitespace(pa.array(cells).cast(pa.string()))
    missing = pc.is_in(texts, pa.array(["", "NA", "N/A", "#N/A", "<NA>", "NaN", "NULL", *marks]))
    # Rows with the same label then share one string.
    coded = pc.if_else(missing, None, texts).dictionary_encode()
    labels = np.array([*coded.dictionary.to_pylist(), None], dtype=object)
    return labels[coded.indices.fill_null(len(labels) - 1).to_numpy()]


def _seekable(path: Path, folder: Path) -> Path:
    """A file that can be read twice: a copy, if this is a pipe."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file in it.")
    is_stdin = str(path) == "-"
    if not is_stdin and not path.exists():
        raise ValueError(f"There is no file {path}. Check its name and folder.")
    if not is_stdin and path.is_file():
        return path
    source = nullcontext(sys.stdin.buffer) if is_stdin else path.open("rb")
    with source as pipe, (folder / "input").open("wb") as copy:
        shutil.copyfileobj(pipe, copy)
    return folder / "input"


def _mapped(path: Path, kind: Kind) -> Array:
    if path.stat().st_size < 8 * MAPPED_FROM:
        return from_floats(np.fromfile(path), kind)
    values = np.memmap(path, dtype=float, mode="r+")
    if kind == "number":
        return values
    times = values.view(from_floats(values[:1], kind).dtype)
    for start in range(0, len(values), MAPPED_FROM):
        times[start : start + MAPPED_FROM] = from_floats(values[start : start + MAPPED_FROM], kind)
    return times
