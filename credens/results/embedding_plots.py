"""The plot of an embedding."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from credens.data.arrays import Array
from credens.fitting.embedding import EmbeddingFit
from credens.results import canvas
from credens.results.embedding import Embedding
from credens.results.quadrature import product_points

MAX_CLASSES = 20
PIXELS = 80


def plot_embedding(embedding: Embedding, labels: Any, ax: Axes | None) -> Axes:
    latent, fit = embedding.latent, embedding._fit
    if labels is not None and np.shape(labels) != latent.shape[:1]:
        raise ValueError(f"labels must have shape ({len(latent)},), with one for each row.")
    ax, shown = canvas.axes_or_new(ax), [0, 1][: latent.shape[1]]
    if isinstance(fit, EmbeddingFit):
        relevance = sum(scales**-2.0 for _, _, scales, _ in fit.solution.mapping.kernel.settings())
        shown = sorted(np.argsort(-relevance, kind="stable")[:2].tolist())
    # A single component is drawn against the row's number.
    points = np.column_stack([latent[:, shown], np.arange(len(latent))])[:, :2]
    _scatter(ax, points, labels)
    names = [*(f"latent {a}" for a in shown), "row"]
    ax.set(xlabel=names[0], ylabel=names[1])
    if isinstance(fit, EmbeddingFit):
        _precision(ax, fit, shown)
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


def _precision(ax: Axes, fit: EmbeddingFit, shown: list[int]) -> None:
    limits = ax.get_xlim(), ax.get_ylim()
    pixels = np.zeros((PIXELS**2, fit.problem.ndim))
    pixels[:, shown] = product_points([np.linspace(*ends, PIXELS) for ends in limits])[
        :, : len(shown)
    ]
    precision = -np.log(fit.solution.mapping.predict(pixels)[1].mean(axis=1)).reshape(PIXELS, -1)
    # The darkest grey stops short of black, so that points stay visible on it.
    floor = precision.min() - 0.8 * np.ptp(precision)
    ax.imshow(
        precision.T,
        "gray",
        vmin=floor,
        origin="lower",
        extent=(*limits[0], *limits[1]),
        aspect="auto",
        interpolation="bilinear",
        zorder=0,
    )
