"""The default density on much data: `python -m benchmarks.size`."""

import resource
import time
import tracemalloc

import dask.array as da
import numpy as np
from dask.distributed import Client, LocalCluster

import credens as cr
from benchmarks.measure import print_table, seconds
from benchmarks.truths import LINE, distance

TRUTHS = ("normal", "t, 3 df", "two gammas")


def in_memory() -> None:
    rows, rng = [], np.random.default_rng(0)
    for name in TRUTHS:
        truth = LINE[name]
        at = truth.sample(20_000, rng)
        for power in range(2, 9) if name == "normal" else (5, 7):
            x = rng.permutation(truth.sample(10**power, rng))
            ours = seconds(lambda x=x, truth=truth: cr.density(x, bounds=truth.bounds), 1)
            theirs = seconds(lambda x=x: np.histogram(x, 400), 3)
            tracemalloc.start()
            fit = cr.density(x, bounds=truth.bounds)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            figures = (
                f"{ours:.2f}",
                f"{ours / theirs:,.1f}",
                f"{peak / 1e6:.0f}",
                f"{distance(fit.pdf(at), truth.pdf(at)):.4f}",
            )
            rows.append([f"{name}, 10^{power}", *figures, fit.diagnose().ok])
    print_table(
        ["density, n", "s", "s / numpy.histogram's", "MB added", "total variation", "ok"], rows
    )


def on_a_cluster() -> None:
    x = da.random.default_rng(0).normal(size=10**9, chunks=5 * 10**6)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **options) as cluster, Client(cluster) as client:
        start = time.perf_counter()
        fit = cr.density(x)
        elapsed = time.perf_counter() - start
        peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    at = LINE["normal"].sample(20_000, np.random.default_rng(0))
    error = distance(fit.pdf(at), LINE["normal"].pdf(at))
    row = ["normal, 10^9", f"{elapsed:.0f}", f"{max(peaks.values()) / 1024:.0f}", f"{error:.5f}"]
    print_table(["Dask, two workers", "s", "peak MB a worker", "total variation"], [row])


if __name__ == "__main__":
    # First, since a worker's peak would include that of this process when it was started.
    on_a_cluster()
    in_memory()
