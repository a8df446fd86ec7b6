"""Text files: their encoding and delimiter, and their rows.

Arrow parses the bulk. A stretch that is not one record a line is read line by line, so that each
line keeps its number, and a ragged one can be explained.
"""

import codecs
import csv
import gzip
import io
import re
from collections import deque
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO, Any

import pyarrow as pa
from pyarrow import csv as arrow

from credens.cli.tables.sheets import Block, Opener, Plan, Row, Sheet, UnclosedQuoteError
from credens.cli.tables.spellings import are_values
from credens.cli.tables.wanted import Hints

# Characters in the first stretch and in the others, and lines in the last, where footers are.
FIRST, STRETCH, LAST = 2**12, 2**22, 40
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


def text_sheet(opener: Opener, wanted: Sequence[str], hints: Hints) -> Sheet:
    """The likeliest parse. Code pages are told apart by whether they yield the wanted names."""
    with _unzipped(opener()) as file:
        start = file.read(2**20)
    candidates = []
    for code in _encodings(start) if hints.encoding is None else [_known(hints.encoding)]:
        sheets = (
            Sheet.of(partial(_rows, code, sign), opener, wanted, hints, delimiter=sign)
            for sign in (DELIMITERS if hints.delimiter is None else [hints.delimiter])
        )
        if not (found := [sheet for sheet in sheets if sheet is not None]):
            raise ValueError("The file is empty. Check that this is the one you meant.")
        candidates.append(max(found, key=partial(_plausibility, wanted)))
        if candidates[-1].header.holds(wanted) or "".join(wanted).isascii():
            return candidates[-1]
    return candidates[0]


def _plausibility(wanted: Sequence[str], sheet: Sheet) -> tuple[bool, ...]:
    header, body = sheet.header, sheet.body
    whole = sheet.delimiter == ""
    # Under one heading, "1,5" and "2020-01-01 12:00" are each one value.
    single = whole and bool(body) and bool(are_values([row[0] for row in body]).mean() > 0.9)
    if single and header.named:
        separated = re.search(r"[\t;|]|\S,\S", header.names[0])
        single = not separated and (header.holds(wanted) or not wanted)
    elif single:
        unsplit = any("," not in row[0] and " " not in row[0] for row in body)
        single = unsplit or all(":" in row[0] for row in body)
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
        raise ValueError("The file is not a readable table. Save it as CSV, xlsx or Parquet.")
    # The last character may have been cut in two.
    decodes = "\N{REPLACEMENT CHARACTER}" not in start.decode("utf-8", "replace")[:-1]
    return ("utf-8-sig",) if decodes or b"\xef\xbf\xbd" in start else CODE_PAGES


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


def _rows(
    encoding: str, delimiter: str, opener: Opener, plan: Plan | None
) -> Iterator[Row | Block]:
    with io.TextIOWrapper(_unzipped(opener()), encoding, errors="replace", newline=None) as text:
        stretches, done = _stretches(text), 0
        for stretch, by_line in stretches:
            columns = None
            if plan and done >= plan.after and not by_line:
                columns = _parsed(stretch, delimiter, plan)
            if columns:
                yield Block(range(done + 1, done + len(columns[0]) + 1), columns)
                done += len(columns[0])
                continue
            for row in _line_by_line(deque(stretch.split("\n")[:-1]), stretches, delimiter, done):
                yield row
                done = row.line


def _stretches(text: IO[str]) -> Iterator[tuple[str, bool]]:
    """Whole lines, each with its line break, and whether they may hold a header or a footer."""
    held = text.read(FIRST) + text.readline()
    while following := text.read(STRETCH) + text.readline():
        if len(following) >= STRETCH:
            yield held, False
        held = following if len(following) >= STRETCH else held + following
    lines = held.removesuffix("\n").split("\n", 2 * LAST) if held else []
    top, rest = lines[: 2 * LAST], "".join(lines[2 * LAST :]).rsplit("\n", LAST)
    parts = [top, rest[:1], rest[1:]] if len(lines) > 2 * LAST else [top]
    for k, part in enumerate(parts):
        yield "".join(f"{line}\n" for line in part), k != 1 or len(rest) <= LAST


