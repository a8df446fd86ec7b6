"""The command's reader beside PyArrow alone: `python -m benchmarks.reading`."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.measure import print_table

ROWS, PARTS = 10_000_000, 10
OURS = """
from credens.cli.tables.reading import Hints, Path, Wanted, open_table
def read(path):
    with open_table(Path(path), Wanted(["x"]), Hints()) as table:
        return len(table["x"])
"""
ARROW = """
from pyarrow import csv
def read(path):
    options = csv.ReadOptions(use_threads=False), None, csv.ConvertOptions(include_columns=["x"])
    return len(csv.read_csv(path, *options))
"""
MEASURE = """
import re, sys, time
start = time.process_time()
rows = read(sys.argv[1])
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(rows, time.process_time() - start, int(peak) / 1024)
"""


def write(path: Path) -> None:
    rng, count = np.random.default_rng(0), ROWS // PARTS
    with path.open("wb") as file:
        file.write(b"id,x,kind,y\n")
        for part in range(PARTS):
            columns = {
                "id": part * count + np.arange(count),
                "x": rng.lognormal(size=count).round(6),
                "kind": rng.choice(["north", "south"], count),
                "y": rng.normal(size=count),
            }
            options = csv.WriteOptions(include_header=False, quoting_style="none")
            csv.write_csv(pa.table(columns), file, options)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "rows.csv"))
        ours, arrow = (
            np.array(
                subprocess.check_output([sys.executable, "-c", reader + MEASURE, path]).split(),
                float,
            )
            for reader in (OURS, ARROW)
        )
    row = [f"{ours[0]:,.0f}", f"{ours[1]:.1f}", f"{ours[1] / arrow[1]:.1f}", f"{ours[2]:.0f}"]
    print_table(["rows of CSV", "s of CPU", "time / PyArrow's", "peak MB"], [row])
