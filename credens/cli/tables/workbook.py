"""Workbooks as numbered rows of text."""

import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import IO, Any

from credens.cli.tables.sheets import Opener, Plan, Row, Sheet
from credens.cli.tables.wanted import Hints


def workbook_sheet(opener: Opener, wanted: Sequence[str], hints: Hints) -> Sheet:
    """The named sheet, or else the first that has the wanted columns, or the first real table."""
    with opener() as file:
        titles = [sheet.title for sheet in _workbook(file).worksheets]
    if hints.sheet is not None and hints.sheet not in titles:
        raise ValueError(f"There is no sheet {hints.sheet!r}. Give --sheet one of {titles}.")
    sheets = (
        Sheet.of(partial(_rows, title), opener, wanted, hints, title=title)
        for title in ([hints.sheet] if hints.sheet else titles)
    )
    if not (found := [sheet for sheet in sheets if sheet is not None]):
        raise ValueError("The workbook is empty. Check that this is the one you meant.")

    def plausibility(sheet: Sheet) -> tuple[bool, ...]:
        # A cover sheet may hold a date or two.
        valued = any(sheet.header.has_values)
        return sheet.header.holds(wanted), valued and len(sheet.body) > 5, valued

    best = max(found, key=plausibility)
    lacking = [name for name in wanted if len(found) > 1 and best.header.position(name) is None]
    if lacking:
        listed = "; ".join(f"{sheet.title!r} has {sheet.header.listed}" for sheet in found)
        raise ValueError(f"No sheet has all the columns, such as {lacking[0]!r}. Sheet {listed}.")
    return best


def _workbook(file: IO[bytes]) -> Any:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # They concern styles and extensions, never values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return openpyxl.load_workbook(file, read_only=True, data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise ValueError("The file is damaged, or not xlsx. Save it as xlsx or CSV.") from error


def _rows(title: str, opener: Opener, plan: Plan | None) -> Iterator[Row]:
    with opener() as file:
        sheet = _workbook(file)[title]
        sheet.reset_dimensions()
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells = [_shown(cell) for cell in row]
            yield Row(number, cells, "" if "".join(cells).strip() else "blank")


def _shown(cell: Any) -> str:
    """A number is spelt so that it can be read in one way only, and a percentage as it is shown."""
    if type(value := cell.value) not in (int, float):
        return "" if value is None else str(value)
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format):
        value = float(100 * Decimal(repr(value)))
    return f"{value!r}0" if re.fullmatch(r"-?\d+\.\d{3}", repr(value)) else repr(value)
