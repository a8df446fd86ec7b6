"""`cr.sample_laplace` beside nutpie: `python -m benchmarks.nested [NAME ...]`."""

import sys
import time
import warnings

import numpy as np
import nutpie
import xarray as xr
from arviz_stats.base import array_stats
from threadpoolctl import threadpool_limits

import credens as cr
from benchmarks.hierarchies import MODELS, schools
from benchmarks.measure import in_new_process, print_table

LARGE = """
import credens as cr
from benchmarks.hierarchies import random_effects
cr.sample_laplace(model=random_effects("{}", 5000))
"""


def columns(tree: xr.DataTree, names: list[str]) -> np.ndarray:
    """(number, chain, draw)."""
    arrays = (tree["posterior"][name].to_numpy() for name in names)
    return np.concatenate([np.moveaxis(x.reshape(*x.shape[:2], -1), -1, 0) for x in arrays])


def compared(name: str) -> list[str]:
    model = MODELS[name]()
    names = [variable.name for variable in model.free_RVs]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cr.FitWarning)
        tree = cr.sample_laplace(model=model)
    ours, attrs = columns(tree, names), tree["posterior"].attrs
    compiled = nutpie.compile_pymc_model(model)
    options = {"chains": 4, "cores": 1, "seed": 0, "progress_bar": False, "save_warmup": False}
    start = time.perf_counter()
    usual = nutpie.sample(compiled, **options)
    seconds = time.perf_counter() - start
    rate = array_stats.ess(columns(usual, names), method="bulk").min() / seconds
    # NUTS cannot sample the centred schools, whose posterior is that of the other form.
    if name == "eight schools, centred":
        compiled = nutpie.compile_pymc_model(schools(centred=False))
    long = columns(nutpie.sample(compiled, draws=5000, target_accept=0.95, **options), names)
    sd = long.std(axis=(1, 2))
    warned = any(warning.category is cr.FitWarning for warning in caught)
    return [
        name,
        attrs["method"] + ", warned" * warned,
        f"{(np.abs(ours.mean(axis=(1, 2)) - long.mean(axis=(1, 2))) / sd).max():.2f}",
        f"{np.abs(ours.std(axis=(1, 2)) / sd - 1).max():.0%}",
        f"{attrs['ess'] / attrs['sampling_time'] / rate:.1f}",
        f"{array_stats.rhat(long).max():.2f}",
    ]


if __name__ == "__main__":
    chosen = [name for name in MODELS if any(map(name.startswith, sys.argv[1:] or [""]))]
    with threadpool_limits(1):
        rows = [compared(name) for name in chosen]
    header = ["model", "draws by", "worst mean, in sds", "worst sd", "ESS a second / nutpie's"]
    print_table([*header, "NUTS's R-hat"], rows)
    if not sys.argv[1:]:
        large = [
            (family, *in_new_process(LARGE.format(family))) for family in ("poisson", "binomial")
        ]
        rows = [[family, f"{seconds:.0f}", f"{peak:.0f}"] for family, seconds, peak in large]
        print_table(["5,000 random effects, with compiling", "s", "peak MB"], rows)
