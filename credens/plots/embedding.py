"""The plot of an embedding."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from credens.core import Array
from credens.core.arrays import product_points
from credens.data.reading.columns import as_floats, read_columns
from credens.data.variable import Variable
from credens.plots import canvas

# Numbers with more distinct values than this get a colour bar.
FEW = 10
# Entries in one column of a legend.
LEGEND_ROWS = 18
# Labels beyond this many could not be told apart, or read.
MAX_CLASSES = 70
PIXELS = 80


def plot_embedding(
    latent: Array,
    sd: Array | None,
    relevance: Array,
    precision: Callable[[Array], Array | None],
    labels: Any,
    ax: Axes | None,
) -> Axes:
    """The two most relevant components, over the map's log `precision`, if it has one."""
    if labels is not None and np.shape(labels) != latent.shape[:1]:
        raise ValueError(f"labels must have shape ({len(latent)},), with one for each row.")
    ax, shown = canvas.axes_or_new(ax), sorted(np.argsort(-relevance, kind="stable")[:2].tolist())
    # A single component is drawn against the row's number.
    points = np.column_stack([latent[:, shown], np.arange(len(latent))])[:, :2]
    _scatter(ax, points, labels)
    if sd is not None:
        errors, limits = np.c_[sd[:, shown], np.zeros(len(sd))], ax.axis()
        style: dict[str, Any] = {"ecolor": canvas.DATA, "lw": 0.5, "alpha": 0.4, "zorder": 0.5}
        ax.errorbar(points[:, 0], points[:, 1], errors[:, 1], errors[:, 0], "none", **style)
        ax.axis(limits)
    names = [*(f"latent {a}" for a in shown), "row"]
    ax.set(xlabel=names[0], ylabel=names[1])
    sides = [np.linspace(*ends, PIXELS) for ends in (ax.get_xlim(), ax.get_ylim())]
    pixels = np.zeros((PIXELS**2, latent.shape[1]))
    pixels[:, shown] = product_points(sides)[:, : len(shown)]
    if (shades := precision(pixels)) is not None:
        # The darkest grey stops short of black, so that points stay visible on it.
        floor, extent = shades.min() - 0.8 * np.ptp(shades), (*ax.get_xlim(), *ax.get_ylim())
        image = shades.reshape(PIXELS, -1).T
        canvas.raster(ax, image, cmap="gray", vmin=floor, extent=extent, zorder=0)
        key = "Shading: darker where the map is less sure."
        crosses = "\nCrosses: one standard deviation each way." * (sd is not None)
        # In the middle, so that a user's own title replaces it and does not run into it.
        ax.set_title(key + crosses, size="small")
    return ax


def _scatter(ax: Axes, points: Array, labels: Any) -> None:
    style: dict[str, Any] = {"s": np.clip(400 / np.sqrt(len(points)), 1, 30), "linewidths": 0}
    if labels is None:
        ax.scatter(*points.T, color=canvas.INK, **style)
        return
    title = canvas.literal(getattr(labels, "name", None) or "")
    series = pd.Series(labels if isinstance(labels, pd.Series) else np.asarray(labels))
    codes, classes = pd.factorize(series, sort=True, use_na_sentinel=False)
    if series.dtype.kind == "M" or (series.dtype.kind in "iufm" and len(classes) > FEW):
        _by_amount(ax, points, series, title, style)
        return
    if len(classes) > MAX_CLASSES:
        commonest = np.argsort(-np.bincount(codes), kind="stable")[:MAX_CLASSES]
        rare = points[~np.isin(codes, commonest)]
        ax.scatter(*rare.T, color="0.3", label=f"{len(classes) - MAX_CLASSES:,} others", **style)
    else:
        commonest = np.arange(len(classes))
    looks = zip(np.sort(commonest), cycle(colormaps["tab10"](range(10))), cycle("o^sDvP*"))
    for k, colour, marker in looks:
        name = "missing" if pd.isna(classes[k]) else canvas.literal(classes[k])
        ax.scatter(*points[codes == k].T, color=colour, marker=marker, label=name, **style)
    # Matplotlib would leave out a label that starts with an underscore.
    ax.legend(
        ax.collections,
        [str(dots.get_label()) for dots in ax.collections],
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        markerscale=6 / style["s"] ** 0.5,
        ncols=-(-len(commonest) // LEGEND_ROWS),
        fontsize="small" if len(commonest) <= LEGEND_ROWS else "x-small",
        columnspacing=0.4,
        handletextpad=0.1,
    )


def _by_amount(
    ax: Axes, points: Array, series: pd.Series, title: str, style: dict[str, Any]
) -> None:
    column = read_columns(series)[0]
    amounts = as_floats(column.values, title, column.kind)
    colours = colormaps["viridis"].with_extremes(bad="0.3")
    x, y = points.T
    dots = ax.scatter(x, y, c=amounts, cmap=colours, plotnonfinite=True, **style)
    note = " (grey: missing)" * bool(np.isnan(amounts).any())
    bar = ax.figure.colorbar(dots, ax=ax, label=title + note)
    canvas.mark_times(bar.ax.yaxis, Variable(title, kind=column.kind, zone=column.zone))
