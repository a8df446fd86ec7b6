"""How long the default takes: `python -m benchmarks.waiting`."""

import tempfile
from functools import partial

import numpy as np
import pandas as pd

import credens as cr
from benchmarks.measure import by_turns, in_new_process, print_frame, print_table, seconds
from benchmarks.splines import mgcv_seconds
from benchmarks.truths import LINE

FIRST = "import numpy as np, credens as cr; cr.density(np.random.default_rng(0).normal(size=1000))"


def with_bands(x: np.ndarray, bounds: object = None) -> None:
    cr.density(x, bounds=bounds).band(np.linspace(x.min(), x.max(), 200))


def timed(x: np.ndarray, bounds: object = None) -> tuple[float, float]:
    measure = partial(seconds, partial(with_bands, x, bounds), 5)
    ours, theirs = by_turns([measure, partial(mgcv_seconds, x)], 3)
    return ours, ours / theirs


def against_mgcv() -> None:
    rng = np.random.default_rng(0)
    rows = {name: timed(truth.sample(1000, rng), truth.bounds) for name, truth in LINE.items()}
    table = pd.DataFrame(rows, index=["s", "time / mgcv's"]).T
    table.loc["median"] = table.median()
    table.loc["gamma, with its bound left to be weighed"] = timed(rng.gamma(3, size=1000))
    print_frame(table.rename_axis("the default with bands, n = 1,000"), 2)


def just_installed() -> tuple[float, float]:
    """An empty cache makes Python compile every module again, its own library included."""
    with tempfile.TemporaryDirectory() as cache:
        return in_new_process(f"import sys; sys.pycache_prefix = {cache!r}; {FIRST}")


def first_calls() -> None:
    usual, peer = (partial(in_new_process, script) for script in (FIRST, "import pymc, arviz"))
    *ours, theirs = by_turns([usual, just_installed, peer], 5)
    names = "import credens and fit once", "the same, before any module has been compiled"
    rows = [
        [name, f"{time:.1f}", f"{time / theirs[0]:.2f}", f"{peak:.0f}"]
        for name, (time, peak) in zip(names, ours, strict=True)
    ]
    print_table(["in a new process", "s", "time / `import pymc, arviz`", "peak MB"], rows)


if __name__ == "__main__":
    against_mgcv()
    first_calls()
