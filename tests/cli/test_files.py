"""A file as people really save it gives the same result as a clean one."""

import gzip
import io
import json
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import credens as cr
from credens.cli import main
from credens.cli.tables import body, reading
from credens.cli.tables.reading import open_table
from credens.cli.tables.wanted import Hints, Wanted

VALUES = [1234.5, -20.25, 3.0, 1000000.0]
CLEAN = "id,größe\na,1234.5\nb,-20.25\nc,3\nd,1000000\n"
GERMAN = "id;größe\na;1.234,5\nb;\N{MINUS SIGN}20,25\nc;3\nd;1.000.000\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "gzip": gzip.compress(CLEAN.encode()),
    "german": GERMAN.encode(),
    "sep line": ("sep=;\n" + GERMAN).encode(),
    "french": GERMAN.replace(".", "\N{NARROW NO-BREAK SPACE}").encode(),
    "thousands": 'id,größe\na,"1,234.5"\nb,(20.25)\nc,$3\nd,"1,000,000"\n'.encode(),
    "title": ("Survey of 2024, wave 3\n\n" + CLEAN).encode(),
    "padded title": ("Sizes,\n2024,\n,\n" + CLEAN + ",\n\n").encode(),
    "spaces and case": CLEAN.replace("größe", " GRÖSSE ").replace(",", " , ").encode(),
    "aligned": CLEAN.replace(",", "    ").encode(),
    "row names": 'größe\n"a" 1234.5\n"b" -20.25\n"c" 3\n"d" 1e6\n'.encode(),
    "one column, commas": "größe\n1234,5\n-20,25\n\n3\n1000000\n".encode(),
    "trailing delimiters": CLEAN.replace("\n", ",\n").encode(),
}


def read(tmp_path, content, wanted=(), **hints):
    path = tmp_path / "table"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    with open_table(path, Wanted(list(wanted)), Hints(**hints)) as table:
        return np.array(*table.values())


@pytest.mark.parametrize("name", SAVED)
def test_saved_forms(tmp_path, name):
    assert_array_equal(read(tmp_path, SAVED[name], ["größe"]), VALUES)
    if name != "row names":
        assert_array_equal(read(tmp_path, SAVED[name]), VALUES)


def test_a_code_page_is_found_from_the_wanted_name(tmp_path):
    assert_array_equal(read(tmp_path, "a,вес\n1,2\n".encode("cp1251"), ["вес"]), [2])


@pytest.mark.parametrize("text", ["1,2\n3,4\n5,6\n", "1 2\n3 4\n5 6", "Title\n1;2\n3;4\n5;6\n"])
def test_no_header(tmp_path, text):
    assert_array_equal(read(tmp_path, text, ["2"]), [2, 4, 6])


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-01-02", "2024-12-25"],
        ["2.1.2024", "25.12.2024"],
        ["1/2/24", "12/25/24"],
        ["2 Jan 2024", "25-Dec-24"],
        ['"January 2, 2024"', '"Dec 25, 2024 12:00 AM"'],
        ["2024/1/2 00:00", "2024-12-25T01:00:00+01:00"],
    ],
)
def test_dates(tmp_path, cells):
    found = read(tmp_path, "\n".join(["day", *cells]), ["day"])
    assert_array_equal(found, np.array(["2024-01-02", "2024-12-25"], "datetime64[us]"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('x\n"1,234"\n"5,678"\n', "'1,234' under 'x' is ambiguous.*--decimal"),
        ("x;y\n1.234;a\n5.678;b\n", "ambiguous.*--decimal"),
        ("x\n01/02/2024\n03/04/2024\n", "day or the month.*--dates"),
        ("Title\n\ny,x\na,1\n\nb,2\nc,oops\n", "Line 7 has 'oops'"),
        ("x\n1.5\n2.5\n3,5\n", "Line 4"),
        ("x,y\n1,2\n2,3\n1,234,5\n", "Line 4 has 3 fields"),
        ("a,b\n1,2\n", "no column 'x'.*'a', 'b'"),
        ("x,x\n1,2\n", "Several columns"),
        ("\n\n", "empty"),
        (b"\xd0\xcf\x11\xe0\x00\x01", "Save it as"),
        (b"PK\x03\x04broken", "damaged"),
        (b"PAR1broken", "damaged"),
    ],
)
def test_faults_are_named(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text, ["x"])


def test_flags_and_other_cells_settle_doubts(tmp_path):
    assert read(tmp_path, 'x\n"1,234"\n', decimal="point") == 1234
    assert read(tmp_path, 'x\n"1,234"\n', decimal="comma") == 1.234
    assert read(tmp_path, "x;y\n1,234;0,5\n", ["x"]) == 1.234
    assert read(tmp_path, "x\n01/02/2024\n", dates="day-first") == np.datetime64("2024-02-01")


