"""Which of a sheet's rows are data, and what the others are."""

import re
from collections import deque
from collections.abc import Iterator, Sequence

from credens.cli.tables.account import Account
from credens.cli.tables.sheets import Block, Opener, Plan, Row, Sheet
from credens.cli.tables.spellings import are_values

BATCH = 2**15
# Rows are held back this long, since the last may be notes.
HELD = 30
TOTAL = re.compile(r"(grand |sub-? ?)?totals?( \(.*\)|:)?", re.I)
# These are taken for summaries only at the top or the foot, and only if no other row has them.
SUMMARY = re.compile(
    r"(sum|summe|gesamt|insgesamt|totaal|totale|totalt|totals? .*|.* total|all|overall"
    r"|mean|average|median|min|max|minimum|maximum|count|sd|std"
    r"|std\.? dev\.?|合計|合计|总计|итого):?",
    re.I,
)
NOTE = re.compile(
    r"(sources?|notes?|quelle|fuente|fonte|copyright|generated|exported|end of)\b"
    r"|[*†©]|[^\W\d][\w ]{1,25}: ",
    re.I,
)
TOTALS = "a total or summary; --keep-totals reads it"


class Body:
    """The rows under the header. In a single column, "" is a missing value."""

    def __init__(
        self, sheet: Sheet, positions: Sequence[int], account: Account, keep_totals: bool
    ) -> None:
        self.sheet, self.positions, self.account = sheet, positions, account
        header, self.keep_totals = sheet.header, keep_totals
        self.width = len(header.names)
        self.headings = sheet.head[header.index].cells if header.index is not None else None
        self.first = sheet.head[header.start].line if sheet.body else sheet.head[-1].line + 1
        # If rows inside the table look like notes or summaries, such rows at its ends are data too.
        inner = sheet.body[1 : max(2, len(sheet.body) // 2)] if len(sheet.body) > 2 else []
        self.has_notes = any(NOTE.match(_label(row)) for row in inner)
        self.has_summaries = any(SUMMARY.fullmatch(_label(row)) for row in inner)

    def blocks(self, opener: Opener) -> Iterator[Block]:
        account, held = self.account, deque[Row]()
        account.rows, account.left_out = 0, {}
        widths = [len(row) for row in self.sheet.body]
        # If every row ends in a separator that the header lacks, a block must too.
        width = self.width + (widths.count(self.width + 1) > len(widths) / 2)
        plan = Plan(self.first, width, [*self.positions, *range(self.width, width)])
        for item in self.sheet.source(opener, plan):
            if isinstance(item, Block):
                yield from self._flushed(held, 0)
                yield self._without_the_extra(item)
                account.lines, account.rows = item.lines[-1], account.rows + len(item.lines)
                continue
            account.lines = item.line
            if item.line == account.header_line:
                continue
            if reason := self._why_not(item):
                account.leave(item.line, reason)
            else:
                held.append(item)
            if len(held) >= BATCH + HELD:
                yield from self._flushed(held, HELD)
        self._drop_footer(held)
        yield from self._flushed(held, 0)

    def _why_not(self, row: Row) -> str:
        if row.remark:
            return row.remark
        if row.line < self.first:
            under_the_header = row.line > (self.account.header_line or self.first)
            return "units" if under_the_header else "above the table"
        if row.cells == self.headings:
            return "the header again"
        return TOTALS * self._is_total(row, at_an_end=row.line == self.first)

    def _is_total(self, row: Row, *, at_an_end: bool) -> bool:
        if self.keep_totals or self.width == 1:
            return False
        label = _label(row.cells)
        may_be_summary = at_an_end and not self.has_summaries
        return bool(TOTAL.fullmatch(label) or (may_be_summary and SUMMARY.fullmatch(label)))

    def _drop_footer(self, held: deque[Row]) -> None:
        foot: list[tuple[int, str]] = []
        # In a table of text alone, nothing tells a note from a row.
        while any(self.sheet.header.has_values) and len(held) > 1 and len(foot) < HELD:
            row = held[-1]
            label, filled = _label(row.cells), sum(bool(cell.strip()) for cell in row.cells)
            marked = NOTE.match(label) and not self.has_notes
            # A row that only lacks its values has a label like the others', and all its separators.
            prose = " " in label and (len(label.split()) > 3 or len(row.cells) < self.width)
            is_note = marked or (prose and (filled == 1 or self.sheet.delimiter == " "))
            if self._is_total(row, at_an_end=True):
                foot.append((held.pop().line, TOTALS))
            elif is_note and not are_values([label])[0]:
                foot.append((held.pop().line, "a note under the table"))
            else:
                break
        for line, reason in reversed(foot):
            self.account.leave(line, reason)

    def _flushed(self, held: deque[Row], kept: int) -> Iterator[Block]:
        if rows := [held.popleft() for _ in range(len(held) - kept)]:
            self.account.rows += len(rows)
            padded = [row.cells if len(row.cells) == self.width else self._pad(row) for row in rows]
            columns = [[cells[j] for cells in padded] for j in self.positions]
            yield Block([row.line for row in rows], columns)

    def _pad(self, row: Row) -> list[str]:
        shifted = any(map(str.strip, row.cells[self.width :])) or self.sheet.delimiter == " "
        if shifted and self.sheet.delimiter is not None:
            raise self._ragged(row.line, len(row.cells))
        return row.cells + [""] * (self.width - len(row.cells))

    def _without_the_extra(self, block: Block) -> Block:
        for extra in block.columns[len(self.positions) :]:
            if extra.null_count < len(extra):
                first = extra.is_valid().index(True).as_py()
                raise self._ragged(block.lines[first], self.width + 1)
        return Block(block.lines, block.columns[: len(self.positions)])

    def _ragged(self, line: int, fields: int) -> ValueError:
        return ValueError(
            f"Line {line} has {fields} fields where the table has {self.width}, so its values may "
            "be in the wrong columns. Correct or quote them, or pass --delimiter."
        )


def _label(cells: list[str]) -> str:
    return next((text for cell in cells if (text := cell.strip())), "")[:200]
