"""Saved results and reports."""

import html
import io
import os
import pickle
import re
import shutil
import subprocess
from datetime import date, timedelta
from pathlib import Path

import h5netcdf
import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import credens as cr
from credens.models.grid.coefficient_priors import DiagonalGaussian
from credens.models.mixture.density import MixtureDensity
from credens.storage import netcdf

pytestmark = pytest.mark.filterwarnings("ignore::credens.FitWarning")
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {"a": RNG.gamma(3, size=40), "b": RNG.normal(size=40), "c": RNG.normal(size=40)}
)
A, K = DATA["a"], cr.kernels
KIND, FLOORED = pd.Series(["p", "q"] * 20, name="kind"), DATA["c"].clip(lower=-0.5)
FEW, CHAINS = cr.Laplace(draws=200), cr.Langevin(draws=20, tune=20, chains=2, progressbar=False)
RESULTS = {
    "default": lambda: cr.density(A, bounds=(0, None)),
    "classical": lambda: cr.density(
        A, model=cr.Average([cr.KDE(), cr.Histogram(), cr.Gaussian(), cr.Logspline()])
    ),
    "coin": lambda: cr.density(A > 3, model=cr.Bernoulli()),
    "full": lambda: cr.density(
        A,
        model=cr.LogisticGP(
            kernel=K.Matern52(length_scale=cr.priors.Gamma(2, 2)) + K.Exponential(), basis="full"
        ),
        grid=cr.Grid(20),
        method=FEW,
    ),
    "circle": lambda: cr.density(
        A, bounds=(0, 20), periodic=True, model=cr.LogisticGP(), method=FEW
    ),
    "chains": lambda: cr.density(A, model=cr.PSpline(integrate_penalty=True), method=CHAINS),
    "marginal": lambda: cr.density(DATA[["b", "a"]], method=FEW).marginal("a"),
    "conditional": lambda: cr.conditional_density(A, DATA["b"], method=FEW),
    "table": lambda: cr.conditional_density(
        FLOORED, DATA[["b"]], atoms=[-0.5], periods={"b": 2}, method=FEW
    ),
    "groups": lambda: cr.densities(A, KIND, method=FEW),
    "group": lambda: cr.densities(A, KIND, method=FEW)["p"],
    "from a joint": lambda: cr.density(DATA[["a", "b"]], model=cr.Gaussian()).conditional("b"),
    "embedding": lambda: cr.embed(DATA, model=cr.GPLVM(kernel="rbf+mlp+linear")),
    "scaling": lambda: cr.embed(np.corrcoef(DATA), input="similarity"),
}


def values(result):
    if isinstance(result, cr.Embedding):
        new = DATA[:2] if result.method != "eigen" else np.eye(40)[:2]
        return np.r_[result.latent, result.transform(new)]
    if isinstance(result, cr.Groups):
        return np.r_[values(result["p"]), values(result.new_group)]
    given = [0.3] if isinstance(result, cr.ConditionalDensity) else []
    return np.r_[
        result.pdf([1, 2], *given), result.ppf([0.5], *given), *result.band([1, 2], *given)
    ]


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_survives_saving_and_pickling_and_its_call_makes_it_again(name, tmp_path):
    result, buffer = RESULTS[name](), io.BytesIO()
    expected = values(result)
    result.save(tmp_path / "fit.nc")
    joblib.dump(result, buffer)
    copies = [cr.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(result))]
    for copy in *copies, joblib.load(io.BytesIO(buffer.getvalue())):
        assert_array_equal(values(copy), expected)
        assert repr(copy) == repr(result)
    scope = {
        "data": DATA
        if name == "embedding"
        else DATA.assign(a=A > 3 if name == "coin" else A, c=FLOORED, kind=KIND),
        "matrix": np.corrcoef(DATA),
    }
    exec(copies[0]._call(), scope)
    assert_allclose(values(scope["fit"]), expected, atol=1e-9)


def reported_call(result, folder):
    result.report(folder / "report.html")
    page = (folder / "report.html").read_text(encoding="utf-8")
    return html.unescape(re.search("<pre>(.*)</pre>", page, re.DOTALL)[1])


