"""The ways in which a cell's text can spell a number, a date or a duration."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from credens.core import Array
from credens.data.times import Kind, times_to_floats

type Texts = Any  # an Arrow array of strings

MISSING = (
    *("", "na", "n/a", "n.a.", "<na>", "nan", "-nan", "nat", "null", "none", "nil", "missing"),
    *("-", "--", "\N{EN DASH}", "\N{EM DASH}", ".", "..", "?", "\\n"),
    *("#n/a", "#na", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?"),
    *("inf", "+inf", "-inf", "infinity", "-infinity"),
)
# How far the full-width digits of East Asian keyboards lie from the usual ones.
FULL_WIDTH = 0xFEE0
GROUPING = "[\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\u2019]"
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# All but the year of a date whose month is in words.
WITH_MONTH = rf"(?:[a-z]+,? )?(?:\d\d?[a-z]*[ .-]+{MONTH}|{MONTH}\.? \d\d?[a-z]*)[ .,-]+"
CLOCK = r"(,? ?[ t]\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|[+-]\d\d(?::?\d\d)?))?)?"
ISO = rf"\d{{4}}-(0?\d|1[0-2])-\d\d?{CLOCK}"
# Zones whose short names mean one thing. CST, IST and BST each mean several.
ZONES = {
    "utc|gmt|wet": "+00",
    "cet|west": "+01",
    "cest|eet|sast": "+02",
    "eest|msk": "+03",
    "jst|kst": "+09",
    "aest": "+10",
    "aedt": "+11",
    "nzst": "+12",
    "nzdt": "+13",
    "edt": "-04",
    "est": "-05",
    "mdt": "-06",
    "mst|pdt": "-07",
    "pst": "-08",
}
CURRENCY = (
    r"(?:us|[acr])?\$|\p{Sc}|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|nzd|sek|nok|dkk|pln|czk|huf|brl"
    r"|mxn|zar|krw|kr\.?|zł|rs\.?"
)
# Units that may follow each number of a column, if all have the same.
UNIT = (
    r"(?:[kmcµμn]?(?:g|m|l|s)|kpa|k?wh?|ha|lbs?|oz|mph|ppm|min|h|°[cf]?|deg)"
    r"(?:[²³]|/[a-zµμ]{1,3}[²³]?)?"
)
# What marks a censored value, which is only known to lie below, or above, a limit.
BELOW, ABOVE = "^(?:<=?|≤) ?", "^(?:>=?|≥) ?"


@dataclass(frozen=True)
class Spelling:
    kind: Kind
    flag: str  # what chooses it on the command line
    parse: Callable[[Texts], Array]  # NaN where the text is not so spelt


def tidied(texts: Any, marks: Sequence[str] = ()) -> Texts:
    """In lower case, without outer spaces, and null where a value is missing."""
    texts = pc.utf8_lower(pc.utf8_trim_whitespace(pa.array(texts, pa.string())))
    if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
        for code in map(ord, "0123456789.,-"):
            texts = pc.replace_substring(texts, chr(code + FULL_WIDTH), chr(code))
    missing = pa.array([*MISSING, *(mark.strip().lower() for mark in marks)])
    return pc.if_else(pc.is_in(texts, missing), None, texts)


@cache
def missing_codes(spelling: Spelling, marks: tuple[str, ...]) -> Array:
    """The values that the marks of --na spell, so that -9 also marks a cell of -9.0."""
    return spelling.parse(tidied(marks))


def matching(texts: Texts, pattern: str) -> Array:
    found = pc.match_substring_regex(texts, pattern).fill_null(False)
    return found.to_numpy(zero_copy_only=False, writable=True)


def without_inequality(texts: Texts) -> Texts:
    return pc.replace_substring_regex(texts, f"{BELOW}|{ABOVE}", "")


def _where(texts: Texts, pattern: str) -> Texts:
    return pc.if_else(pc.match_substring_regex(texts, f"^(?:{pattern})$"), texts, None)


def _numbers(texts: Texts, point: str, group: str) -> Array:
    fraction = rf"([{point}]\d*)?(e[+-]?\d+)?"
    plain = rf"[+-]?(\d+[{point}]?\d*|[{point}]\d+)(e[+-]?\d+)?"
    numbers = _where(texts, plain)
    if numbers.null_count > texts.null_count:
        if point == ",":
            # Nobody writes these currencies with three decimals after a comma.
            texts = pc.if_else(matching(texts, r"^[(+-]?[$£₹¥]-?\d+,\d{3}\)?$"), None, texts)
        for pattern, replacement in [
            ("[\N{MINUS SIGN}\N{EN DASH}\N{HYPHEN}]", "-"),
            (GROUPING, " "),
            (r"^\((.*)\)$", r"-\1"),
            (rf"^([+-]?)(?:{CURRENCY}) ?| ?(?:{CURRENCY}|%)$| {UNIT}$", r"\1"),
        ]:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
        grouped = (
            rf"[+-]?[1-9]\d{{0,2}}(([{group} ]\d{{3}})+|([{group}]\d\d)+[{group}]\d{{3}}){fraction}"
        )
        numbers = pc.replace_substring_regex(_where(texts, f"{plain}|{grouped}"), f"[{group} ]", "")
    if point != ".":
        numbers = pc.replace_substring(numbers, point, ".")
    values = pc.cast(numbers, pa.float64()).to_numpy(zero_copy_only=False)
    return np.where(np.isinf(values), np.nan, values)


def _dates(texts: Texts, order: str) -> Array:
    """`order` is that of the day, month and year, where three numbers leave it open."""
    if not matching(texts, r"\d[./ -]|[a-z][ .-]+\d|\dq").any():
        return np.full(len(texts), np.nan)
    rules = [
        (rf"(:\d\d(?: ?[ap]m)?) ?(?:{names})$", rf"\1{hours}:00") for names, hours in ZONES.items()
    ]
    day, month, year = (rf"\{order.index(part) + 1}" for part in "dmy")
    for digits, century in (r"(\d{4})", ""), (r"([0-4]\d)", "20"), (r"([5-9]\d)", "19"):
        short = r"(\d\d)" if order == "ymd" else r"(\d\d?)"
        numbers = "[./-] ?".join(digits if part == "y" else short for part in order)
        rules += [
            (f"^{numbers}{CLOCK}$", rf"{century}{year}-{month}-{day}\4"),
            (f"^({WITH_MONTH}){digits}{CLOCK}$", rf"\1{century}\2\3"),
            (f"^({MONTH})[{'' if century else ' '}-]{digits}$", rf"1 \1 {century}\2"),
        ]
    rules += [
        (r"^(\d{4})[./](\d\d?)[./](\d\d?)", r"\1-\2-\3"),
        (r"^([12]\d{3})[/m-](\d\d)$", r"\1-\2-01"),
        (r"^(\d\d?)/([12]\d{3})$", r"\2-\1-01"),
        *((rf"^(\d{{4}})[ -]?q{k + 1}$", rf"\1-{3 * k + 1}-01") for k in range(4)),
    ]
    if matching(texts, f"^{ISO}$").sum() < len(texts) - texts.null_count:
        for pattern, replacement in rules:
            texts = pc.replace_substring_regex(texts, pattern, replacement)
    texts = pc.utf8_upper(_where(texts, rf"{ISO}|{WITH_MONTH}\d{{4}}{CLOCK}"))
    strings = texts.to_numpy(zero_copy_only=False)
    dates = pd.to_datetime(strings, format="mixed", errors="coerce", utc=True)
    return times_to_floats(dates.tz_localize(None).to_numpy(), "date")


def _durations(texts: Texts) -> Array:
    texts = _where(texts, r"(\d{1,5} days?,? )?\d{1,6}:[0-5]\d(:[0-5]\d(\.\d+)?)?")
    with_seconds = pc.replace_substring_regex(texts, r"^([^:]*:\d\d)$", r"\1:00")
    strings = with_seconds.to_numpy(zero_copy_only=False)
    return times_to_floats(pd.to_timedelta(strings, errors="coerce").to_numpy(), "duration")


def _booleans(texts: Texts) -> Array:
    true, false = matching(texts, "^(true|yes)$"), matching(texts, "^(false|no)$")
    return np.select([true, false], [1, 0], np.nan)


POINT = Spelling("number", "--decimal point", partial(_numbers, point=".", group=","))
COMMA = Spelling("number", "--decimal comma", partial(_numbers, point=",", group="."))
DAY_FIRST = Spelling("date", "--dates day-first", partial(_dates, order="dmy"))
MONTH_FIRST = Spelling("date", "--dates month-first", partial(_dates, order="mdy"))
YEAR_FIRST = Spelling("date", "--dates year-first", partial(_dates, order="ymd"))
BOOLEAN = Spelling("number", "", _booleans)
MEASURES = POINT, COMMA, DAY_FIRST, MONTH_FIRST, YEAR_FIRST, Spelling("duration", "", _durations)


def allowed(decimal: str | None, dates: str | None) -> list[Spelling]:
    stated = {"number": decimal, "date": dates, "duration": None}
    return [*(way for way in MEASURES if way.flag.endswith(stated[way.kind] or "")), BOOLEAN]


def are_values(cells: Sequence[str]) -> Array:
    """Which cells some spelling can read. "No" may be a heading, so it is not counted."""
    texts = without_inequality(tidied(cells))
    found = matching(texts, "^(true|false)$")
    for spelling in MEASURES:
        if (left := np.flatnonzero(~found & matching(texts, r"\d"))).size:
            found[left] = ~np.isnan(spelling.parse(texts.take(left)))
    return found
