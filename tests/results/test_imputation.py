"""Gaps, filled."""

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
HOLED = WHOLE.mask(HIDDEN)


@pytest.fixture(scope="module")
def filled():
    return cr.impute(HOLED)


def test_known_cells_labels_and_types_are_kept(filled):
    for table in filled.mean, *filled.interval(), *filled.sample(2):
        assert not table.isna().any(axis=None)
        assert_frame_equal(table.mask(HIDDEN), HOLED)
    assert (filled.sd.to_numpy()[~HIDDEN] == 0).all()


def test_each_kind_of_column_is_predicted_within_its_bounds(filled):
    def of(name, table):
        return table[name][HOLED[name].isna().to_numpy()]

    mean, (lower, _) = filled.mean, filled.interval(0.99)
    assert np.abs(of("bowl", mean) - of("bowl", WHOLE)).median() < 0.2
    assert np.abs(of("day", mean) - of("day", WHOLE)).median() < pd.Timedelta(days=2)
    for name in "big", "size", "town":
        assert (of(name, mean) == of(name, WHOLE)).mean() > 0.8
    assert lower["spent"].min() == lower["visits"].min() == 0
    assert (of("spent", filled.sample(1)[0]) == 0).mean() > 0.25
    assert (mean["same"] == 7).all()
    chances = filled.probabilities("size")
    assert list(chances.columns) == ["S", "M", "L"]
    assert list(chances.idxmax(axis=1)) == list(of("size", mean))


def test_normal_data_give_the_exact_conditional_and_honest_intervals():
    rng, covariance = (
        np.random.default_rng(1),
        np.array([[1, 0.8, 0.5], [0.8, 1, 0.3], [0.5, 0.3, 1]]),
    )
    rows = rng.multivariate_normal(np.zeros(3), covariance, 1500)
    # Whether a cell is missing depends on a known one, so complete rows are a biased sample.
    gaps = rng.random(1500) < stats.norm.cdf(rows[:, 1] - 0.5)
    result = cr.impute(np.c_[np.where(gaps, np.nan, rows[:, 0]), rows[:, 1:]])
    slopes = np.linalg.solve(covariance[1:, 1:], covariance[1:, 0])
    sd = (1 - slopes @ covariance[1:, 0]) ** 0.5
    assert np.std(result.mean[gaps, 0] - rows[gaps, 1:] @ slopes) < 0.2 * sd
    assert result.sd[gaps, 0].mean() == pytest.approx(sd, rel=0.12)
    lower, upper = result.interval(0.9)
    assert np.mean(((lower <= rows) & (rows <= upper))[gaps, 0]) == pytest.approx(0.9, abs=0.045)
    means = [table[:, 0].mean() for table in result.sample(200)]
    assert np.mean(means) == pytest.approx(rows[:, 0].mean(), abs=3 * np.std(means))
    assert len(set(means)) == 200


def test_other_rows_are_filled_whatever_holds_them(filled):
    rows = HOLED.reset_index(drop=True).iloc[:60, ::-1]
    expected = pickle.loads(pickle.dumps(filled)).impute(rows).mean
    lazy = filled.impute(dd.from_pandas(rows, npartitions=2)).mean.compute()
    polars = filled.impute(pl.from_pandas(rows)).mean
    assert polars.schema == pl.from_pandas(rows).schema
    assert list(lazy.columns) == list(expected.columns) == list(rows.columns)
    for other in lazy, polars:
        assert_allclose(other["z"], expected["z"], atol=0.3)


def test_a_dask_frame_is_learned_from_too():
    rows = HOLED[["z", "bowl"]].reset_index(drop=True)
    mean = cr.impute(dd.from_pandas(rows, npartitions=3)).mean.compute()
    assert_frame_equal(mean.mask(rows.isna()), rows)
    assert mean.notna().all(axis=None)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (HOLED.assign(blank=np.nan), "The column blank has no values"),
        (HOLED.assign(z=np.inf), "z has infinite values"),
        ([1.0, np.nan], r"shape \(n, d\)"),
        (HOLED[["same"]], "0 columns that vary"),
    ],
)
def test_a_table_that_cannot_be_filled_is_refused(table, message):
    with pytest.raises(ValueError, match=message):
        cr.impute(table)


def test_a_column_with_few_values_warns():
    with pytest.warns(cr.FitWarning, match="b has under 10 values"):
        cr.impute({"a": Z[:30], "b": np.where(np.arange(30) < 4, Z[:30], np.nan)})


def test_rows_without_gaps_have_no_probabilities(filled):
    found = filled.impute(WHOLE).probabilities("town")
    assert found.empty
    assert list(found.columns) == ["Lund", "Oslo"]


@pytest.mark.parametrize("random_state", [None, np.random.default_rng(0)])
def test_any_random_state_gives_more_tables_than_the_model_has_draws(random_state):
    table = HOLED[["z", "bowl"]].to_numpy()[:40]
    filled = cr.impute(table)
    size = filled._fit.n_draws + 1
    assert len({own.tobytes() for own in filled.sample(size, random_state)}) == size