def test_the_call_for_groups_of_several_columns_makes_them_again(tmp_path):
    rows = np.arange(len(A))
    data = pd.DataFrame({"a": A, "c": np.where(rows % 2, "p", "q"), "e": rows % 3 == 0})
    groups = cr.densities(data["a"], by=data[["c", "e"]])
    exec(reported_call(groups, tmp_path), scope := {"data": data})
    assert_allclose(scope["fit"]["p", True].ppf(0.5), groups["p", True].ppf(0.5))


def test_the_call_in_each_members_report_makes_it_again(tmp_path):
    shares = pd.DataFrame({"a": A / A.max()})
    members = cr.density(shares, bounds=(0, 1)).members
    assert "exponential" in members
    for _, fit in members.values():
        fit.save(tmp_path / "member.nc")
        exec(reported_call(cr.load(tmp_path / "member.nc"), tmp_path), scope := {"data": shares})
        assert_allclose(scope["fit"].pdf([0.2, 0.5]), fit.pdf([0.2, 0.5]), rtol=1e-6)


@pytest.mark.parametrize(
    ("x", "limits"),
    [
        (A, (-np.inf, np.float32(30))),
        (pd.to_timedelta(A, "h"), (timedelta(0), np.timedelta64(1, "D"))),
        (pd.Timestamp("2024") + pd.to_timedelta(A, "D"), (date(2023, 12, 1), None)),
        (pd.Timestamp("2024") + pd.to_timedelta(A, "D"), (pd.Timestamp("2024", tz="CET"), None)),
    ],
)
def test_limits_of_any_type_survive_in_a_file_and_in_a_call(x, limits, tmp_path):
    fit = cr.density(x, model=cr.Histogram(), grid=cr.Grid(limits=limits), counts=1 + (A > 3))
    fit.save(tmp_path / "fit.nc")
    call = reported_call(cr.load(tmp_path / "fit.nc"), tmp_path)
    assert "# counts: " in call
    exec(call, scope := {"data": x.to_frame(), "counts": 1 + (A > 3)})
    assert_allclose(scope["fit"].parameters["edges"], fit.parameters["edges"])


def test_xarray_reads_the_data_and_the_draws_by_name(tmp_path):
    frame = DATA[["a", "b"]].rename(columns={"b": "b/c é"})
    fit = cr.density(frame, model=cr.LogisticGP(), grid=cr.Grid(8), method=FEW)
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        assert_array_equal(tree["observations/columns"].to_dataset().to_dataframe(), frame)
        saved, ours = tree["draws/posterior"], fit.to_datatree()["posterior"]
        assert saved["coefficients"].dims == ("draw", "coefficient")
        assert_array_equal(saved["length_scale_a"], ours["length_scale_a"][0])
    assert "length_scale_b/c é" in fit.parameters
    assert "length_scale_b_c é" in fit.pymc_model().named_vars


def test_saving_loading_and_pickling_fit_nothing(tmp_path, monkeypatch):
    fit = cr.density(A, bounds=(0, None))
    for kind in DiagonalGaussian, MixtureDensity:
        monkeypatch.setattr(kind, "value_and_gradient", lambda *_: pytest.fail("It was refitted."))
    fit.save(tmp_path / "fit.nc")
    for copy in cr.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit)):
        assert repr(copy) == repr(fit)


class OwnModel(cr.Gaussian):
    pass


def test_a_model_from_outside_can_be_pickled_but_not_saved(tmp_path):
    fit = cr.density(A, model=OwnModel())
    assert pickle.loads(pickle.dumps(fit)).pdf(2) == fit.pdf(2)
    with pytest.raises(TypeError, match="OwnModel cannot be saved"):
        fit.save(tmp_path / "fit.nc")


def test_a_newer_pickle_says_so():
    restore, (form, version, _) = RESULTS["coin"]().__reduce__()
    with pytest.raises(ValueError, match=r"newer.*Upgrade to credens 9\.9"):
        restore(form, version + 1, "9.9")


def test_a_changed_value_or_outline_is_noticed(tmp_path):
    for change in "value", "outline":
        RESULTS["coin"]().save(path := tmp_path / f"{change}.nc")
        with h5netcdf.File(path, "a") as file:
            if change == "value":
                file["model/counts"][0] = 99
            else:
                file.attrs["contents"] = file.attrs["contents"].replace('"seed": 0', '"seed": 1')
        with pytest.raises(ValueError, match="damaged"):
            cr.load(path)


