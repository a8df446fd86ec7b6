"""Dask collections are reduced where they live."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import credens as cr
from credens.data.observe import observe
from tests.support.helpers import total_variation

T = np.linspace(-4, 4, 401)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as connected:
        yield connected


def test_an_array_is_read_twice_on_the_workers(client, tmp_path):
    def logged(block):
        import os

        with (tmp_path / "visits").open("a") as log:
            print(os.getpid(), file=log)
        return block

    x = da.random.default_rng(0).normal(size=2 * 10**6, chunks=10**5)
    fit = cr.density(x.map_blocks(logged, meta=np.empty(0)))
    visitors = (tmp_path / "visits").read_text().split()
    assert len(visitors) == 2 * x.npartitions
    assert set(map(int, visitors)) <= set(client.run(lambda: __import__("os").getpid()).values())
    assert len(fit._observations.values) <= 8192
    assert total_variation(fit, stats.norm, T) < 0.003
    assert total_variation(fit, cr.density(x.compute()), T) < 0.001


def test_a_frame_with_weights_and_missing_values(client):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"a": rng.normal(size=300_000), "b": rng.integers(0, 9, 300_000), "w": rng.random(300_000)}
    )
    frame.loc[::1000, "a"] = np.nan
    lazy = dd.from_pandas(frame, npartitions=5)
    with pytest.raises(ValueError, match="300 of 300000"):
        cr.density(lazy["a"])
    found = observe(lazy[["a", "b"]], weights=lazy["w"], missing="drop")[0]
    kept = frame.dropna()
    assert (found.names, found.provenance.dropped, found.variables[1].resolution) == (
        ("a", "b"),
        300,
        1,
    )
    assert_allclose(found.mean_and_sd()[0], np.average(kept[["a", "b"]], 0, kept["w"]), atol=1e-9)
    assert found.n == pytest.approx(kept["w"].sum() ** 2 / (kept["w"] ** 2).sum())


def test_a_small_collection_gives_the_same_fit_as_an_array(client):
    x = np.random.default_rng(0).normal(size=(400, 2))
    lazy = da.from_array(x, chunks=(70, 1))
    first, second = (cr.conditional_density(z[:, 0], z[:, 1]).pdf(T, 0) for z in (x, lazy))
    assert_array_equal(first, second)
