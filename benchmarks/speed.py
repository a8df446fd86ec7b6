"""The logistic GP's speed and memory: `python -m benchmarks.speed`."""

from functools import partial

import credens as cr
from benchmarks.measure import by_turns, in_new_process, print_table, seconds

GALAXY, FAITHFUL = cr.datasets.load("galaxy"), cr.datasets.load("faithful")
# GPstuff is in no package index. These are its seconds on one thread of a 2.6 GHz AMD EPYC.
CASES = [
    ("galaxy, 400 cells", GALAXY, 400, 1.5),
    ("Old Faithful, 20 × 20", FAITHFUL, 20, 2.8),
    ("Old Faithful, 40 × 40", FAITHFUL, 40, 47.0),
]


def against_gpstuff() -> None:
    rows = []
    for name, data, cells, theirs in CASES:

        def fit(seed: int = 0, data: object = data, cells: int = cells) -> cr.Density:
            grid = cr.Grid(cells, spacing="even")
            return cr.density(data, model=cr.LogisticGP(), grid=grid, random_seed=seed)

        ours, threaded = by_turns([partial(seconds, fit, 3, limit) for limit in (1, None)], 15)
        least = min(fit(seed).diagnose().ess or 0 for seed in range(10))
        rows.append(
            [
                name,
                f"{ours:.3f}",
                theirs,
                f"{theirs / ours:.0f}",
                f"{threaded / ours:.2f}",
                f"{least:,.0f}",
            ]
        )
    header = ["case", "s", "GPstuff, s", "times faster", "all threads / one", "least ESS, 10 seeds"]
    print_table(header, rows)


def memory() -> None:
    script = (
        "import credens as cr; data = cr.datasets.load('faithful'); "
        "cr.density(data, model=cr.LogisticGP(), grid=cr.Grid(100)).band(data)"
    )
    time, peak = by_turns([partial(in_new_process, script)], 3)[0]
    row = ["Old Faithful, 100 × 100, with a band", f"{time:.1f}", f"{peak:.0f}"]
    print_table(["in a new process", "s", "peak MB"], [row])


if __name__ == "__main__":
    against_gpstuff()
    memory()
