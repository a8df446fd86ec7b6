import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import credens as cr
from benchmarks import groups as benchmark

RNG = np.random.default_rng(0)
SAMPLES = {
    "plain": RNG.normal(size=2000),
    "wide": RNG.normal(0, 2, 2000),
    "split": RNG.normal(RNG.choice([-1, 1], 2000), 0.4),
    "tiny": RNG.normal(size=5),
}
X = np.concatenate(list(SAMPLES.values()))
BY = np.repeat(list(SAMPLES), [len(sample) for sample in SAMPLES.values()])


@pytest.fixture(scope="module")
def groups():
    return cr.densities(X, by=BY)


def test_a_large_group_is_free_in_scale_and_shape(groups):
    t = np.linspace(-6, 6, 400)
    split = (stats.norm.pdf(t, -1, 0.4) + stats.norm.pdf(t, 1, 0.4)) / 2
    truths = {"plain": stats.norm.pdf(t), "wide": stats.norm.pdf(t, 0, 2), "split": split}
    for label, truth in truths.items():
        assert np.trapezoid(np.abs(groups[label].pdf(t) - truth), t) / 2 < 0.04


def test_a_small_group_borrows_and_a_new_one_is_less_sure():
    rng, by = np.random.default_rng(0), np.r_[np.arange(1500) % 30, [30] * 5]
    x = rng.gamma(2, size=len(by)) + rng.normal(0, 0.5, 31)[by]
    groups = cr.densities(x, by)
    low, median, high = groups[30].ppf([0.05, 0.5, 0.95])
    assert high - median > 1.4 * (median - low)
    widths = [np.ptp(group.ppf_band(0.5)) for group in (groups[0], groups[30], groups.new_group)]
    assert widths == sorted(widths)


def test_differences_say_where_groups_differ(groups):
    found = groups.difference("wide", "plain", prob=0.99)
    truth = stats.norm.ppf(found.q)
    assert ((found.lower < truth) & (truth < found.upper)).all()
    assert (found.lower * found.upper > 0).tolist() == [True, False, True]


def test_it_is_a_mapping_that_names_its_groups(groups):
    assert sorted(groups.keys()) == sorted(SAMPLES)
    with pytest.raises(KeyError, match="Choose among"):
        groups["other"]


def test_a_groups_loo_is_its_part_of_the_whole(groups):
    assert sum(group.loo().elpd for group in groups.values()) == pytest.approx(groups.loo().elpd)


def test_the_plots_draw_each_groups_density(groups):
    curves = {line.get_label().strip("\u200b"): line.get_data() for line in groups.plot().lines}
    for label, fit in groups.items():
        assert_allclose(curves[label][1], fit.pdf(curves[label][0]), atol=0.01)
    for kind, ticks in ("ridge", "get_yticklabels"), ("violin", "get_xticklabels"):
        labels = getattr(groups.plot(kind=kind), ticks)()
        assert {label.get_text() for label in labels} == set(SAMPLES)


@pytest.mark.slow
def test_dask_bins_by_group():
    rng, by = np.random.default_rng(0), np.arange(400_000) % 4
    frame = pd.DataFrame({"x": rng.normal(by, 1 + by), "by": np.array(list("abcd"))[by]})
    frame = dd.from_pandas(frame, 5)
    found = cr.densities(frame.x, frame.by).difference("d", "a", prob=0.999)
    truth = 3 + 3 * stats.norm.ppf(found.q)
    assert ((found.lower < truth) & (truth < found.upper)).all()
    assert (found.upper - found.lower).max() < 0.2


@pytest.mark.slow
def test_groups_from_one_density_rarely_seem_to_differ():
    assert benchmark.false_differences(3, 40, 60) <= 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::credens.FitWarning")
def test_schools_are_predicted_better_than_alone_or_pooled():
    ours, alone, pooled = map(float, benchmark.held_out(*benchmark.REAL[0])[2:])
    assert ours > max(alone, pooled)


def test_a_tuple_names_a_group_of_several_columns():
    by = pd.DataFrame({"a": ["p", "q"] * 30, "b": ["u"] * 30 + ["v"] * 30})
    groups = cr.densities(X[:60], by=by)
    assert ("p", "u") in groups
    assert ("u", "p") not in groups
    assert groups["p", "u"].cdf(0) == groups["p, u"].cdf(0)


def test_groups_take_their_own_draws_back_and_say_so():
    groups = cr.densities(X[:60], by=["p", "q"] * 30)
    assert "with_draws" not in groups._call()
    again = groups.with_draws(groups.to_datatree())
    assert "with_draws" in again._call()
    assert again.diagnose().r_hat is None
