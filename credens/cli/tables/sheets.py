"""One way to parse a file: numbered rows of text, and the header among them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any, NamedTuple

from credens.cli.tables.header import Header
from credens.cli.tables.wanted import Hints

HEAD_ROWS = 200


class Row(NamedTuple):
    line: int
    cells: list[str]
    remark: str = ""  # why it is no data, if that is plain from the line alone


class Block(NamedTuple):
    """Consecutive rows, as the wanted columns' cells: lists of text, or Arrow arrays."""

    lines: Sequence[int]
    columns: Sequence[Any]


class Plan(NamedTuple):
    """What lets regular lines be read as blocks."""

    after: int  # the last line that must come as a row
    width: int
    positions: Sequence[int]


type Opener = Callable[[], IO[bytes]]
type Source = Callable[[Opener, Plan | None], Iterator[Row | Block]]


class UnclosedQuoteError(ValueError):
    def __init__(self, line: int) -> None:
        super().__init__(
            f"Line {line} opens a quote that swallows the lines after it. Close it, or remove it."
        )


@dataclass(frozen=True)
class Sheet:
    source: Source
    head: list[Row]  # the first that hold anything
    header: Header
    delimiter: str | None = None
    title: str | None = None

    @classmethod
    def of(
        cls, source: Source, opener: Opener, wanted: Sequence[str], hints: Hints, **known: Any
    ) -> "Sheet | None":
        head: list[Row] = []
        try:
            for row in source(opener, None):
                if isinstance(row, Row) and not row.remark and row.line >= (hints.header or 0):
                    head.append(row)
                if len(head) == HEAD_ROWS:
                    break
        except UnclosedQuoteError:
            # Under another delimiter the quote may be in order. If not, reading raises this again.
            if not head and known.get("delimiter") == hints.delimiter:
                raise
        if not head:
            return None
        if hints.header and head[0].line != hints.header:
            raise ValueError(f"Line {hints.header} holds no headings. Give --header another line.")
        marks = {mark.strip().lower() for mark in hints.na}
        cells = [["" if c.strip().lower() in marks else c for c in row.cells] for row in head]
        stated = None if hints.header is None else 0 if hints.header else -1
        return cls(source, head, Header.find(cells, wanted, stated), **known)

    @property
    def body(self) -> list[list[str]]:
        return [row.cells for row in self.head[self.header.start :]]
