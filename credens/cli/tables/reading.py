"""Streams a file's wanted columns into arrays on disk, so that none need fit in memory."""

import shutil
import sys
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import batched, dropwhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import pyarrow as pa

from credens.cli.tables import spellings
from credens.cli.tables.cells import CellReader, decimal_sign
from credens.cli.tables.header import Header
from credens.cli.tables.sheets import Opener, Sheet, text_sheet, workbook_sheet
from credens.cli.tables.wanted import Wanted
from credens.data.arrays import Array, blocks
from credens.data.columns import as_floats
from credens.data.times import Kind, from_floats, kind_of

type Table = dict[str, Array]
# Line numbers, and each column's cells: a list of text, or an array that has a type.
type Batch = tuple[Sequence[int], Sequence[Any]]

BATCH = 2**15
# Below this many rows, columns are read back into memory.
MAPPED_FROM = 2**20
# A value that is the sum of this many others is no coincidence.
TOTALLED_FROM = 8


@dataclass(frozen=True)
class Hints:
    """What the user says about a file. None leaves a matter to be detected."""

    decimal: str | None = None
    dates: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def spellings(self) -> list[spellings.Spelling]:
        stated = {"number": self.decimal, "date": self.dates, "duration": None}
        return [s for s in spellings.SPELLINGS if s.flag.endswith(stated[s.kind] or "")]


@dataclass(frozen=True)
class Contents:
    """The chosen columns, and what the rest of the file suggests about decimal signs."""

    names: list[str]
    batches: Callable[[], Iterator[Batch]]
    sign: spellings.Spelling | None = None
    point_is_usual: bool = True