def test_a_late_cell_decides_how_early_ones_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr(body, "BATCH", 100)
    monkeypatch.setattr(reading, "MAPPED_FROM", 100)
    assert_allclose(read(tmp_path, "x;y\n" + "1,234;a\n" * 300 + "0,5;b\n"), [1.234] * 300 + [0.5])
    dates = read(tmp_path, "x\n" + "01/02/2024\n" * 300 + "01/30/2024\n")
    assert dates[0] == np.datetime64("2024-01-02")


def test_every_format_gives_one_summary(tmp_path, capsys, monkeypatch):
    frame = pd.DataFrame({"note": "a", "x": np.random.default_rng(0).normal(size=60).round(9)})
    frame.loc[[3, 7], "x"] = np.nan
    frame.to_csv(tmp_path / "a.csv", index=False, na_rep="NA")
    frame.to_parquet(tmp_path / "a.parquet")
    frame.astype({"x": "string"}).to_parquet(tmp_path / "text.parquet")
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Read me": ["words"]}).to_excel(book, sheet_name="notes")
        frame.to_excel(book, sheet_name="data", startrow=2, startcol=1)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(frame.to_csv(sep="\t").encode())))
    summaries = []
    for path in [*tmp_path.iterdir(), "-"]:
        assert main(["density", str(path), "--column", "x", "--model", "kde", "--json"]) == 0
        summaries.append(json.loads(capsys.readouterr().out))
        assert summaries[-1].pop("file")["used"] == 58
    assert (summaries[0]["n"], summaries[0]["dropped"]) == (58, 2)
    assert summaries == [summaries[0]] * 5


def test_intervals_counts_and_dates_from_a_file(tmp_path, capsys):
    path = tmp_path / "classes.csv"
    path.write_text("from,to,n\n,2024-01-10,20\n2024-01-10,2024-01-20,60\n2024-01-20,,20\n")
    flags = ["--column", "from", "--upper", "to", "--counts", "n", "--out", str(tmp_path), "--json"]
    assert main(["density", str(path), *flags]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["n"] == 100
    assert "2024-01-13" < summary["quantiles"]["0.5"] < "2024-01-17"
    assert (tmp_path / "density.csv").read_text().splitlines()[200].startswith("2024-01")


def test_embed_fits_the_numbers_and_keeps_the_label_as_text(tmp_path, capsys):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["a", "b", "c"])
    frame.iloc[0, 0] = np.nan
    frame.assign(kind=["=cmd", "$x$", "7"] * 10, note="words").to_csv(tmp_path / "rows.csv")
    flags = ["--label", "Kind", "--out", str(tmp_path), "--json"]
    assert main(["embed", str(tmp_path / "rows.csv"), *flags]) == 0
    assert json.loads(capsys.readouterr().out)["columns"] == ["a", "b", "c"]
    written = pd.read_csv(tmp_path / "embed.csv")
    assert written["kind"][:3].tolist() == ["'=cmd", "$x$", "7"]
    assert_allclose(np.mean(written[["latent_0", "latent_1"]] ** 2), 1)


def test_compare_ranks_models_and_density_saves_its_fit(tmp_path, capsys):
    np.savetxt(path := tmp_path / "x.txt", np.random.default_rng(0).exponential(size=150))
    flags = [str(path), "--out", str(tmp_path), "--json", "--model", "gaussian"]
    assert main(["compare", *flags, "--model", "gp"]) == 0
    assert list(json.loads(capsys.readouterr().out)["models"]) == ["gp", "gaussian"]
    assert main(["density", *flags]) == 0
    median = json.loads(capsys.readouterr().out)["quantiles"]["0.5"]
    assert cr.load(tmp_path / "density.nc").ppf(0.5) == pytest.approx(median)


def test_a_row_of_totals_is_not_taken_for_data(tmp_path):
    rows = "name,size\n" + "".join(f"{k},{k / 4}\n" for k in range(1, 10))
    with pytest.raises(ValueError, match=r"'size', 11\.25, is the sum"):
        read(tmp_path, rows + ",11.25\n", ["size"])
    assert read(tmp_path, rows + "10,11.5\n", ["size"])[-1] == 11.5


def test_years_as_a_header_are_not_data(tmp_path):
    assert_array_equal(read(tmp_path, "name,2019,2020\na,3,4\nb,5,6\n", ["2"]), [3, 5])


@pytest.mark.parametrize("text", ["1/25/65\n2/25/25", "25 Jan 65\nFeb 25, 2025"])
def test_years_of_two_digits(tmp_path, text):
    found = read(tmp_path, f"born;id\n{text}\n".replace("5\n", "5;1\n"), ["born"])
    assert_array_equal(found, np.array(["1965-01-25", "2025-02-25"], "datetime64[D]"))
