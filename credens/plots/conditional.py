"""Plots of conditional densities."""

from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from credens.data.arrays import Array, product_points
from credens.data.observations import Observations
from credens.plots import canvas

# A surface is blank at this share of the plot's width from the data, where it shows only the prior.
TOO_FAR = 0.08


class Curves(Protocol):
    """A conditional density, whose arguments broadcast against each other."""

    def pdf(self, y: ArrayLike, given: ArrayLike) -> Array: ...

    def band(self, y: ArrayLike, given: ArrayLike) -> tuple[Array, Array]: ...

    def ppf(self, q: ArrayLike, given: ArrayLike) -> Array: ...

    def ppf_band(self, q: ArrayLike, given: ArrayLike) -> tuple[Array, Array]: ...


def _span(observations: Observations, axis: int, count: int) -> Array:
    """Points across the observed range of a covariate, as far as the plot shows it."""
    values = observations.values[:, axis]
    start, stop = canvas.view(observations, axis)
    return np.linspace(max(start, values.min()), min(stop, values.max()), count)


def fan(fit: Curves, observations: Observations, ax: Axes, levels: Array) -> None:
    x = _span(observations, 0, 120)
    canvas.scatter(ax, observations, alpha=0.4)
    found = fit.ppf(levels[:, None], x), *fit.ppf_band(levels[:, None], x)
    curves, lowers, uppers = (canvas.numeric(part, observations.variables[-1]) for part in found)
    for level, curve, lower, upper in list(zip(levels, curves, lowers, uppers, strict=True))[::-1]:
        colour = colormaps["managua_r"](0.12 + 0.76 * level)
        ax.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        ax.plot(x, curve, color=colour, linewidth=1.4, label=f"{100 * level:g}%")
    ax.legend(title="quantile, 90% band", frameon=False, fontsize="small", title_fontsize="small")
    canvas.frame(ax, observations)


def slices(fit: Curves, observations: Observations, ax: Axes, rows: Array) -> None:
    for row, shade in zip(rows, np.linspace(0.05, 0.8, len(rows)), strict=True):
        at = row[0] if len(row) == 1 else row
        quantiles = canvas.numeric(
            fit.ppf(np.linspace(0.002, 0.998, 60), at), observations.variables[-1]
        )
        y = np.union1d(quantiles, np.linspace(quantiles[0], quantiles[-1], 80))
        colour = colormaps["viridis"](shade)
        pairs = zip(observations.variables, row, strict=False)
        label = ", ".join(f"{variable.name} = {variable.spelt(x)}" for variable, x in pairs)
        ax.fill_between(y, *fit.band(y, at), color=colour, alpha=0.2, linewidth=0)
        ax.plot(y, fit.pdf(y, at), color=colour, linewidth=1.6, label=canvas.literal(label))
    ax.legend(title="mean, 90% band", frameon=False, fontsize="small", title_fontsize="small")
    ax.set(
        xlabel=canvas.literal(observations.names[-1]),
        ylabel=canvas.density_label(observations.variables[-1]),
        ylim=(0, None),
    )
    canvas.mark_times(ax.xaxis, observations.variables[-1])


def surface(fit: Curves, observations: Observations, ax: Any, levels: Array) -> None:
    x, y = _span(observations, 0, 60), _span(observations, 1, 60)
    points, seen = product_points([x, y]), observations.values[:, :2]
    surfaces = canvas.numeric(fit.ppf(levels[:, None], points), observations.variables[-1])
    spans = np.ptp(points, axis=0)
    far = KDTree(seen / spans).query(points / spans)[0] > max(TOO_FAR, 1.5 / len(seen) ** 0.5)
    surfaces = np.where(far, np.nan, surfaces).reshape(-1, len(x), len(y)).mT
    if ax.name == "3d":
        for level, heights in zip(levels, surfaces, strict=True):
            ax.plot_surface(*np.meshgrid(x, y), heights, alpha=0.6, label=f"{100 * level:g}%")
        ax.legend(title="quantile", frameon=False, fontsize="small", title_fontsize="small")
        first, second, third = map(canvas.literal, observations.names)
        ax.set(xlabel=first, ylabel=second, zlabel=third)
        return
    if len(levels) > 1:
        raise ValueError('A map shows one level. For several, pass axes with projection="3d".')
    filled = ax.contourf(x, y, surfaces[0], levels=14, cmap="viridis")
    ax.figure.colorbar(
        filled,
        ax=ax,
        label=f"{100 * levels[0]:g}% quantile of {canvas.literal(observations.names[-1])}",
    )
    canvas.scatter(ax, observations, alpha=0.7, color="white")
    canvas.frame(ax, observations)
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
