"""Whatever surrounds a table, it is read or refused, and each line is accounted for."""

import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from credens.cli.tables import text as text_files
from credens.cli.tables.reading import open_table
from credens.cli.tables.wanted import Hints, Wanted

SEEDED = settings(
    max_examples=150, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)
NINE = "".join(f"{k},{k * 11}.4\n" for k in range(1, 10))


def opened(tmp_path, content, *wanted, **hints):
    (path := tmp_path / "table").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    with open_table(path, Wanted(wanted), Hints(**hints)) as table:
        account = table.account.as_json(0)
        left = sum(run["last"] - run["first"] + 1 for run in account["left_out"])
        assert account["used"] + left + bool(account["header_line"]) == account["lines"]
        return table


def read(tmp_path, content, *wanted, **hints):
    return np.array(*opened(tmp_path, content, *wanted, **hints).values())


@pytest.mark.parametrize(
    ("content", "wanted", "values"),
    [
        ("x,y\n1.1,10,\n2.2,20,\n3.3,35,", ["x"], [1.1, 2.2, 3.3]),
        ("x,y\n1,10,\n2,20,\n3,35,", ["x"], [1, 2, 3]),
        ('id,v,item\n1,10,"two\nlines"\n2,20,5" pipe\n', ["v"], [10, 20]),
        ("s,v\nTotal,4.7\na,1.2\nb,1.5\nc,2.0", [], [1.2, 1.5, 2]),
        ("s,v\na,1.2\nb,1.5\nc,2.0\nTotal,5\nSource: Office", [], [1.2, 1.5, 2]),
        ("s,v\na,1.2\nSubtotal,1.2\nb,1.5\nc,2.0\nMean,1.6", [], [1.2, 1.5, 2]),
        ("s,v\na,1.2\nb,1.5\nc,2.0\nSource: Office, 2021", ["v"], [1.2, 1.5, 2]),
        ("country,2020\nA,1.5\nB,1.6\nC,1.7", [], [1.5, 1.6, 1.7]),
        ("country,2020\nA,1.5\nB,1.6\nC,1.7", ["2"], [1.5, 1.6, 1.7]),
        ("A,2020\nB,2021\nC,1999", [], [2020, 2021, 1999]),
        ('v\n"$51,234"\n"$62,500"', [], [51234, 62500]),
        ("v\n12 EUR\n13.5 EUR", [], [12, 13.5]),
        ("v\n₹12\n₹13", [], [12, 13]),
        ("v\nTrue\nFalse", [], [1, 0]),
        ("v\n1.5 kg\n\N{FULLWIDTH DIGIT THREE} kg", [], [1.5, 3]),
        ("name,mass\n,kg\na,3\nb,4", [], [3, 4]),
        ("time,mass\n[s],[kg]\n1,3\n2,4", ["mass"], [3, 4]),
        ("a,v\nx,1\na,v\ny,2", ["v"], [1, 2]),
        ("v\n08:30\n9:15", [], np.array([510, 555], "m8[m]")),
        ("v\n2020-01\n2020-02", [], np.array(["2020-01", "2020-02"], "M8")),
        ("v\nOct-14\nNov 2014\n2014Q4", [], np.array(["2014-10", "2014-11", "2014-10"], "M8")),
        ("v\n2024-01-15 10:00 EST", ["v"], np.array(["2024-01-15T15"], "M8")),
        ("v\n15-01-24\n28-02-24", [], np.array(["2024-01-15", "2024-02-28"], "M8")),
    ],
)
def test_what_people_save_is_read(tmp_path, content, wanted, values):
    assert_array_equal(read(tmp_path, content, *wanted), values)


@pytest.mark.parametrize(
    ("content", "wanted", "cause"),
    [
        ('id,v,item\n1,10,a\n2,20,"big\n3,30,c\n4,40,d', ["v"], "Line 3 opens a quote"),
        ('id,v,item\n1,10,a\n2,20,"big\n3,30,c\n4,40,"d"', ["v"], "Line 3 opens a quote"),
        (f"k,v\n{NINE},499\n", ["v"], "Line 11's value.*--keep-totals"),
        (f"k,v\n,498.6\n{NINE}", ["v"], "Line 2's value.*--keep-totals"),
        ("A,2020\nB,1500\nC,350", [], "2020 on line 1.*--header"),
        ("v\nND\n2.0\n3.1", [], "Line 2 has 'ND'.*--na=ND"),
        ("s,v\na,:\nb,2.0\nc,3.1", [], "Line 2 has ':'.*--na=:"),
        ("v\n1.234 €\n12.500 €\n987 €", [], "Line 2's '1.234 €'.*--decimal"),
        ("v\n1.234\n12.500\n987", [], "--decimal"),
        ('pop,wards\n"1,234","1,2"\n"12,500","3,4"\n987,5', ["pop"], "--decimal"),
        ("v\n24-01-15\n24-02-20\n23-12-28", [], "--dates year-first"),
        ("v\n2024-01-15 10:00 UTC\n2024-01-15 10:00 IST", ["v"], "Line 3"),
        ("v\n3 kg\n4 g", [], "Line 3 has another currency or unit"),
        ("v\n$3\n4 €", [], "Line 3 has another currency"),
    ],
)
def test_what_is_in_doubt_is_asked(tmp_path, content, wanted, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, content, *wanted)


