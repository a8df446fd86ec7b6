"""The GP-LVM beside GPy: `python -m benchmarks.embedding`. GPY_PYTHON names GPy's Python."""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

import credens as cr
from benchmarks.measure import in_new_process, print_table, seconds
from credens.models.gplvm.collapsed import inducing_bound

MLP = cr.GPLVM(kernel="mlp")
# The case, its data, our options, and GPy's number of inducing points if it is run.
CASES = [
    ("oil, 100, exact", "oil_100", {"method": "exact"}, None),
    ("oil, exact", "oil_train", {"method": "exact"}, 0),
    ("oil, inducing", "oil_train", {"method": "inducing"}, 100),
    ("oil, ivm", "oil_train", {"method": "ivm"}, None),
    ("oil, ivm, MLP", "oil_train", {"method": "ivm", "model": MLP}, None),
    ("USPS, defaults", "usps_0to4", {}, 100),
    ("USPS, ivm", "usps_0to4", {"method": "ivm"}, None),
]
CURVED = (
    "import numpy as np, credens as cr; rng = np.random.default_rng(0);"
    "rows = np.sin(rng.normal(size=({0}, 2)) @ rng.normal(size=(2, 50)) + np.arange(50));"
    "cr.embed(rows + rng.normal(0, 0.2, rows.shape), method='inducing')"
)


def labelled(name: str) -> tuple[np.ndarray, np.ndarray]:
    data = cr.datasets.load(name)
    return data.drop(columns="label").to_numpy(), data["label"].to_numpy()


def errors(latent: np.ndarray, labels: np.ndarray) -> int:
    return int((labels[KDTree(latent).query(latent, 2)[1][:, 1]] != labels).sum())


def gpy(python: str, rows: np.ndarray, inducing: int) -> tuple[np.ndarray, float]:
    with tempfile.TemporaryDirectory() as folder:
        np.save(given := Path(folder, "in.npy"), rows)
        command = [
            python,
            Path(__file__).with_name("gpy_peer.py"),
            given,
            given.with_stem("out"),
            str(inducing),
        ]
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        elapsed = float(subprocess.check_output(command, env=one_thread).split()[-1])
        return np.load(given.with_stem("out")), elapsed


def accuracy_and_speed(python: str | None) -> None:
    table = []
    for case, name, options, inducing in CASES:
        (rows, labels), runs, peer = labelled(name), [], ["", "", ""]
        for seed in range(5):
            start = time.process_time()
            latent = cr.embed(rows, random_seed=seed, **options).latent
            runs.append((errors(latent, labels), time.process_time() - start))
        wrong, elapsed = np.median(runs, axis=0)
        if python and inducing is not None:
            latent, theirs = gpy(python, rows, inducing)
            peer = [errors(latent, labels), f"{theirs:.0f}", f"{theirs / elapsed:.1f}"]
        spread = f"{min(runs)[0]} to {max(runs)[0]}"
        table.append([case, f"{wrong:.0f} ({spread})", f"{elapsed:.1f}", *peer])
    print_table(
        ["median of 5 seeds", "errors", "s", "GPy's errors", "GPy, s", "times faster"], table
    )


def new_rows() -> None:
    (rows, labels), (new, truth) = labelled("oil_train"), labelled("oil_test")
    train, test = (cr.datasets.load(f"twos_{part}").to_numpy(float) for part in ("train", "test"))
    results = []
    for seed in range(5):
        oil = cr.embed(rows, random_seed=seed)
        wrong = (labels[KDTree(oil.latent).query(oil.transform(new))[1]] != truth).sum()
        twos = cr.embed(train, model=cr.GPLVM(likelihood="bernoulli"), random_seed=seed)
        hidden = np.random.default_rng(seed).random(test.shape) < 0.2
        guessed = twos.impute(np.where(hidden, np.nan, test)) > 0.5
        results.append((wrong, (guessed != test)[hidden].mean()))
    wrong, share = np.median(results, axis=0)
    cases = [
        ["oil's test rows, placed and labelled", f"{wrong:.0f}"],
        ["hidden pixels of the twos, Bernoulli", f"{share:.1%}"],
    ]
    print_table(["median of 5 seeds", "errors"], cases)


def scaling() -> None:
    table, rng = [], np.random.default_rng(0)
    for count in 10_000, 100_000:
        problem = cr.GPLVM()._bind(rng.normal(size=(count, 50)), 2)
        kernel = problem.covariance.at(problem.covariance.hyperparameters.starts[0])
        arguments = problem, kernel, rng.normal(size=(count, 2)), rng.normal(size=(100, 2))
        step = seconds(lambda arguments=arguments: inducing_bound(*arguments), 5)
        elapsed, memory = in_new_process(CURVED.format(count))
        table.append([f"{count:,}", f"{step:.3f}", f"{elapsed:.0f}", f"{memory:.0f}"])
    print_table(["rows of 50 columns", "s an iteration", "s in all", "peak MB"], table)


if __name__ == "__main__":
    with threadpool_limits(1):
        accuracy_and_speed(os.environ.get("GPY_PYTHON"))
        new_rows()
        scaling()
