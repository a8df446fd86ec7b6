"""Finds the header among a table's first rows, and the wanted columns in it."""

import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Self

from credens.cli.tables.spellings import MISSING, are_values
from credens.cli.tables.wanted import Wanted


@dataclass(frozen=True)
class Header:
    names: list[str]  # positions from 1, if the table has no header
    start: int  # how many rows lie above the data
    has_values: list[bool]
    named: bool
    regular: bool  # whether the header is as wide as most rows are

    @classmethod
    def find(cls, rows: list[list[str]], wanted: list[str]) -> Self:
        """`rows` holds no empty rows."""
        flags = iter(are_values([cell for row in rows for cell in row]).tolist())
        values = [[next(flags) for _ in row] for row in rows]
        first = next((k for k, own in enumerate(values) if any(own)), None)
        if first is not None and [_are_years(row) for row in rows[first:][:2]] == [True, False]:
            values[first] = [False] * len(rows[first])
        widths = [len(row) for row, own in zip(rows, values, strict=True) if any(own)]
        width = Counter(widths[::-1] or [len(rows[-1])]).most_common(1)[0][0]
        index = _named_row(rows, values, wanted)
        if index is None:
            index = _last_row_of_words(rows, values, width)
        start = 0 if index is None else index + 1
        names = [str(j + 1) for j in range(width)]
        named = index is not None and (
            len(rows[index]) > 1 or width == 1 or _holds(rows[index], wanted)
        )
        regular = True
        if index is not None and named:
            # R's write.table gives the row names no heading.
            unlabelled = [""] * (width - len(rows[index]) == 1 and _are_labels(rows[start:]))
            names = [" ".join(cell.split()) for cell in unlabelled + rows[index]]
            regular = len(names) == width or not any(names[width:] or [True])
        has_values = [
            any(own[j : j + 1] == [True] for own in values[start:]) for j in range(len(names))
        ]
        return cls(names, start, has_values, named, regular)

    def holds(self, wanted: list[str]) -> bool:
        return self.named and _holds(self.names, wanted)

    def choose(self, wanted: Wanted) -> list[int]:
        """The positions of the columns of values, then that of any text."""
        if not wanted.others:
            return self._find(wanted.named)
        text = self._find(wanted.named) if wanted.text else []
        usable = [j for j, name in enumerate(self.names) if name and self.has_values[j]]
        return [j for j in usable if j not in text] + text

    def _find(self, wanted: list[str]) -> list[int]:
        """Positions by name, or failing that by number. With nothing wanted, the only choice."""
        known = ", ".join(repr(name) for name in self.names if name)
        known = known if self.named else f"no header, so its columns are called {known}"
        if not wanted:
            usable = [j for j, name in enumerate(self.names) if name and self.has_values[j]]
            if len(usable) == 1 or len(self.names) == 1:
                return usable or [0]
            raise ValueError(f"Choose a column with --column. The table has {known}.")
        positions = []
        for name in wanted:
            exact = [j for j, own in enumerate(self.names) if own == name]
            found = exact or [j for j, own in enumerate(self.names) if _key(own) == _key(name)]
            if not found and name.isdecimal() and 0 < int(name) <= len(self.names):
                found = [int(name) - 1]
            if not found:
                raise ValueError(f"There is no column {name!r}. The table has {known}.")
            if len(found) > 1:
                numbers = " or ".join(str(j + 1) for j in found)
                raise ValueError(f"Several columns are called {name!r}. Ask by number: {numbers}.")
            positions += found
        if len(set(positions)) < len(positions):
            raise ValueError("The options must name different columns.")
        return positions


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("_", " ").casefold().split())


def _holds(row: list[str], wanted: list[str]) -> bool:
    return bool(wanted) and set(map(_key, wanted)) <= set(map(_key, row))


def _are_years(row: list[str]) -> bool:
    """Whether its numbers are consecutive years, as in the header of a wide table."""
    numbers = [cell.strip() for cell, own in zip(row, are_values(row), strict=True) if own]
    years = [int(text) for text in numbers if text.isdecimal() and 1900 <= int(text) < 2100]
    return len(years) == len(numbers) > 1 and years == list(range(years[0], years[0] + len(years)))


def _are_labels(rows: list[list[str]]) -> bool:
    return len({row[0] for row in rows}) == len(rows) and not all(row[1:2] == [""] for row in rows)


def _named_row(rows: list[list[str]], values: list[list[bool]], wanted: list[str]) -> int | None:
    """The last row above the data that has the wanted names, since a title may have them too."""
    # A small number asks for a column by position, and is likely to occur among the data.
    words = [name for name in wanted if not (name.isdecimal() and int(name) <= len(rows[-1]))]
    found = None
    for index, row in enumerate(rows):
        if found is not None and any(values[index]):
            break
        if _holds(row, words):
            found = index
    return found


def _last_row_of_words(rows: list[list[str]], values: list[list[bool]], width: int) -> int | None:
    """The fullest row of words above the data. A title may hold a number, but is narrow."""
    found, fullest = None, 1
    for index, (row, own) in enumerate(zip(rows, values, strict=True)):
        filled = sum(cell.strip().lower() not in MISSING for cell in row)
        if any(own) and (filled >= width or fullest >= max(width - 1, 2)):
            break
        if not any(own) and filled >= fullest:
            found, fullest = index, filled
    return found
