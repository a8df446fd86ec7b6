"""The ways in which a cell's text can spell a number, a date or a duration."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from credens.data.arrays import Array
from credens.data.times import Kind, times_to_floats

type Texts = Any  # an Arrow array of strings

MISSING = (
    *("", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing"),
    *("-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "?", "\\n"),
    *("#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"),
    *("inf", "+inf", "-inf", "infinity", "-infinity"),
)
GROUPING = "[\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\u2019]"
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# All but the year of a date whose month is in words.
WITH_MONTH = rf"(?:[a-z]+,? )?(?:\d\d?[a-z]*[ .-]+{MONTH}|{MONTH}\.? \d\d?[a-z]*)[ .,-]+"
CLOCK = r"(,? ?[ t]\d\d?:\d\d.*)?"


@dataclass(frozen=True)
class Spelling:
    kind: Kind
    flag: str  # what chooses it on the command line
    parse: Callable[[Texts], Array]  # NaN where the text is not so spelt


def tidied(texts: Any) -> Texts:
    """In lower case, without outer spaces, and null where a value is missing."""
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(pa.array(texts, pa.string())))
    return pc.if_else(pc.is_in(texts, pa.array(MISSING)), None, texts)


def _where(texts: Texts, pattern: str) -> Texts:
    return pc.if_else(pc.match_substring_regex(texts, f"^(?:{pattern})$"), texts, None)


def _numbers(texts: Texts, point: str, group: str) -> Array:
    fraction = rf"([{point}]\d*)?(e[+-]?\d+)?"
    plain = (
        rf"[+-]?(\d+|[{point}]\d+){fraction}"
        if point != "."
        else r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
    )
    numbers = _where(texts, plain)
    if numbers.null_count > texts.null_count:
        for pattern, replacement in [
            ("[\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}]", "-"),
            (
                GROUPING,
                " ",
            ),
            (r"^\((.*)\)$", r"-\1"),
            (r"^([+-]?)[$€£¥] ?| ?[$€£¥%]$", r"\1"),
        ]:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
        grouped = (
            rf"[+-]?[1-9]\d{{0,2}}(([{group} ]\d{{3}})+|([{group}]\d\d)+[{group}]\d{{3}}){fraction}"
        )
        numbers = pc.replace_substring_regex(_where(texts, f"{plain}|{grouped}"), f"[{group} ]", "")
    if point != ".":
        numbers = pc.replace_substring(numbers, point, ".")
    return pc.cast(numbers, pa.float64()).to_numpy(zero_copy_only=False)


def _dates(texts: Texts, day: int, month: int) -> Array:
    """`day` and `month` are their positions in a date that ends with the year."""
    year_last = r"(\d\d?)[./-] ?(\d\d?)[./-] ?"
    for year, century in (r"(\d{4})", ""), (r"([0-4]\d)", "20"), (r"([5-9]\d)", "19"):
        ordered = rf"{century}\3-\{month}-\{day}\4"
        texts = pc.replace_substring_regex(texts, f"^{year_last}{year}{CLOCK}$", ordered)
        texts = pc.replace_substring_regex(
            texts, f"^({WITH_MONTH}){year}{CLOCK}$", rf"\1{century}\2\3"
        )
    texts = pc.replace_substring_regex(texts, r"^(\d{4})[./](\d\d?)[./](\d\d?)", r"\1-\2-\3")
    named = rf"{WITH_MONTH}\d{{4}}{CLOCK}"
    texts = pc.utf8_upper(_where(texts, rf"\d{{4}}-(0?\d|1[0-2])-\d\d?{CLOCK}|{named}"))
    strings = texts.to_numpy(zero_copy_only=False)
    dates = pd.to_datetime(strings, format="mixed", errors="coerce", utc=True)
    return times_to_floats(dates.tz_localize(None).to_numpy(), "date")


def _durations(texts: Texts) -> Array:
    strings = _where(texts, r"(\d+ days?,? )?\d+:\d\d:\d\d(\.\d+)?").to_numpy(zero_copy_only=False)
    return times_to_floats(pd.to_timedelta(strings, errors="coerce").to_numpy(), "duration")


POINT = Spelling("number", "--decimal point", partial(_numbers, point=".", group=","))
COMMA = Spelling("number", "--decimal comma", partial(_numbers, point=",", group="."))
DAY_FIRST = Spelling("date", "--dates day-first", partial(_dates, day=1, month=2))
MONTH_FIRST = Spelling("date", "--dates month-first", partial(_dates, day=2, month=1))
SPELLINGS = (POINT, COMMA, DAY_FIRST, MONTH_FIRST, Spelling("duration", "", _durations))


def are_values(cells: list[str]) -> Array:
    """Which cells some spelling can read."""
    texts = tidied(cells)
    return ~np.isnan([spelling.parse(texts) for spelling in SPELLINGS]).all(axis=0)
