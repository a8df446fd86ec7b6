"""Streams a file's wanted columns into arrays on disk, so that none need fit in memory."""

import shutil
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import batched, dropwhile
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import pyarrow as pa

from credens.data.arrays import Array
from credens.data.columns import as_floats
from credens.data.tables import spellings
from credens.data.tables.cells import CellReader, decimal_sign
from credens.data.tables.header import Header
from credens.data.tables.sheets import Opener, Sheet, text_sheet, workbook_sheet
from credens.data.times import Kind, from_floats, kind_of

type Table = dict[str, Array]

BATCH = 2**15
# Below this many rows, columns are read back into memory.
MAPPED_FROM = 2**20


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


@contextmanager
def open_table(
    path: Path,
    wanted: list[str],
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
                with watch(opener()) as file:
                    kinds = _spool_parquet(file, wanted, hints, folder)
            else:
                if magic == b"PK\x03\x04":
                    sheet = workbook_sheet(path, opener, wanted, hints.sheet)
                else:
                    sheet = text_sheet(opener, wanted, hints.delimiter, hints.encoding)
                kinds = _spool_sheet(sheet, lambda: watch(opener()), wanted, hints, folder)
        except (pa.ArrowException, EOFError, zlib.error) as error:
            raise ValueError(
                f"The file is damaged or cut short ({error}). Save it again."
            ) from error
        yield {name: _mapped(folder / str(j), kind) for j, (name, kind) in enumerate(kinds.items())}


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


def _spool_sheet(
    sheet: Sheet, opener: Opener, wanted: list[str], hints: Hints, folder: Path
) -> dict[str, Kind]:
    header = sheet.header
    positions = header.choose(wanted)
    names = [
        header.names[j]
        if header.named and header.names.count(header.names[j]) == 1
        else f"column {j + 1}"
        for j in positions
    ]
    sign = decimal_sign([cell for row in sheet.head[header.start :] for cell in row])
    readers = [CellReader(name, hints.spellings(), sign) for name in names]
    while True:
        _clear(folder, len(names))
        for batch in batched(_body(sheet, opener), BATCH):
            lines = [line for line, _ in batch]
            for j, (position, reader) in enumerate(zip(positions, readers, strict=True)):
                _append(folder, j, reader.read([row[position] for _, row in batch], lines))
        if not any(reader.stale for reader in readers):
            return {r.name: r.settled(point_is_usual=sheet.delimiter != ";").kind for r in readers}
        readers = [CellReader(reader.name, reader.spellings, sign) for reader in readers]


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


def _spool_parquet(
    file: IO[bytes], wanted: list[str], hints: Hints, folder: Path
) -> dict[str, Kind]:
    import pyarrow.parquet as pq

    parquet = pq.ParquetFile(file, buffer_size=2**20, pre_buffer=False)
    schema = parquet.schema_arrow
    usable = [
        not name.startswith("__index") and not _is_text(t)
        for name, t in zip(schema.names, schema.types, strict=True)
    ]
    names = [schema.names[j] for j in Header(schema.names, 0, usable, True, True).choose(wanted)]
    readers = {
        n: CellReader(n, hints.spellings(), None) for n in names if _is_text(schema.field(n).type)
    }
    kinds: dict[str, Kind] = dict.fromkeys(names, "number")
    while True:
        _clear(folder, len(names))
        done = 0
        for batch in parquet.iter_batches(8 * BATCH, columns=names, use_threads=False):
            for j, name in enumerate(names):
                if name in readers:
                    values = readers[name].read(
                        batch[name].to_pylist(), range(done + 1, done + len(batch) + 1)
                    )
                else:
                    array = batch[name].to_numpy(zero_copy_only=False)
                    kinds[name] = kind_of(array)
                    values = as_floats(array, name, kinds[name])
                _append(folder, j, values)
            done += len(batch)
        if not any(reader.stale for reader in readers.values()):
            return kinds | {n: r.settled(point_is_usual=True).kind for n, r in readers.items()}
        readers = {n: CellReader(n, reader.spellings, None) for n, reader in readers.items()}


def _is_text(kind: Any) -> bool:
    return bool(
        pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_dictionary(kind)
    )


def _clear(folder: Path, columns: int) -> None:
    for j in range(columns):
        (folder / str(j)).write_bytes(b"")


def _append(folder: Path, column: int, values: Array) -> None:
    with (folder / str(column)).open("ab") as file:
        file.write(values.tobytes())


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