@contextmanager
def open_table(
    path: Path,
    wanted: Wanted,
    hints: Hints,
    watch: Callable[[IO[bytes]], IO[bytes]] = lambda file: file,
) -> Iterator[Table]:
    """The wanted columns, in order. The path "-" is standard input.

    `watch` wraps the file for each full pass, to show progress.
    """
    with TemporaryDirectory(prefix="credens-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        path = _seekable(path, folder)

        def opener() -> IO[bytes]:
            return path.open("rb")

        with opener() as file:
            magic = file.read(4)
        try:
            if magic == b"PAR1":
                contents = _parquet_contents(opener, watch, wanted)
            else:
                if magic == b"PK\x03\x04":
                    sheet = workbook_sheet(path, opener, wanted.named, hints.sheet)
                else:
                    sheet = text_sheet(opener, wanted.named, hints.delimiter, hints.encoding)
                contents = _sheet_contents(sheet, lambda: watch(opener()), wanted)
            table = _spool(contents, bool(wanted.text), hints, folder)
        except (pa.ArrowException, EOFError, zlib.error) as error:
            raise ValueError(
                f"The file is damaged or cut short ({error}). Save it again."
            ) from error
        _refuse_totals(table)
        yield table


def _refuse_totals(table: Table) -> None:
    for name, column in table.items():
        if column.dtype.kind != "f" or len(column) <= TOTALLED_FROM:
            continue
        above, last = column[:-1], column[-1]
        total = sum(np.nansum(above[block]) for block in blocks(len(above), 1))
        if np.isclose(last, total, 1e-7, 0) and 2 * np.fmax.reduce(above) < last:
            raise ValueError(
                f"The last value under {name!r}, {last:g}, is the sum of those above it. "
                "Remove this row of totals, or if it is data, move it up."
            )


def _spool(contents: Contents, last_is_text: bool, hints: Hints, folder: Path) -> Table:
    """Reads again from the top if a late cell shows that early ones were misread."""
    names = contents.names[: len(contents.names) - last_is_text]
    readers = [CellReader(name, hints.spellings(), contents.sign) for name in names]
    while True:
        typed, texts = dict[str, Kind](), list[str]()
        for j in range(len(names)):
            (folder / str(j)).write_bytes(b"")
        for lines, columns in contents.batches():
            for j, (reader, cells) in enumerate(zip(readers, columns, strict=False)):
                if isinstance(cells, list):
                    values = reader.read(cells, lines)
                else:
                    typed[reader.name] = kind_of(cells)
                    values = as_floats(cells, reader.name, typed[reader.name])
                with (folder / str(j)).open("ab") as file:
                    file.write(values.tobytes())
            texts += [str(cell).strip() for cell in columns[-1]] if last_is_text else []
        if not any(reader.stale for reader in readers):
            break
        readers = [CellReader(reader.name, reader.spellings, contents.sign) for reader in readers]
    kinds = [typed.get(r.name) or r.settled(contents.point_is_usual).kind for r in readers]
    table = {name: _mapped(folder / str(j), kinds[j]) for j, name in enumerate(names)}
    return table | ({contents.names[-1]: np.array(texts)} if last_is_text else {})


def _seekable(path: Path, folder: Path) -> Path:
    """A file that can be read twice: a copy, if this is a pipe."""
    if path.is_dir():
        raise ValueError(f"{path} is a folder. Name a file in it.")
    if str(path) != "-" and not path.exists():
        raise ValueError(f"There is no file {path}. Check its name and folder.")
    if str(path) != "-" and path.is_file():
        return path
    with (folder / "input").open("wb") as copy:
        if str(path) == "-":
            shutil.copyfileobj(sys.stdin.buffer, copy)
        else:
            with path.open("rb") as pipe:
                shutil.copyfileobj(pipe, copy)
    return folder / "input"


def _sheet_contents(sheet: Sheet, opener: Opener, wanted: Wanted) -> Contents:
    header = sheet.header
    positions = header.choose(wanted)
    unique = [header.named and header.names.count(name) == 1 for name in header.names]

    def batches() -> Iterator[Batch]:
        for batch in batched(_body(sheet, opener), BATCH):
            yield [line for line, _ in batch], [[row[j] for _, row in batch] for j in positions]

    names = [header.names[j] if unique[j] else f"column {j + 1}" for j in positions]
    sign = decimal_sign([cell for row in sheet.head[header.start :] for cell in row])
    return Contents(names, batches, sign, point_is_usual=sheet.delimiter != ";")


def _body(sheet: Sheet, opener: Opener) -> Iterator[tuple[int, list[str]]]:
    """The rows under the header, each as wide as it. In a single column, "" is a missing value."""
    width, rows = len(sheet.header.names), sheet.rows(opener)
    for _ in range(sheet.header.start):
        next(dropwhile(lambda item: not "".join(item[1]).strip(), rows))
    for line, row in rows:
        if not row[0].strip() and not "".join(row).strip() and (width > 1 or row != [""]):
            continue
        if len(row) != width:
            shifted = any(map(str.strip, row[width:])) or sheet.delimiter == " "
            if shifted and sheet.delimiter is not None:
                raise ValueError(
                    f"Line {line} has {len(row)} fields where the table has {width}, so its values "
                    "may be in the wrong columns. Correct or quote them, or pass --delimiter."
                )
            row = row + [""] * (width - len(row))
        yield line, row


def _parquet_contents(
    opener: Opener, watch: Callable[[IO[bytes]], IO[bytes]], wanted: Wanted
) -> Contents:
    import pyarrow.parquet as pq

    with opener() as file:
        schema = pq.read_schema(file)
    text = {field.name for field in schema if "string" in str(field.type)}
    usable = [name not in text and not name.startswith("__index") for name in schema.names]
    names = [schema.names[j] for j in Header(schema.names, 0, usable, True, True).choose(wanted)]

    def batches() -> Iterator[Batch]:
        with watch(opener()) as file:
            parquet, done = pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False), 0
            for batch in parquet.iter_batches(8 * BATCH, columns=names, use_threads=False):
                columns = [
                    batch[n].to_pylist() if n in text else batch[n].to_numpy(zero_copy_only=False)
                    for n in names
                ]
                yield range(done + 1, done + len(batch) + 1), columns
                done += len(batch)

    return Contents(names, batches)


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
