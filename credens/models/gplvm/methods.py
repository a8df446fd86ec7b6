"""Which of the GP-LVM's methods suit a problem, and fit in memory."""

from typing import Any

from credens.core import require_choice
from credens.inference.nuts import NUTS
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.unit_kernels import Inner
from credens.models.gplvm.variational import has_psi_statistics

METHODS = ("auto", "exact", "inducing", "ivm", "variational", "nuts", "eigen")
EXACT_BY_DEFAULT = 500
MAX_ROWS = {"exact": 6000, "nuts": 300}
# Numbers in the largest array that a sparse method may make: 2 GB.
MAX_NUMBERS = 2**28
# "inducing" learns its map from at most this many rows, and then places the others.
SUBSET = 5000


def choose_method(wanted: Any, problem: Problem, n_inducing: int) -> str:
    method = "nuts" if isinstance(wanted, NUTS) else wanted
    require_choice("method", method, METHODS)
    rows, columns = problem.values.shape
    column_noise = isinstance(problem.covariance.noise, list)
    if method == "auto":
        gaussian = "inducing" if rows > EXACT_BY_DEFAULT or column_noise else "exact"
        method = "eigen" if _is_pca(problem) else "ivm" if problem.binary else gaussian
    if problem.binary and method not in ("ivm", "nuts"):
        raise ValueError(f'Binary data rule out {method!r}. Use "ivm" or "nuts".')
    able = ("inducing", "nuts") if problem.steps else ("inducing", "variational", "nuts")
    if column_noise and method not in able:
        cause = "Columns of labels rule" if problem.steps else "A noise for each column rules"
        raise ValueError(f"{cause} out {method!r}. Use {' or '.join(map(repr, able))}.")
    if method == "variational" and not has_psi_statistics(problem.covariance):
        raise ValueError('"variational" needs the kernel "rbf" or "linear" alone. Use "inducing".')
    if method == "eigen" and not _is_pca(problem):
        raise ValueError('"eigen" needs kernel="linear" and no missing values. Use "exact".')
    if rows > MAX_ROWS.get(method, rows):
        instead = "ivm" if problem.binary else "inducing"
        raise ValueError(
            f"{rows:,} rows are too many for {method!r}, whose cost grows as their cube; the "
            f'limit is {MAX_ROWS[method]:,}. Use method="{instead}".'
        )
    groups, size = columns if problem.binary else len(problem.patterns), min(n_inducing, rows)
    rows = min(rows, SUBSET) if method == "inducing" else rows
    if max(rows * size * (groups if method == "ivm" else 1), groups * size**2) > MAX_NUMBERS:
        raise ValueError(
            f"{size:,} inducing points for {rows:,} rows are too many for memory. Lower "
            "n_inducing, or fit a sample and place the rest with `transform`."
        )
    return method


def _is_pca(problem: Problem) -> bool:
    covariance = problem.covariance
    names = [member.name for member in covariance.hyperparameters.free]
    plain = names == ["length_scale", "noise"] and len(covariance.hyperparameters.members) == 2
    return plain and isinstance(covariance.pieces[0].unit, Inner) and bool(problem.seen.all())
