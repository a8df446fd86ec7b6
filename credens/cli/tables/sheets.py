"""Text files and workbooks as numbered rows of text."""

import codecs
import csv
import gzip
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, Any

from credens.cli.tables.header import Header
from credens.cli.tables.spellings import are_values

type Rows = Iterator[tuple[int, list[str]]]
type Opener = Callable[[], IO[bytes]]

HEAD_ROWS = 200
# In order of preference. A space stands for any run of white space, and "" for a single column.
DELIMITERS = ("\t", ";", "|", ",", " ", "")
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1257",
    "cp932",
    "gbk",
    "mac_roman",
)
NOT_DATA = ("# ", "sep=", "```", "\x1a")
WORD = re.compile(r'"([^"]*)"|([^ \t\r\n]+)')


@dataclass(frozen=True)
class Sheet:
    """One reading of a file."""

    rows: Callable[[Opener], Rows]
    head: list[list[str]]
    header: Header
    delimiter: str | None = None

    @classmethod
    def of(
        cls,
        rows: Callable[[Opener], Rows],
        opener: Opener,
        wanted: list[str],
        delimiter: str | None = None,
    ) -> "Sheet | None":
        head = [row for _, row in islice(rows(opener), HEAD_ROWS) if any(map(str.strip, row))]
        return cls(rows, head, Header.find(head, wanted), delimiter) if head else None


def text_sheet(
    opener: Opener, wanted: list[str], delimiter: str | None, encoding: str | None
) -> Sheet:
    """The likeliest reading. Code pages are told apart by whether they yield the wanted names."""
    with _unzipped(opener()) as file:
        start = file.read(2**20)
    readings = []
    for code in _encodings(start) if encoding is None else [_known(encoding)]:
        choices = DELIMITERS if delimiter is None else [delimiter]
        sheets = (Sheet.of(partial(_text_rows, code, d), opener, wanted, d) for d in choices)
        if not (found := [sheet for sheet in sheets if sheet is not None]):
            raise ValueError("The file is empty. Check that this is the one you meant.")
        readings.append(max(found, key=partial(_plausibility, wanted)))
        if readings[-1].header.holds(wanted) or "".join(wanted).isascii():
            return readings[-1]
    return readings[0]


def _plausibility(wanted: list[str], sheet: Sheet) -> tuple[bool, ...]:
    header, body = sheet.header, sheet.head[sheet.header.start :]
    whole = sheet.delimiter == ""
    # Under one heading, "1,5" and "2020-01-01 12:00" are each one value.
    single = whole and bool(body) and bool(are_values([row[0] for row in body]).mean() > 0.9)
    if single and header.named:
        single = not re.search(r"[\t;|]|\S,\S", header.names[0]) and (
            header.holds(wanted) or not wanted
        )
    elif single:
        single = any("," not in row[0] and " " not in row[0] for row in body) or all(
            ":" in row[0] for row in body
        )
    split = len(header.names) > 1 and (header.regular or sheet.delimiter != " ")
    return header.holds(wanted), single, any(header.has_values), split, whole


def _encodings(start: bytes) -> tuple[str, ...]:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    even, odd = (start[k::2].count(0) / max(1, len(start) / 2) for k in (0, 1))
    if max(even, odd) > 0.6 and min(even, odd) < 0.05:
        return ("utf-16-be" if even > odd else "utf-16-le",)
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 100:
        raise ValueError(
            "The file is not a table that can be read. Save it as CSV, xlsx or Parquet."
        )
    # The last character may have been cut in two.
    valid = (
        "\N{REPLACEMENT CHARACTER}" not in start.decode("utf-8", "replace")[:-1]
        or b"\xef\xbf\xbd" in start
    )
    return ("utf-8-sig",) if valid else CODE_PAGES


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except LookupError as error:
        raise ValueError(f"--encoding {encoding} is unknown. Try utf-8 or cp1252.") from error
    return "utf-8-sig" if codecs.lookup(encoding).name == "utf-8" else encoding


def _unzipped(file: IO[bytes]) -> Any:
    zipped = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    if not zipped:
        return file
    unzipped = gzip.GzipFile(fileobj=file)
    unzipped.myfileobj = file  # type: ignore[assignment]  # so that it is closed too
    return unzipped


def _text_rows(encoding: str, delimiter: str, opener: Opener) -> Rows:
    """Blank lines and comments are left out."""
    with io.TextIOWrapper(_unzipped(opener()), encoding, errors="replace", newline=None) as text:
        if delimiter in (" ", ""):
            for number, line in enumerate(text, 1):
                if (line := line.strip().rstrip("\x1a\x00")) and not line.startswith(NOT_DATA):
                    cells = WORD.findall(line) if delimiter else [(line.strip('"'), "")]
                    yield number, [quoted or bare for quoted, bare in cells]
            return
        reader, read = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 0
        try:
            for row in reader:
                if row and not (len(row) == 1 and row[0].startswith(NOT_DATA)):
                    yield read + 1, row
                read = reader.line_num
        except csv.Error as error:
            raise ValueError(
                f"Line {read + 1} opens a quote that is never closed. Close it."
            ) from error


def workbook_sheet(path: Path, opener: Opener, wanted: list[str], name: str | None) -> Sheet:
    """The named sheet, or else the first that has the wanted columns."""
    with opener() as file:
        titles = [sheet.title for sheet in _workbook(file).worksheets]
    if name is not None and name not in titles:
        raise ValueError(f"{path} has no sheet {name!r}. It has {', '.join(map(repr, titles))}.")
    sheets = (
        Sheet.of(partial(_workbook_rows, t), opener, wanted) for t in ([name] if name else titles)
    )
    if not (found := [sheet for sheet in sheets if sheet is not None]):
        raise ValueError("The workbook is empty. Check that this is the one you meant.")
    return max(found, key=lambda sheet: (sheet.header.holds(wanted), any(sheet.header.has_values)))


def _workbook(file: IO[bytes]) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # They concern styles and extensions, never values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return openpyxl.load_workbook(file, read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError(
            "The file is damaged, or is not xlsx. Save it again as xlsx or CSV."
        ) from error


def _workbook_rows(title: str, opener: Opener) -> Rows:
    with opener() as file:
        sheet = _workbook(file)[title]
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            cells = ["" if value is None else str(value) for value in row]
            if any(cells):
                yield number, cells
