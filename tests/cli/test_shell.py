"""The rest of the library from the shell, and what the command does to files and terminals."""

import datetime
import io
import json
import re
import shlex
import signal
import subprocess
import sys
import time
from html import unescape

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credens as cr
from credens.cli import arguments, main
from credens.fitting.recipe import METHODS
from credens.models.gplvm import methods, starts
from credens.plots.rendering import rendered

RNG = np.random.default_rng(0)
GROUP = RNG.choice(["north", "<b>south</b>"], 150)
X = RNG.normal(size=150)
FRAME = pd.DataFrame(
    {
        "id": [f"{k:04}" for k in range(150)],
        "x": X,
        "y": np.exp(X / 2 + (GROUP == "north") + RNG.normal(0, 0.2, 150)),
        "group": GROUP,
        "day": pd.date_range("2024-01-01", periods=150),
    }
)
COMMAND = [sys.executable, "-c", "from credens.cli import run; run()"]


@pytest.fixture
def say(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("t.csv", index=False)

    def say(words, status=0):
        assert main(shlex.split(words)) == status
        printed = capsys.readouterr()
        return (
            json.loads(printed.out) if "--json" in words else printed.err if status else printed.out
        )

    return say


def test_describe_lists_every_column_and_one_bad_one_stops_nothing(say, tmp_path):
    spent, bad = np.where(X > 0, FRAME["y"], 0), ["oops", *map(str, X[1:])]
    FRAME.assign(spent=spent, bad=bad, same=1, blank=None).to_csv("t.csv", index=False)
    columns = say("describe t.csv --json --exclude y --exclude day --out page.html")["columns"]
    kinds = ["text", "number", "text", "number", "unread", "number", "empty"]
    assert [column["type"] for column in columns.values()] == kinds
    assert columns["spent"]["atoms"][0]["mass"] == pytest.approx(np.mean(X <= 0), abs=0.01)
    assert columns["x"]["quantiles"]["0.5"] == pytest.approx(np.median(X), abs=0.15)
    assert "Line 2 has 'oops'" in columns["bad"]["error"]
    page = (tmp_path / "page.html").read_text()
    assert page.count("<img") == 3
    assert "<b>" not in page


def test_times_of_day_and_lists_in_parquet_stop_nothing(say):
    columns = {"same": 1, "clock": datetime.time(8, 30), "tags": [["a"], ["a"], None]}
    pd.DataFrame(columns | {"sizes": [[1, 2], [3], []]}).to_parquet("t.parquet")
    columns = say("describe t.parquet --json")["columns"]
    assert [column["type"] for column in columns.values()] == ["number", "unread", "text", "text"]
    assert columns["tags"]["missing"] == 1
    assert "under 'sizes'" in say("density t.parquet --column sizes", 2)


@pytest.mark.parametrize(
    ("words", "flag"),
    [
        ("density t.csv --column x --atoms 1.2.3", "--atoms"),
        ("density t.csv --column day --truncated 2023-13-01 none", "--truncated"),
        ("regress t.csv --column y --period x daily", "--period"),
        ("impute t.csv --draws 0", "--draws"),
    ],
)
def test_a_bad_value_is_blamed_on_its_own_flag(say, words, flag):
    assert say(words, 2).startswith(f"credens: {flag} ")


def test_groups_and_their_saved_fit(say):
    found = say("density t.csv --column y --by group --quantiles 0.25,0.75 --log --out out --json")
    fit = cr.load("out/density.nc")
    assert_allclose(list(found["quantiles"]["north"].values()), fit["north"].ppf([0.25, 0.75]))
    assert found["differences"][0]["lower"] > 0
    predicted = pd.read_csv(io.StringIO(say("predict out/density.nc t.csv --quantiles 0.25")))
    assert_allclose(predicted["q0.25"][GROUP == "north"], fit["north"].ppf(0.25), rtol=1e-3)


@pytest.mark.slow
def test_regress_takes_the_other_columns_and_its_report_reproduces_it(say, tmp_path):
    found = say("regress t.csv --column y --exclude day --out out --json")
    assert (found["given"], list(found["file"]["columns_left_out"])) == (["x", "group"], ["id"])
    predicted = say("predict out/regress.nc t.csv --json")["predictions"]
    assert_allclose(predicted["q0.5"], cr.load("out/regress.nc").ppf(0.5, FRAME))
    page = (tmp_path / "out" / "regress.html").read_text()
    assert page.count("<img") == 2
    assert say(unescape(re.search("<pre>credens (.*)", page)[1])) == found


def test_predict_scores_outliers_and_embeds_rows(say):
    say("density t.csv --column x --model gaussian --out fit.nc")
    scores = say("predict fit.nc t.csv --json")["predictions"]["outlier_score"]
    assert_allclose(scores, cr.load("fit.nc").outlier_score(X))
    found = say("embed t.csv --components 1 --standardise --kernel linear --out fit.nc --json")
    assert found["file"]["columns_left_out"] == {
        "id": "text",
        "group": "text",
        "day": "dates or times",
    }
    points = say("predict fit.nc t.csv --json")["predictions"]["latent_0"]
    assert_allclose(points, cr.load("fit.nc").transform(FRAME)[:, 0])


def test_impute_keeps_what_is_known(say):
    incomplete = FRAME.assign(y=FRAME["y"].mask(X > 1.2), group=FRAME["group"].mask(X < -1.2))
    incomplete.to_csv("t.csv", index=False)
    text = say("impute t.csv --intervals --exclude day")
    imputed = pd.read_csv(io.StringIO(text), dtype={"id": str}, parse_dates=["day"])
    assert list(imputed) == ["id", "x", "y", "y_5%", "y_95%", "group", "day"]
    assert imputed.notna().all(axis=None)
    pd.testing.assert_frame_equal(
        imputed[list(incomplete)].mask(incomplete.isna()), incomplete, check_dtype=False
    )


def test_limits_are_fitted_as_intervals(say):
    pd.Series(np.where(X < 0, "<0", X.astype(str)), name="v").to_csv("t.csv", index=False)
    intervals = cr.Intervals(np.where(X < 0, -np.inf, X), X.clip(0))
    found = say("density t.csv --model pspline --json")["quantiles"]["0.95"]
    assert found == pytest.approx(cr.density(intervals, model=cr.PSpline()).ppf(0.95))


@pytest.mark.slow
def test_only_our_own_files_are_replaced_unasked(say, tmp_path):
    words = "density t.csv --column x --model gaussian --out "
    for out in "out", "out", "plot.png", "plot.png", "plot.svg", "plot.svg":
        say(words + out)
    for out, path in ("out", tmp_path / "out" / "density.csv"), ("plot.png", tmp_path / "plot.png"):
        path.write_text("mine")
        assert "--force" in say(words + out, 2)
        assert path.read_text() == "mine"
        say(f"{words}{out} --force")
    assert "would overwrite" in say(words + "t.csv --force", 2)


def test_messages_name_flags_and_compare_speaks_plainly(say):
    assert "--model gp" in say("density t.csv --column y --model gaussian --bounds 0 none", 2)
    text = say("compare t.csv --column y --model gaussian --model pspline")
    assert re.search(r"pspline +0\.0 +0\.0  best\n  gaussian .* worse", text)


@pytest.mark.parametrize("kind", ["png", "svg", "pdf"])
def test_letters_without_a_font_give_one_note(kind):
    texts = {"xlabel": "\U00013000\U00016800 größe", "title": "\U00016800", "ylabel": "a\a"}
    _, note = rendered(lambda ax: ax.set(**texts), kind=kind)
    assert note.count("\U00016800") == 1
    assert "ö" not in note


def test_other_warnings_from_a_plot_get_through():
    def plot(ax):
        ax.set(title="\U00016800\a", xlabel="\n" * 100)

    with pytest.warns(UserWarning, match="constrained_layout"):
        rendered(plot)


def test_the_grammar_has_the_librarys_choices_without_importing_it():
    assert ("auto", *METHODS) == arguments.METHODS
    assert arguments.EMBEDDING_METHODS == methods.METHODS
    assert ("auto", *starts.Starts.NAMES) == arguments.STARTS
    probe = (
        "import sys, credens.cli; credens.cli.parser().format_help(); print('numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", probe], text=True) == "False\n"


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0.4, 1.0, 2.0, 4.0])
def test_ctrl_c_leaves_no_traceback_and_no_files(tmp_path, monkeypatch, seconds):
    pd.DataFrame(RNG.gamma(2, size=(2000, 200))).add_prefix("c").to_csv(tmp_path / "t.csv")
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    words = ["describe", "t.csv", "--out", "page.html"]
    with subprocess.Popen([*COMMAND, *words], cwd=tmp_path, stderr=subprocess.PIPE) as process:
        time.sleep(seconds)
        process.send_signal(signal.SIGINT)
        assert (process.communicate()[1], process.returncode) == (b"", 130)
    assert [path.name for path in tmp_path.iterdir()] == ["t.csv"]
