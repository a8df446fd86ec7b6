"""`cr.impute`, as a user meets it."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import credens as cr

RNG = np.random.default_rng(0)
Z = RNG.normal(size=300)
WHOLE = pd.DataFrame(
    {
        "z": Z,
        "bowl": Z**2 + RNG.normal(0, 0.1, 300),
        "spent": np.maximum(Z + RNG.normal(0, 0.3, 300), 0).astype(np.float32),
        "visits": pd.array(RNG.poisson(np.exp(Z + 1)), "Int64"),
        "big": pd.array(Z > 0.5, "boolean"),
        "size": pd.cut(Z, [-9, -0.5, 0.5, 9], labels=["S", "M", "L"]),
        "town": np.where(Z + RNG.normal(0, 0.2, 300) > 0, "Lund", "Oslo"),
        "day": pd.Timestamp("2024-06-01", tz="Asia/Tokyo") + pd.to_timedelta((9 * Z).round(), "D"),
        "name": [f"row {k}" for k in range(300)],
        "same": 7.0,
    }
).set_axis(RNG.permutation(300) // 2)
HIDDEN = RNG.random(WHOLE.shape) < 0.15
INCOMPLETE = WHOLE.mask(HIDDEN)


@pytest.fixture(scope="module")
def imputed():
    return cr.impute(INCOMPLETE)


def test_known_cells_labels_and_types_are_kept(imputed):
    for table in imputed.mean, *imputed.interval(), *imputed.sample(2):
        assert not table.isna().any(axis=None)
        assert_frame_equal(table.mask(HIDDEN), INCOMPLETE)
    assert (imputed.sd.to_numpy()[~HIDDEN] == 0).all()


def test_each_kind_of_column_is_predicted_within_its_bounds(imputed):
    def of(name, table):
        return table[name][INCOMPLETE[name].isna().to_numpy()]

    mean, (lower, _) = imputed.mean, imputed.interval(0.99)
    assert np.abs(of("bowl", mean) - of("bowl", WHOLE)).median() < 0.2
    assert np.abs(of("day", mean) - of("day", WHOLE)).median() < pd.Timedelta(days=2)
    for name in "big", "size", "town":
        assert (of(name, mean) == of(name, WHOLE)).mean() > 0.8
    assert lower["spent"].min() == lower["visits"].min() == 0
    assert (of("spent", imputed.sample(1)[0]) == 0).mean() > 0.25
    assert (mean["same"] == 7).all()
    probabilities = imputed.probabilities("size")
    assert list(probabilities.columns) == ["S", "M", "L"]
    assert list(probabilities.idxmax(axis=1)) == list(of("size", mean))


def test_normal_data_give_the_exact_conditional_and_honest_intervals():
    rng, covariance = (
        np.random.default_rng(1),
        np.array([[1, 0.8, 0.5], [0.8, 1, 0.3], [0.5, 0.3, 1]]),
    )
    rows = rng.multivariate_normal(np.zeros(3), covariance, 1500)
    # Whether a cell is missing depends on a known one, so complete rows are a biased sample.
    missing = rng.random(1500) < stats.norm.cdf(rows[:, 1] - 0.5)
    result = cr.impute(np.c_[np.where(missing, np.nan, rows[:, 0]), rows[:, 1:]])
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    sd = (1 - slopes @ covariance[1:, 0]) ** 0.5
    assert np.std(result.mean[missing, 0] - rows[missing, 1:] @ slopes) < 0.2 * sd
    assert result.sd[missing, 0].mean() == pytest.approx(sd, rel=0.12)
    lower, upper = result.interval(0.9)
    assert np.mean(((lower <= rows) & (rows <= upper))[missing, 0]) == pytest.approx(0.9, abs=0.045)
    means = [table[:, 0].mean() for table in result.sample(200)]
    assert np.mean(means) == pytest.approx(rows[:, 0].mean(), abs=3 * np.std(means))
    assert len(set(means)) == 200


def test_other_rows_are_imputed_whatever_holds_them(imputed):
    rows = INCOMPLETE.reset_index(drop=True).iloc[:60, ::-1]
    expected = pickle.loads(pickle.dumps(imputed)).impute(rows).mean
    lazy = imputed.impute(dd.from_pandas(rows, npartitions=2)).mean.compute()
    polars = imputed.impute(pl.from_pandas(rows)).mean
    assert polars.schema == pl.from_pandas(rows).schema
    assert list(lazy.columns) == list(expected.columns) == list(rows.columns)
    for other in lazy, polars:
        assert_allclose(other["z"], expected["z"], atol=0.3)


def test_a_dask_frame_is_learned_from_too():
    rows = INCOMPLETE[["z", "bowl"]].reset_index(drop=True)
    mean = cr.impute(dd.from_pandas(rows, npartitions=3)).mean.compute()
    assert_frame_equal(mean.mask(rows.isna()), rows)
    assert mean.notna().all(axis=None)
    # z determines the bowl, to within noise of sd 0.1. The bowl leaves the sign of z open.
    cells = (rows["bowl"].isna() & rows["z"].notna()).to_numpy()
    found, truth = mean["bowl"].to_numpy()[cells], WHOLE["bowl"].to_numpy()[cells]
    in_memory = cr.impute(rows).mean["bowl"].to_numpy()[cells]
    assert np.median(np.abs(found - truth)) < 0.2
    assert np.median(np.abs(found - in_memory)) < 0.1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (INCOMPLETE.assign(blank=np.nan), "The column blank has no values"),
        (INCOMPLETE.assign(z=np.inf), "z has infinite values"),
        ([1.0, np.nan], r"shape \(n, d\)"),
        (INCOMPLETE[["same"]], "0 columns that vary"),
    ],
)
def test_a_table_that_cannot_be_imputed_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        cr.impute(table)


def test_a_column_with_few_values_warns():
    with pytest.warns(cr.FitWarning, match="b has under 10 values"):
        cr.impute({"a": Z[:30], "b": np.where(np.arange(30) < 4, Z[:30], np.nan)})


def test_complete_rows_have_no_probabilities(imputed):
    found = imputed.impute(WHOLE).probabilities("town")
    assert found.empty
    assert list(found.columns) == ["Lund", "Oslo"]


@pytest.mark.parametrize("random_state", [None, np.random.default_rng(0)])
def test_any_random_state_gives_more_tables_than_the_model_has_draws(random_state):
    table = INCOMPLETE[["z", "bowl"]].to_numpy()[:40]
    imputed = cr.impute(table)
    size = imputed._fit.n_draws + 1
    assert len({draw.tobytes() for draw in imputed.sample(size, random_state)}) == size
