"""Several densities, or sets of draws, side by side."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from credens.core import Array
from credens.data.observations import Observations
from credens.distributions import bands
from credens.distributions.base import Distribution
from credens.plots import canvas


def of_densities(
    fits: Mapping[Any, tuple[Distribution, Observations]], prob: float, ax: Axes | None
) -> Axes:
    curves = []
    for density, rows in fits.values():
        t = canvas.nodes(density, 0, canvas.view(rows, 0), 400)
        mean, band = (
            np.exp(density.mean_logpdf(t[:, None])),
            bands.pointwise(density.pdf(t[:, None]), prob),
        )
        curves.append((t, mean, *band, density.mean_ppf(np.array([0.25, 0.5, 0.75]))))
    ax = canvas.axes_or_new(ax)
    scale = 0.46 / max(upper.max() for *_, upper, _ in curves)
    for place, (t, mean, lower, upper, quartiles) in enumerate(curves):
        for side in (-scale, scale):
            ax.fill_betweenx(
                t, place + side * lower, place + side * upper, color=canvas.INK, alpha=0.22, lw=0
            )
            ax.plot(place + side * mean, t, color=canvas.INK, linewidth=1.2)
        ax.vlines(place, quartiles[0], quartiles[2], canvas.DATA, linewidth=2.5)
        ax.plot(place, quartiles[1], "o", markersize=5, color="white", markeredgecolor=canvas.DATA)
    for place, (density, _) in enumerate(fits.values()):
        if density.smooth and len(density.atoms):
            _mark_atoms(ax, place, density.atoms, density.masses_in_mean())
    ax.set_xticks(np.arange(len(fits)), [canvas.literal(name) for name in fits])
    canvas.mark_times(ax.yaxis, rows.variables[0])
    names = {rows.names[0] for _, rows in fits.values()}
    ax.set_ylabel(canvas.literal(names.pop()) if len(names) == 1 else "")
    return ax


def _mark_atoms(ax: Axes, place: int, values: Array, masses: Array) -> None:
    """A bar at each, whose share of the violin's room is its mass."""
    ax.hlines(values, place - 0.46 * masses, place + 0.46 * masses, canvas.ATOM, linewidth=3)
    for value, mass in zip(values[masses >= 0.05], masses[masses >= 0.05], strict=True):
        style: dict[str, Any] = {"xytext": (4, 0), "textcoords": "offset points", "va": "center"}
        ax.annotate(f"{mass:.0%}", (place + 0.46 * mass, value), color=canvas.ATOM, **style)


def of_draws(draws: Array, names: Iterable[Any], label: str, prob: float, ax: Axes | None) -> Axes:
    """One violin for each column of `draws`."""
    ax, places = canvas.axes_or_new(ax), np.arange(draws.shape[1])
    bodies: Any = ax.violinplot(draws, places, widths=0.8, showextrema=False)["bodies"]
    for body in bodies:
        body.set(facecolor=canvas.INK, alpha=0.3)
    lower, upper = bands.pointwise(draws, prob)
    ax.vlines(places, lower, upper, colors=canvas.DATA, linewidth=2.5)
    ax.plot(places, np.median(draws, axis=0), "o", color="white", markeredgecolor=canvas.DATA)
    ax.axhline(0, color=canvas.DATA, linewidth=0.8, linestyle="--")
    ax.set_xticks(places, [canvas.literal(name) for name in names])
    ax.set_ylabel(canvas.literal(label))
    return ax