def test_flags_answer_the_questions(tmp_path):
    assert_array_equal(read(tmp_path, "v\nND\n2\n-9.0", na=["nd", "-9"]), [np.nan, 2, np.nan])
    assert_array_equal(read(tmp_path, "A,2020\nB,1500", header=0), [2020, 1500])
    assert_array_equal(read(tmp_path, "A,2020\nB,1500", header=1), [1500])
    assert_array_equal(read(tmp_path, "s,v\nShell,1\nTotal,2", keep_totals=True), [1, 2])
    assert read(tmp_path, "v\n24-01-15", dates="year-first") == np.datetime64("2024-01-15")


def test_limits_are_kept_apart(tmp_path):
    table = opened(tmp_path, "v\n<0.5\n2.0\n<= 5\n>100")
    assert (table["v"].tolist(), table.sides["v"].tolist()) == ([0.5, 2, 5, 100], [-1, 0, -1, 1])


def test_a_workbooks_percentages_and_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    sheet = book.create_sheet("data")
    for row in ["share"], [0.1], [0.07], [0.01125]:
        sheet.append(row)
        sheet.cell(sheet.max_row, 1).number_format = "0%"
    book.save(file := io.BytesIO())
    table = opened(tmp_path, file.getvalue())
    assert (table["share"].tolist(), table.account.sheet) == ([10, 7, 1.125], "data")
    with pytest.raises(ValueError, match="'data' has 'share'"):
        read(tmp_path, file.getvalue(), "shar")


@pytest.mark.slow
@SEEDED
@given(st.randoms(use_true_random=False), st.integers(0, 10**6))
def test_a_known_table_in_any_dialect_gives_itself_or_a_refusal(
    tmp_path, monkeypatch, random, seed
):
    # Small stretches, so that Arrow's blocks and the lines between them take turns.
    for name, size in {"FIRST": 30, "STRETCH": 120, "LAST": 6}.items():
        monkeypatch.setattr(text_files, name, size)
    rng, pick = np.random.default_rng(seed), random.choice
    delimiter, (point, group) = pick(",;\t|"), pick([(".", ""), (".", ","), (",", ""), (",", ".")])
    digits, place = pick([0, 1, 2, 4]), pick([0, 1, 2])
    values = rng.normal(0, pick([3, 5000]), pick([3, 12, 80])).round(digits)
    # Were every value like 1.234, nothing could tell that it means a thousand.
    values[0] = 7
    values[1:][rng.random(len(values) - 1) < pick([0, 0.2])] = np.nan
    marks, trailing = {ord(","): group, ord("."): point}, [""] * pick([0, 0, 1])
    rows = [[*["name", "other"][:place], "v", *["name", "other"][place:], "remark"]]
    for k, value in enumerate(values):
        cell = pick(["", "NA"]) if np.isnan(value) else f"{value:,.{digits}f}".translate(marks)
        row = [f"r{k}", str(rng.integers(9))]
        remark = rng.choice(
            ["", "a, b; c", 'say "hi"', "two\nlines", "fine"], p=[0.5, 0.1, 0.1, 0.02, 0.28]
        )
        rows.append(
            [*row[:place], cell, *row[place:], *([remark, *trailing] * (rng.random() > 0.03))]
        )
    above = pick([[], [["Survey of 2024"], []], [["Table 3", "", "", ""]], [["# made by hand"]]])
    below = pick([[], [["Source: Office", "2021"]], [[], ["Figures may not add up exactly"]]])
    total = [["Total", "1", "1", ""]] * (place > 0 and pick([0, 1]))
    options = {"lineterminator": pick(["\n", "\r\n"]), "quoting": pick([0, 0, csv.QUOTE_ALL])}
    csv.writer(file := io.StringIO(), delimiter=delimiter, **options).writerows(
        above + rows + total + below
    )
    try:
        found = read(tmp_path, file.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16"])), "v")
    except ValueError as error:
        refusal = str(error)
    else:
        assert_array_equal(found, values)
        return
    assert group
    assert "--decimal" in refusal


PIECES = [
    *'",;\t\n\n\n <>$%.:-/e\0é',
    "1",
    "23",
    "2020",
    "v",
    "v\n",
    "Total",
    "NA",
    "1e999",
    "Jan",
    "# ",
    "9" * 30,
]


@SEEDED
@given(
    st.lists(st.sampled_from(PIECES), max_size=40) | st.binary(max_size=60),
    st.booleans(),
)
def test_any_bytes_end_in_a_table_or_a_message(tmp_path, pieces, named):
    try:
        table = opened(
            tmp_path, pieces if isinstance(pieces, bytes) else "".join(pieces), *["v"] * named
        )
    except ValueError as error:
        outcome = str(error)
    else:
        outcome = "." * (len(*table.values()) == table.account.rows)
    assert outcome.endswith(".")