def _parsed(stretch: str, delimiter: str, plan: Plan) -> list[Any] | None:
    """The wanted columns, if every line is one full record, and none can be a remark or a total."""
    separator = delimiter or "\x1f"
    empty = separator * (plan.width - 1) + "\n"
    # A search for one character is many times quicker than one for a phrase.
    phrases = {"#": "# ", '"': f'{separator} "', "l": "otal", "L": "OTAL", separator: f"\n{empty}"}
    if delimiter == " " or not delimiter.isascii() or stretch.startswith(empty):
        return None
    if any(sign in stretch and phrase in stretch for sign, phrase in phrases.items()):
        return None
    if '"' in stretch and stretch.count('"') % 2:
        return None
    names, every = [str(j) for j in plan.positions], [*map(str, range(plan.width))]
    read = arrow.ReadOptions(use_threads=False, block_size=8 * len(stretch), column_names=every)
    parse = arrow.ParseOptions(delimiter=separator)
    convert = arrow.ConvertOptions(
        check_utf8=False,
        column_types=dict.fromkeys(names, pa.string()),
        include_columns=names,
        null_values=["", "NA"],
        strings_can_be_null=True,
    )
    try:
        table = arrow.read_csv(pa.py_buffer(stretch.encode()), read, parse, convert)
    except pa.ArrowInvalid:
        return None
    one_a_line = len(table) == stretch.count("\n")
    return [column.combine_chunks() for column in table.columns] if one_a_line else None


def _line_by_line(
    lines: deque[str], stretches: Iterator[tuple[str, bool]], delimiter: str, done: int
) -> Iterator[Row]:
    taken: list[str] = []

    def feed() -> Iterator[str]:
        """A quoted cell may go on into the next stretch."""
        while True:
            if not lines:
                lines.extend(next(stretches, ("", True))[0].split("\n")[:-1])
            if not lines:
                raise UnclosedQuoteError(done + 1)
            taken.append(lines.popleft())
            yield f"{taken[-1]}\n"

    reader = csv.reader(feed(), delimiter=delimiter.strip(" ") or ",", skipinitialspace=True)
    while lines:
        line = lines[0].strip().rstrip("\x1a\x00")
        may_be_record = delimiter not in " " and delimiter in line and line.startswith("#")
        if not line or (line.startswith(NOT_DATA) and not may_be_record):
            taken.append(lines.popleft())
            yield Row(done + 1, [], "a comment" if line else "blank")
        elif delimiter in " ":
            taken.append(lines.popleft())
            words = WORD.findall(line) if delimiter else [(line.strip('"'), "")]
            yield Row(done + 1, [quoted or bare for quoted, bare in words])
        else:
            try:
                cells = next(reader)
            except csv.Error as error:
                raise UnclosedQuoteError(done + 1) from error
            if any(_is_a_record(inner, delimiter, len(cells)) for inner in taken[1:]):
                raise UnclosedQuoteError(done + 1)
            blank = not "".join(cells).strip() and cells != [""]
            yield Row(done + 1, cells, "blank" * blank)
            for k in range(1, len(taken)):
                yield Row(done + k + 1, [], "the rest of a quoted cell")
        done += len(taken)
        taken.clear()


def _is_a_record(line: str, delimiter: str, width: int) -> bool:
    """Whether a line in a quoted cell looks like a row of its own, up to where the cell ends."""
    inside = line.split('"')[0].split(delimiter)
    if len(line.split(delimiter)) != width or width < 2 or len(inside) < 2:
        return False
    return bool(are_values(inside[:-1] if '"' in line else inside).any())
