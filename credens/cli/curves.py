"""A fit's curves as columns of a table."""

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from credens.cli.answer import Columns
from credens.core import Array
from credens.core.arrays import product_points
from credens.data.observations import Observations
from credens.data.times import from_floats
from credens.data.variable import Variable
from credens.distributions.quadrature import resample_edges
from credens.results.conditional import ConditionalDensity
from credens.results.density import Density

if TYPE_CHECKING:
    from credens.plots.rendering import Plot

MOST_ROWS = 2000


def density_table(fit: Density) -> Columns:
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
    table = [*coordinates(fit._observations, points), ("pdf", fit.pdf(t))]
    table += [("pdf_5%", lower), ("pdf_95%", upper)]
    if fit.ndim == 1:
        table.append(("cdf", fit.cdf(t)))
    if len(atoms := fit._posterior.atoms):
        table.append(("pmf", np.isin(t, atoms) * fit.pmf(t)))
    return table


def quantile_table(fit: ConditionalDensity, levels: list[float]) -> Columns:
    """Quantiles and 90% bands on a lattice over one or two covariates, or else at some rows."""
    points = fit._observations.values[:, :-1]
    covariates, count = points.T, 100 if points.shape[1] == 1 else 15
    if len(covariates) <= 2:
        sides = zip(fit._observations.variables, fit._known, strict=False)
        points = product_points(
            [x if v.levels else np.linspace(x[0], x[-1], count) for v, x in sides]
        )
    points = points[:: 1 + len(points) // MOST_ROWS]
    table = coordinates(fit._observations, points)
    return table + quantile_columns(fit, dict(table), levels)


def quantile_columns(
    fit: ConditionalDensity, given: dict[str, Array], levels: list[float]
) -> Columns:
    q, table = np.array(levels)[:, None], list[tuple[str, Array]]()
    for level, *curves in zip(levels, fit.ppf(q, given), *fit.ppf_band(q, given), strict=True):
        table += zip((f"q{level}{part}" for part in ("", "_5%", "_95%")), curves, strict=True)
    return table


def coordinates(observations: Observations, points: Array) -> Columns:
    pairs = zip(observations.variables, points.T, strict=False)
    return [(variable.name, _as_read(x, variable)) for variable, x in pairs]


def _as_read(x: Array, variable: Variable) -> Array:
    if not variable.levels:
        return from_floats(x, variable.kind)
    return np.array([*variable.levels, None], dtype=object)[np.nan_to_num(x, nan=-1).astype(int)]


def by_level(levels: list[float], quantiles: Array) -> dict[str, Any]:
    return dict(zip(map(str, levels), quantiles, strict=True))


def logarithmic(fits: Mapping[str, Density], rows: Observations) -> "Plot":
    """The plot that --log asks for."""
    from credens.plots.logarithmic import per_decade

    x = rows.values[:, -1]
    if rows.ndim > rows.n_given + 1 or rows.variables[-1].kind != "number" or x.min() < 0:
        raise ValueError("--log needs one column of numbers, none of them negative. Leave it out.")
    return partial(per_decade, {name: fit._posterior for name, fit in fits.items()}, rows)


def records(frame: Any) -> list[dict[str, Any]]:
    """A data frame's rows, with NumPy's types."""
    columns = [own.to_numpy() for _, own in frame.items()]
    return [dict(zip(frame, row, strict=True)) for row in zip(*columns, strict=True)]
