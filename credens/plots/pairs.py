"""A density of several columns, as a grid of each column and each pair."""

import numpy as np
from matplotlib.axes import Axes

from credens.core.arrays import product_points
from credens.data.observations import Observations
from credens.distributions import bands
from credens.distributions.base import Distribution
from credens.plots import canvas
from credens.plots.density import CONTOUR_MASSES, explain_shades, shade

MAX_COLUMNS = 12
# Small panels need few draws: for a curve's band, and for the mean that contours follow.
CURVE_DRAWS, CONTOUR_DRAWS = 400, 24


def plot_pairs(density: Distribution, observations: Observations, ax: Axes | None) -> Axes:
    if (ndim := observations.ndim) > MAX_COLUMNS:
        raise ValueError(
            f"A plot shows up to {MAX_COLUMNS} columns, and this density has {ndim}. "
            "Take a marginal first: fit.marginal([0, 1, 2]).plot()."
        )
    panels = _panels(ax, ndim)
    density = density.take(np.linspace(0, density.n_draws - 1, CURVE_DRAWS).astype(int))
    for (row, column), panel in panels.items():
        pair = observations.select((column, row))
        if row == column:
            _curve(density.marginal((row,)), pair, panel)
        else:
            _contours(density.marginal((column, row)), pair, panel)
        bottom, left = row == ndim - 1, column == 0 < row
        panel.tick_params(labelsize="small", labelbottom=bottom, labelleft=left)
        panel.set_xlabel(canvas.literal(pair.names[0]) * bottom)
        panel.set_ylabel(canvas.literal(pair.names[1]) * left)
    return panels[0, 0]


def _panels(ax: Axes | None, ndim: int) -> dict[tuple[int, int], Axes]:
    if ax is None:
        import matplotlib.pyplot as plt

        side = min(1 + 1.7 * ndim, 15)
        ax = plt.subplots(figsize=(side, side), layout="constrained")[1]
    if (spec := ax.get_subplotspec()) is None:
        raise ValueError("A grid of pairs needs axes from plt.subplots. Pass those, or none.")
    cells = spec.subgridspec(ndim, ndim)
    ax.set_subplotspec(cells[0, 0])
    key = ax.figure.add_subplot(cells[0, -1])
    key.set_axis_off()
    explain_shades(key, "upper right")
    return {
        (row, column): canvas.axes_or_new(ax.figure.add_subplot(cells[row, column]) if row else ax)
        for row in range(ndim)
        for column in range(row + 1)
    }


def _curve(density: Distribution, observations: Observations, ax: Axes) -> None:
    limits = canvas.view(observations, 0)
    t = canvas.nodes(density, 0, limits, 300)
    draws = density.pdf(t[:, None])
    lower, upper = bands.pointwise(draws, 0.9)
    ax.fill_between(t, lower, upper, color=canvas.INK, alpha=0.25, lw=0)
    ax.plot(t, draws.mean(axis=0), color=canvas.INK, linewidth=1.2)
    ax.set(xlim=limits, ylim=(0, 1.05 * upper.max()), yticks=[])
    ax.spines["left"].set_visible(False)
    canvas.mark_times(ax.xaxis, observations.variables[0])


def _contours(density: Distribution, observations: Observations, ax: Axes) -> None:
    few = density.take(np.arange(CONTOUR_DRAWS) * (density.n_draws // CONTOUR_DRAWS))
    x, y = (canvas.nodes(density, axis, canvas.view(observations, axis), 110) for axis in range(2))
    pdf = few.pdf(product_points([x, y])).mean(axis=0).reshape(len(x), len(y)).T
    at_sample = few.pdf(density.sample(3000, np.random.default_rng(0))).mean(axis=0)
    shade(ax, x, y, pdf, np.quantile(at_sample, 1 - np.array(CONTOUR_MASSES)))
    canvas.scatter(ax, observations, alpha=0.35, shrink=3)
    canvas.frame(ax, observations)
