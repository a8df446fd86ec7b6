"""Several densities side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from credens.distributions.bands import require_prob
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
    from credens.plots import violins

    require_prob(prob)
    if hasattr(fits, "columns"):
        frame: Any = fits
        draws, names = frame.to_numpy(dtype=float), frame.columns
        return violins.of_draws(draws, names, names.name or "", prob, ax)
    if not isinstance(fits, Mapping) or not all(isinstance(f, Density) for f in fits.values()):
        raise TypeError('violin takes fits by name, as in cr.violin({"a": cr.density(x)}).')
    if not fits:
        raise ValueError("violin needs at least one fit.")
    for fit in fits.values():
        fit._require_one_response("violin")
    shown = {name: (fit._posterior, fit._observations) for name, fit in fits.items()}
    return violins.of_densities(shown, prob, ax)
