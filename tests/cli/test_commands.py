import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import credens as cr
from credens.cli import main
from tests.support.helpers import FAITHFUL


@pytest.fixture
def table(tmp_path):
    FAITHFUL.to_csv(tmp_path / "geyser.csv", index=False)
    return tmp_path / "geyser.csv"


def test_density_prints_and_writes_what_the_library_gives(table, tmp_path, capsys):
    table.write_text(table.read_text() + "3.0,NA\n")
    assert (
        main(
            ["density", str(table), "--column", "waiting", "--json", "--out", str(tmp_path / "out")]
        )
        == 0
    )
    summary = json.loads(capsys.readouterr().out)
    assert (summary["n"], summary["dropped"]) == (272, 1)
    assert summary["quantiles"]["0.5"] == pytest.approx(cr.density(FAITHFUL["waiting"]).ppf(0.5))
    written = pd.read_csv(tmp_path / "out" / "density.csv")
    assert np.trapezoid(written["pdf"], written["waiting"]) == pytest.approx(1, abs=1e-3)
    assert (tmp_path / "out" / "density.png").read_bytes().startswith(b"\x89PNG")


def test_two_columns_give_a_joint_density(table, capsys):
    columns = ["--column", "waiting", "--column", "eruptions"]
    assert main(["density", str(table), *columns, "--model", "gp", "--cells", "16"]) == 0
    assert "Density of waiting, eruptions" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "--column"),
        (["--column", "depth"], "'eruptions', 'waiting'"),
        (["--column", "waiting", "--bounds", "50", "none"], "outside the bounds"),
        (["--column", "waiting", "--bounds", "zero", "none"], "`none` for an open end"),
    ],
)
def test_mistakes_get_a_message_and_status_2(table, capsys, arguments, message):
    assert main(["density", str(table), *arguments]) == 2
    assert message in capsys.readouterr().err


def test_the_input_is_never_overwritten(table, capsys):
    source = table.rename(table.with_name("density.csv"))
    before = source.read_bytes()
    assert main(["density", str(source), "--column", "waiting", "--out", str(source.parent)]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert source.read_bytes() == before


def test_regress_writes_quantiles_with_bands(table, tmp_path, capsys):
    options = ["--column", "waiting", "--given", "eruptions", "--out", str(tmp_path / "out")]
    assert main(["regress", str(table), *options, "--json"]) == 0
    low, _, high = json.loads(capsys.readouterr().out)["quantiles"]
    assert (low["0.5"], high["0.5"]) == pytest.approx((53, 82), abs=2)
    written = pd.read_csv(tmp_path / "out" / "regress.csv")
    fit, at = (
        cr.conditional_density(FAITHFUL["waiting"], FAITHFUL["eruptions"]),
        written["eruptions"],
    )
    assert (at.min(), at.max()) == pytest.approx((1.6, 5.1))
    assert_allclose(written["q0.5"], fit.ppf(0.5, at), rtol=1e-5)
    assert_allclose(written[["q0.5_5%", "q0.5_95%"]].T, fit.ppf_band(0.5, at), rtol=1e-5)


def test_atoms_counts_and_truncation_from_the_shell(tmp_path, capsys):
    rng = np.random.default_rng(0)
    life, entry = rng.exponential(size=(2, 600))
    columns = {"spent": life * (entry > 0.4), "visits": rng.poisson(1, 600), "life": life + entry}
    pd.DataFrame(columns | {"entry": entry}).to_csv(path := tmp_path / "t.csv", index=False)

    def said(*flags):
        assert main(["density", str(path), "--json", "--column", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    (atom,) = said("spent", "--out", str(tmp_path))["atoms"]
    assert (atom["value"], atom["mass"]) == pytest.approx((0, np.mean(entry <= 0.4)), abs=0.002)
    assert pd.read_csv(tmp_path / "density.csv")["pmf"].sum() == pytest.approx(atom["mass"])
    assert said("spent", "--model", "pspline", "--atoms", "0")["atoms"][0]["value"] == 0
    assert said("visits")["discrete"]
    assert not said("visits", "--discrete", "no", "--atoms", "none")["discrete"]
    median = said("life", "--truncated", "entry", "none", "--model", "pspline")["quantiles"]["0.5"]
    assert median == pytest.approx(np.log(2), abs=0.25)
