"""Finds the header among a table's first rows, and the wanted columns in it."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from credens.cli.tables.spellings import MISSING, are_values

# Words that stand for a value. They are not taken as missing unasked, but nor are they headings.
MARKS = re.compile(r"[:.*x#/-]*|n\.?d\.?|b?dl|<?lo[dq]|unknown|unk|tr(ace)?|n/[dk]", re.I)
UNIT = (
    r"[kmµμucndhM]?(?:g|m|l|s|pa|j|w|wh|v|a|hz|mol|bar)|t|h|hrs?|min|sec|d|days?|y|yrs?|years?|ha"
    r"|in|ft|lbs?|oz|mph|ppm|ppb|deg ?[cf]?|°[cf]?|k|%|[$€£]|usd|eur|gbp|count|units?|-"
)
UNITS = re.compile(rf"[(\[].*[)\]]|(?:(?:{UNIT})(?:\^?-?[123²³])?(?:[/ ·*]|$))+", re.I)


@dataclass(frozen=True)
class Header:
    names: list[str]  # positions from 1, if the table has no header
    index: int | None  # its row
    start: int  # how many rows lie above the data
    has_values: list[bool]
    regular: bool = True  # whether the header is as wide as most rows are
    doubt: str = ""  # a cell of the first row that may be a heading or a value

    @property
    def named(self) -> bool:
        return self.index is not None

    @classmethod
    def find(cls, rows: list[list[str]], wanted: Sequence[str], stated: int | None = None) -> Self:
        """`rows` holds no empty rows. `stated` is the header's index, or −1 if there is none."""
        flags = iter(are_values([cell for row in rows for cell in row]).tolist())
        values = [[next(flags) for _ in row] for row in rows]
        widths = [len(row) for row, valued in zip(rows, values, strict=True) if any(valued)]
        width = Counter(widths[::-1] or [len(rows[-1])]).most_common(1)[0][0]
        doubt, index = "", _named_row(rows, values, wanted) if stated is None else stated
        if index is None:
            index, doubt = _likeliest_row(rows, values, width)
        start = index + 1
        if 0 < start < len(rows) - 1 and _are_units(rows[start], values[start], values[start + 1]):
            start += 1
        names, regular = [str(j + 1) for j in range(width)], True
        named = index >= 0 and (
            len(rows[index]) > 1 or width == 1 or _holds(rows[index], wanted) or stated is not None
        )
        if named:
            # R's write.table gives the row names no heading.
            unlabelled = [""] * (width - len(rows[index]) == 1 and _are_labels(rows[start:], width))
            names = [" ".join(cell.split()) for cell in unlabelled + rows[index]]
            regular = len(names) == width or not any(names[width:] or [True])
        below = values[start:]
        has_values = [any(row[j : j + 1] == [True] for row in below) for j in range(len(names))]
        return cls(names, index if named else None, start, has_values, regular, doubt)

    def holds(self, wanted: Sequence[str]) -> bool:
        return self.named and _holds(self.names, wanted)

    @property
    def listed(self) -> str:
        known = ", ".join(repr(name) for name in self.names[:40] if name)
        known += ", …" * (len(self.names) > 40)
        return known if self.named else f"no header, so its columns are called {known}"

    def position(self, name: str) -> int | None:
        """By name, or failing that by number."""
        exact = [j for j, heading in enumerate(self.names) if heading == name]
        found = exact or [j for j, heading in enumerate(self.names) if _key(heading) == _key(name)]
        if len(found) > 1:
            numbers = " or ".join(str(j + 1) for j in found)
            raise ValueError(f"Several columns are called {name!r}. Ask by number: {numbers}.")
        if not found and name.isdecimal() and 0 < int(name) <= len(self.names):
            return int(name) - 1
        return found[0] if found else None


def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).replace("_", " ").casefold().split())


def _holds(row: list[str], wanted: Sequence[str]) -> bool:
    return bool(wanted) and set(map(_key, wanted)) <= set(map(_key, row))


def _are_labels(rows: list[list[str]], width: int) -> bool:
    """Whether the rows' extra field is a row name, and not made by a trailing separator."""
    full = [row for row in rows if len(row) == width]
    trailing = all(not row[-1].strip() for row in full)
    measured = any(re.fullmatch(r"-?\d*[.,]\d+", row[0].strip()) for row in full)
    return len({row[0] for row in full}) == len(full) and not trailing and not measured


def _are_units(row: list[str], values: list[bool], below: list[bool]) -> bool:
    """Whether a row has no values, and only units such as kg over those of the row below."""
    known = [cell.strip() for cell in compress(row, below) if cell.strip().lower() not in MISSING]
    return bool(known) and not any(values) and all(UNITS.fullmatch(cell[:40]) for cell in known)


def _named_row(
    rows: list[list[str]], values: list[list[bool]], wanted: Sequence[str]
) -> int | None:
    """The last row above the data that has the wanted names, since a title may have them too."""
    # A small number asks for a column by position, and is likely to occur among the data.
    widest = max(map(len, rows))
    words = [name for name in wanted if not (name.isdecimal() and int(name) <= widest)]
    found = None
    for index, row in enumerate(rows):
        if found is not None and any(values[index]):
            break
        if _holds(row, words):
            found = index
    return found


def _likeliest_row(rows: list[list[str]], values: list[list[bool]], width: int) -> tuple[int, str]:
    """The fullest row of words above the data, or −1; and any doubt about it.

    A title may hold a number, but is narrow.
    """
    found, fullest = -1, 1
    for index, (row, valued) in enumerate(zip(rows, values, strict=True)):
        cells = [cell.strip() for cell in row]
        filled = sum(cell.lower() not in MISSING for cell in cells)
        if any(valued) and (
            filled >= width or fullest >= max(width - 1, 2) or len(row) == width > filled > 1
        ):
            if fullest < max(width, 2) and (width > 1 or found < 0):
                return _unless_years(rows, values, index, found)
            break
        below = next(filter(any, values[index + 1 :]), list[bool]())
        marked = any(cell and MARKS.fullmatch(cell) for cell in compress(cells, below))
        continues = found == index - 1 >= 0 and filled == fullest
        if continues and (marked or not below or _are_units(row, valued, below)):
            break
        if not any(valued) and filled >= fullest:
            found, fullest = index, filled
    return found, ""


def _unless_years(
    rows: list[list[str]], values: list[list[bool]], index: int, found: int
) -> tuple[int, str]:
    """A row whose only values are years heads columns whose values are unlike them."""

    def is_year(text: str) -> bool:
        return bool(re.fullmatch(r"(1[89]|20)\d\d", text.strip()))

    years = {j: cell.strip() for j, cell in enumerate(rows[index]) if values[index][j]}
    pairs = zip(rows[index + 1 :], values[index + 1 :], strict=True)
    below = [row[j].strip() for row, valued in pairs for j in years if valued[j : j + 1] == [True]]
    if not below or not all(map(is_year, years.values())) or np.mean([*map(is_year, below)]) > 0.5:
        return found, ""
    alike = len(years) == 1 and any(re.fullmatch(r"\d{3,5}", cell) for cell in below)
    return index, "".join(years.values()) * alike
