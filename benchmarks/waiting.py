"""How long the default takes: `python -m benchmarks.waiting`."""

from functools import partial

import numpy as np

import credens as cr
from benchmarks.measure import by_turns, in_new_process, print_table, seconds
from benchmarks.splines import mgcv_seconds

RNG = np.random.default_rng(0)
SAMPLES = {
    "normal": RNG.normal(size=1000),
    "two normals": np.r_[RNG.normal(size=700), RNG.normal(3, 0.5, 300)],
    "t, 3 df": RNG.standard_t(3, 1000),
    "gamma, where a bound is weighed too": RNG.gamma(3, size=1000),
}
FIRST = "import numpy as np, credens as cr; cr.density(np.random.default_rng(0).normal(size=1000))"


def with_bands(x: np.ndarray) -> None:
    cr.density(x).band(np.linspace(x.min(), x.max(), 200))


if __name__ == "__main__":
    rows = []
    for name, x in SAMPLES.items():
        ours, theirs = by_turns(
            [partial(seconds, partial(with_bands, x), 3), partial(mgcv_seconds, x)], 3
        )
        rows.append([name, f"{ours:.2f}", f"{ours / theirs:.1f}"])
    print_table(["the default with bands, n = 1,000", "s", "time / mgcv's"], rows)
    first, peer = by_turns(
        [partial(in_new_process, own) for own in (FIRST, "import pymc, arviz")], 5
    )
    row = [
        "import credens and fit once",
        f"{first[0]:.1f}",
        f"{first[0] / peer[0]:.2f}",
        f"{first[1]:.0f}",
    ]
    print_table(["in a new process", "s", "time / `import pymc, arviz`", "peak MB"], [row])