@pytest.mark.slow
def test_a_loaded_fit_can_do_all_that_the_original_could(tmp_path):
    fit = cr.density(A, method=FEW)
    fit.save(tmp_path / "fit.nc")
    loaded = cr.load(tmp_path / "fit.nc")
    assert loaded.loo().elpd == fit.loo().elpd
    assert loaded.to_datatree().equals(fit.to_datatree())
    assert "counts" in loaded.members["mixture"].fit.pymc_model().named_vars


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parent.glob("saved/*/*.nc")),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_files_from_every_version_open_with_the_same_values(path):
    assert_allclose(
        values(cr.load(path)), np.loadtxt(path.with_suffix(".txt")), rtol=1e-4, atol=1e-4
    )


def test_an_old_pickle_opens_with_the_same_values():
    path = Path(__file__).parent / "saved" / "2" / "atoms.pickle"
    expected = np.loadtxt(path.with_suffix(".txt"))
    assert_allclose(values(pickle.loads(path.read_bytes())), expected, rtol=1e-4, atol=1e-4)


def test_truncated_foreign_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "fit.nc"
    RESULTS["coin"]().save(path)
    whole = path.read_bytes()
    for content in b"", b"a,b\n", whole[: len(whole) // 2], whole[:-3000] + bytes(3000):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="cut short or damaged"):
            cr.load(path)
    path.write_bytes(whole)
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = netcdf.FORMAT_VERSION + 1
    with pytest.raises(ValueError, match=r"newer.*Upgrade"):
        cr.load(path)
    xr.Dataset({"x": ("t", [1.0])}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="not written by"):
        cr.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    (path := tmp_path / "fit.nc").write_text("old")
    monkeypatch.setattr(netcdf, "_checksum", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        RESULTS["coin"]().save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


HOSTILE = "<script>document.title='run'</script> $a_$ & {b}" + "x" * 80


def test_a_report_is_self_contained_and_keeps_text_as_text(tmp_path):
    fit = cr.density(A.rename(HOSTILE[:48]), model=cr.Gaussian())
    fit.report(path := tmp_path / "report.html")
    for page in path.read_text(encoding="utf-8"), fit._repr_html_():
        assert "<script" not in page
        assert "&lt;script&gt;" in page
        assert not re.search("https?:", page)


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1200])
def test_a_report_fits_the_window_in_chromium(tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    assert browser, "This test needs Chromium on the PATH."
    fit = cr.density(pd.Series([3.0] * 40 + [4, 6, 9], name=HOSTILE), model=cr.Gaussian())
    fit.report(tmp_path / "report.html")
    probe = (
        "const page = this.contentDocument; document.body.textContent = ['found', "
        "page.documentElement.scrollWidth <= this.clientWidth, page.images[0].naturalWidth > 0, "
        "page.scripts.length, page.querySelectorAll('.doubtful').length > 0].join(' ')"
    )
    (tmp_path / "frame.html").write_text(
        f'<iframe src="report.html" width="{width}" onload="{probe}"></iframe>'
    )
    flags = ["headless", "dump-dom", "no-first-run", "allow-file-access-from-files"]
    flags += [
        f"disable-{part}"
        for part in ("gpu", "quic", "sync", "background-networking", "component-update")
    ]
    flags += [f"user-data-dir={tmp_path / 'profile'}", *["no-sandbox"] * (os.geteuid() == 0)]
    command = [browser, *(f"--{flag}" for flag in flags), (tmp_path / "frame.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "found true true 0 true" in shown


def test_a_regressions_coefficients_are_saved_once():
    x = np.random.default_rng(0).normal(size=(2, 40))
    fit = cr.conditional_density(x.sum(axis=0), x[0], method=cr.Laplace(draws=100))
    for result in fit, fit.with_draws(fit.to_datatree()):
        form = result._saved_form()
        drawn = {variable["name"]: variable["values"] for variable in form["draws"]["posterior"]}
        assert form["conditional"]["location"]["coefficients"] is drawn["location_coefficients"]
