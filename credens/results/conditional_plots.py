"""Plots of conditional densities."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from scipy.spatial import KDTree

from credens.data.arrays import Array
from credens.results import canvas
from credens.results.conditional import ConditionalDensity, representative_rows
from credens.results.points import Points
from credens.results.quadrature import product_points
from credens.results.summary import spell_one

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
# A surface is blank at this share of the plot's width from the data, where it shows only the prior.
TOO_FAR = 0.08


def plot(fit: ConditionalDensity, ax: Axes | None, kind: str, q: Any, given: Any) -> Axes:
    covariates = len(fit.given_names)
    suited = {1: "fan", 2: "surface"}.get(covariates, "slices")
    kind = suited if kind == "auto" else kind
    if kind not in (suited, "slices"):
        raise ValueError(f'With {covariates} covariates, use kind="{suited}" or "slices".')
    if (q if kind == "slices" else given) is not None:
        raise ValueError('`given` goes with kind="slices", and `q` with the other kinds.')
    ax = canvas.axes_or_new(ax)
    if kind == "slices":
        _slices(fit, ax, given)
    elif kind == "fan":
        _fan(fit, ax, np.sort(np.ravel(FAN_LEVELS if q is None else q)))
    else:
        _surface(fit, ax, np.ravel(0.5 if q is None else q))
    return ax


def _span(fit: ConditionalDensity, axis: int, count: int) -> Array:
    """Points across the observed range of a covariate, as far as the plot shows it."""
    values = fit._observations.values[:, axis]
    start, stop = canvas.view(fit._observations, axis)
    return np.linspace(max(start, values.min()), min(stop, values.max()), count)


def _fan(fit: ConditionalDensity, ax: Axes, levels: Array) -> None:
    observations, x = fit._observations, _span(fit, 0, 120)
    canvas.scatter(ax, observations, alpha=0.4)
    found = fit.ppf(levels[:, None], x), *fit.ppf_band(levels[:, None], x)
    curves, lowers, uppers = (canvas.numeric(part, observations.variables[-1]) for part in found)
    for level, curve, lower, upper in list(zip(levels, curves, lowers, uppers, strict=True))[::-1]:
        colour = colormaps["managua_r"](0.12 + 0.76 * level)
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, curve, color=colour, linewidth=1.4, label=f"{100 * level:g}%")
    ax.legend(title="quantile, 90% band", frameon=False, fontsize="small", title_fontsize="small")
    canvas.frame(ax, observations)


def _slices(fit: ConditionalDensity, ax: Axes, given: Any) -> None:
    observations = fit._observations
    rows = (
        representative_rows(observations)
        if given is None
        else Points.read(given, observations.variables[:-1]).rows
    )
    for row, shade in zip(rows, np.linspace(0.05, 0.8, len(rows)), strict=True):
        at = row[0] if len(row) == 1 else row
        quantiles = canvas.numeric(
            fit.ppf(np.linspace(0.002, 0.998, 60), at), observations.variables[-1]
        )
        y = np.union1d(quantiles, np.linspace(quantiles[0], quantiles[-1], 80))
        colour = colormaps["viridis"](shade)
        pairs = zip(observations.variables, row, strict=False)
        label = ", ".join(f"{variable.name} = {spell_one(x, variable)}" for variable, x in pairs)
        ax.fill_between(y, *fit.band(y, at), color=colour, alpha=0.2, linewidth=0)
        ax.plot(y, fit.pdf(y, at), color=colour, linewidth=1.6, label=canvas.literal(label))
    ax.legend(title="mean, 90% band", frameon=False, fontsize="small", title_fontsize="small")
    ax.set(
        xlabel=canvas.literal(fit.name),
        ylabel=canvas.density_label(observations.variables[-1]),
        ylim=(0, None),
    )
    canvas.mark_times(ax.xaxis, observations.variables[-1])


def _surface(fit: ConditionalDensity, ax: Any, levels: Array) -> None:
    x, y = _span(fit, 0, 60), _span(fit, 1, 60)
    points, seen = product_points([x, y]), fit._observations.values[:, :2]
    surfaces = canvas.numeric(fit.ppf(levels[:, None], points), fit._observations.variables[-1])
    spans = np.ptp(points, axis=0)
    far = KDTree(seen / spans).query(points / spans)[0] > max(TOO_FAR, 1.5 / len(seen) ** 0.5)
    surfaces = np.where(far, np.nan, surfaces).reshape(-1, len(x), len(y)).mT
    if ax.name == "3d":
        for level, surface in zip(levels, surfaces, strict=True):
            ax.plot_surface(*np.meshgrid(x, y), surface, alpha=0.6, label=f"{100 * level:g}%")
        ax.legend(title="quantile", frameon=False, fontsize="small", title_fontsize="small")
        first, second, third = map(canvas.literal, fit._observations.names)
        ax.set(xlabel=first, ylabel=second, zlabel=third)
        return
    if len(levels) > 1:
        raise ValueError('A map shows one level. For several, pass axes with projection="3d".')
    filled = ax.contourf(x, y, surfaces[0], levels=14, cmap="viridis")
    ax.figure.colorbar(
        filled, ax=ax, label=f"{100 * levels[0]:g}% quantile of {canvas.literal(fit.name)}"
    )
    canvas.scatter(ax, fit._observations, alpha=0.7, color="white")
    canvas.frame(ax, fit._observations)
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
