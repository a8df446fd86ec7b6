"""Several densities side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from credens.results.density import Density

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


def violin(
    fits: "Mapping[Any, Density] | pd.DataFrame", *, prob: float = 0.9, ax: "Axes | None" = None
) -> "Axes":
    """Draw one-dimensional densities as violins, all on one scale of width.

    The outline is the posterior mean and the shading its `prob` band. The bar spans the quartiles,
    with a dot at the median. Given the frame from `cr.differences`, it draws each column's draws,
    with a bar over their central `prob`.

    Examples
    --------
    >>> import credens as cr
    >>> data = cr.datasets.load("faithful")
    >>> groups = data.groupby(data["eruptions"].gt(3).map({False: "short", True: "long"}))
    >>> ax = cr.violin({name: cr.density(group["waiting"]) for name, group in groups})
    >>> ax.get_ylabel()
    'waiting'
    """
    from credens.results import canvas

    if hasattr(fits, "columns"):
        return _of_draws(fits, prob, canvas.axes_or_new(ax))
    if not isinstance(fits, Mapping) or not all(isinstance(f, Density) for f in fits.values()):
        raise TypeError('violin takes fits by name, as in cr.violin({"a": cr.density(x)}).')
    if not fits:
        raise ValueError("violin needs at least one fit.")
    curves = []
    for fit in fits.values():
        fit._require_one_response("violin")
        t = canvas.nodes(fit._posterior, 0, canvas.view(fit._observations, 0), 400)
        curves.append(
            (
                t,
                fit.pdf(t),
                *fit.band(t, prob),
                fit._posterior.mean_ppf(np.array([0.25, 0.5, 0.75])),
            )
        )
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
    ax.set_xticks(np.arange(len(fits)), [canvas.literal(name) for name in fits])
    canvas.mark_times(ax.yaxis, fit._observations.variables[0])
    names = {fit.names[0] for fit in fits.values()}
    ax.set_ylabel(canvas.literal(names.pop()) if len(names) == 1 else "")
    return ax


def _of_draws(frame: "pd.DataFrame", prob: float, ax: "Axes") -> "Axes":
    from credens.results import bands, canvas

    bands.require_prob(prob)
    draws, places = frame.to_numpy(dtype=float), np.arange(frame.shape[1])
    bodies: Any = ax.violinplot(draws, places, widths=0.8, showextrema=False)["bodies"]
    for body in bodies:
        body.set(facecolor=canvas.INK, alpha=0.3)
    lower, upper = bands.pointwise(draws, prob)
    ax.vlines(places, lower, upper, colors=canvas.DATA, linewidth=2.5)
    ax.plot(places, np.median(draws, axis=0), "o", color="white", markeredgecolor=canvas.DATA)
    ax.axhline(0, color=canvas.DATA, linewidth=0.8, linestyle="--")
    ax.set_xticks(places, [canvas.literal(name) for name in frame.columns])
    ax.set_ylabel(canvas.literal(frame.columns.name or ""))
    return ax
