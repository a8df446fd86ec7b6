"""Timing, memory and table printing for the benchmarks."""

import subprocess
import sys
import time
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits


def seconds(work: Callable[[], object], repeats: int = 9, threads: int | None = 1) -> float:
    """The median wall time, after one run to warm up."""
    times = []
    with threadpool_limits(threads):
        for _ in range(repeats + 1):
            start = time.perf_counter()
            work()
            times.append(time.perf_counter() - start)
    return float(np.median(times[1:]))


def by_turns(measures: Sequence[Callable[[], object]], turns: int) -> np.ndarray:
    """Each measure's median. Taking turns exposes all to the same drift in the machine's speed."""
    return np.median([[measure() for measure in measures] for _ in range(turns)], axis=0)


def in_new_process(script: str) -> tuple[float, float]:
    """Wall seconds and peak resident megabytes of a fresh interpreter that runs `script`."""
    report = "\nprint(next(l for l in open('/proc/self/status') if 'VmHWM' in l).split()[1])"
    start = time.perf_counter()
    output = subprocess.check_output([sys.executable, "-c", script + report], text=True)
    return time.perf_counter() - start, int(output.split()[-1]) / 1024


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    lines = [header, ["---"] * len(header), *rows]
    print(*("| " + " | ".join(map(str, line)) + " |" for line in lines), "", sep="\n", flush=True)


def print_frame(frame: pd.DataFrame, digits: int) -> None:
    rows = [[name, *(f"{value:.{digits}f}" for value in row)] for name, row in frame.iterrows()]
    print_table([frame.index.name or "", *frame.columns], rows)
