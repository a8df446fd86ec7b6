"""The files that `--out` writes."""

import csv
import re
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from credens.data.arrays import Array, product_points
from credens.data.observations import Observations
from credens.data.times import from_floats, kind_of, times_to_floats
from credens.distributions.quadrature import resample_edges
from credens.results.conditional import ConditionalDensity
from credens.results.density import Density
from credens.results.result import Result
from credens.storage.atomic import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Table = list[tuple[str, Array]]


def density_table(fit: Density) -> Table:
    """The density and its 90% band on a lattice of points."""
    count = 400 if fit.ndim == 1 else 50
    points = product_points(
        [resample_edges(fit._posterior.partition(a), count) for a in range(fit.ndim)]
    )
    if fit._posterior.smooth is None:
        points = fit._posterior.atoms[:, None]
    elif fit.ndim == 1:
        points = np.union1d(points, fit._posterior.atoms)[:, None]
    t = points[:, 0] if fit.ndim == 1 else points
    lower, upper = fit.band(t)
    table = [*_coordinates(fit._observations, points), ("pdf", fit.pdf(t))]
    table += [("pdf_5%", lower), ("pdf_95%", upper)]
    if fit.ndim == 1:
        table.append(("cdf", fit.cdf(t)))
    if len(atoms := fit._posterior.atoms):
        table.append(("pmf", np.isin(t, atoms) * fit.pmf(t)))
    return table


def quantile_table(fit: ConditionalDensity, levels: tuple[float, ...]) -> Table:
    """Quantiles and 90% bands on a lattice over one or two covariates, or else at each row."""
    points = fit._observations.values[:, :-1]
    covariates, count = points.T, 100 if points.shape[1] == 1 else 15
    if len(covariates) <= 2:
        points = product_points([np.linspace(x.min(), x.max(), count) for x in covariates])
    given, q = points[:, 0] if len(covariates) == 1 else points, np.array(levels)[:, None]
    table = _coordinates(fit._observations, points)
    for level, *curves in zip(levels, fit.ppf(q, given), *fit.ppf_band(q, given), strict=True):
        table += zip((f"q{level}{part}" for part in ("", "_5%", "_95%")), curves, strict=True)
    return table


def _coordinates(observations: Observations, points: Array) -> Table:
    pairs = zip(observations.variables, points.T, strict=False)
    return [(variable.name, from_floats(x, variable.kind)) for variable, x in pairs]


def write_outputs(
    folder: Path,
    stem: str,
    plot: "Callable[[Axes], object]",
    table: Table,
    source: Path,
    result: Result[Any] | None = None,
) -> None:
    """A plot, a table, and any result with its report. Old files go once all new ones are whole."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 4.0), layout="constrained")
    plot(figure.subplots())
    writers: dict[str, Callable[[Path], None]] = {
        "png": partial(figure.savefig, format="png", dpi=200),
        "csv": partial(_write_table, table=table),
    }
    if result is not None:
        writers |= {"nc": result.save, "html": result.report}
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"--out needs a folder, and {folder} is a file. Choose another name.")
    paths = {folder / f"{stem}.{suffix}": write for suffix, write in writers.items()}
    for path in paths:
        if path.is_dir() or (path.exists() and source.exists() and path.samefile(source)):
            raise ValueError(f"--out would overwrite {path}. Choose another folder.")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as staging:
        for path, write in paths.items():
            write(staging.enter_context(replacing(path)))


def _write_table(path: Path, table: Table) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(_inert(name) for name, _ in table)
        columns = (
            times_to_floats(c, "duration") if kind_of(c) == "duration" else c for _, c in table
        )
        writer.writerows(map(_inert, row) for row in zip(*columns, strict=True))


def _inert(cell: object) -> object:
    """A spreadsheet would run text that begins like a formula."""
    formula = isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r"))
    return f"'{cell}" if formula and not re.fullmatch(r"[+-][\d.]+", str(cell)) else cell
