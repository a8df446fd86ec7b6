"""The plot of an embedding."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from credens.data.arrays import Array, product_points
from credens.plots import canvas

MAX_CLASSES = 20
PIXELS = 80


def plot_embedding(
    latent: Array,
    relevance: Array,
    precision: Callable[[Array], Array | None],
    labels: Any,
    ax: Axes | None,
) -> Axes:
    """The two most relevant components, over the log `precision` of each place if it has one."""
    if labels is not None and np.shape(labels) != latent.shape[:1]:
        raise ValueError(f"labels must have shape ({len(latent)},), with one for each row.")
    ax, shown = canvas.axes_or_new(ax), sorted(np.argsort(-relevance, kind="stable")[:2].tolist())
    # A single component is drawn against the row's number.
    points = np.column_stack([latent[:, shown], np.arange(len(latent))])[:, :2]
    _scatter(ax, points, labels)
    names = [*(f"latent {a}" for a in shown), "row"]
    ax.set(xlabel=names[0], ylabel=names[1])
    sides = [np.linspace(*ends, PIXELS) for ends in (ax.get_xlim(), ax.get_ylim())]
    pixels = np.zeros((PIXELS**2, latent.shape[1]))
    pixels[:, shown] = product_points(sides)[:, : len(shown)]
    if (shades := precision(pixels)) is not None:
        _shade(ax, shades.reshape(PIXELS, -1))
    return ax


def _scatter(ax: Axes, points: Array, labels: Any) -> None:
    style: dict[str, Any] = {"s": np.clip(400 / np.sqrt(len(points)), 1, 30), "linewidths": 0}
    if labels is None:
        ax.scatter(*points.T, color=canvas.INK, **style)
        return
    title = canvas.literal(getattr(labels, "name", None) or "")
    series = pd.Series(np.asarray(labels))
    codes, classes = pd.factorize(series, sort=True, use_na_sentinel=False)
    if len(classes) > MAX_CLASSES:
        numeric = series.dtype.kind in "iuf"
        dots = ax.scatter(
            points[:, 0], points[:, 1], c=series if numeric else codes, cmap="viridis", **style
        )
        if numeric:
            ax.figure.colorbar(dots, ax=ax, label=title)
        return
    looks = zip(classes, cycle(colormaps["tab10"](range(10))), cycle("o^sDvP*"))
    for k, (name, colour, marker) in enumerate(looks):
        ax.scatter(
            *points[codes == k].T, color=colour, marker=marker, label=canvas.literal(name), **style
        )
    ax.legend(
        title=title,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        markerscale=6 / style["s"] ** 0.5,
    )


def _shade(ax: Axes, precision: Array) -> None:
    # The darkest grey stops short of black, so that points stay visible on it.
    floor = precision.min() - 0.8 * np.ptp(precision)
    ax.imshow(
        precision.T,
        "gray",
        vmin=floor,
        origin="lower",
        extent=(*ax.get_xlim(), *ax.get_ylim()),
        aspect="auto",
        interpolation="bilinear",
        zorder=0,
    )
