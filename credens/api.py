"""The public functions, which pick and wire the parts."""

import warnings
from typing import Any, Literal

import numpy as np

from credens.data.arrays import require_count
from credens.data.checking import observe
from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.diagnostics.diagnosis import FitWarning
from credens.fitting.recipe import Recipe
from credens.fitting.run import Fit, run
from credens.inference.method import Method
from credens.models.logistic_gp import LogisticGP
from credens.models.model import Model
from credens.results.density import Density

type Seed = int | np.random.Generator | None


def density(
    x: Any,
    *,
    model: Model | None = None,
    method: Method | str = "auto",
    bounds: Any = None,
    grid: Grid | None = None,
    missing: Literal["raise", "drop"] = "raise",
    random_seed: Seed = 0,
) -> Density:
    """Estimate the density of `x`, with credible bands.

    A typical fit takes a fraction of a second. If it is doubtful, a `FitWarning` says why.

    Parameters
    ----------
    x
        Observations of shape (n,) or (n, d): a list, array, series or data frame.
    model
        By default, `cr.LogisticGP()`.
    method
        "auto" takes the model's quickest engine. Otherwise "laplace" or "nuts", or a
        `cr.Laplace(...)` or `cr.NUTS(...)` with options.
    bounds
        The support, such as `(0, None)`; in d dimensions, a list of pairs. Never guessed.
    grid
        A `cr.Grid`, to choose the cells.
    missing
        Whether rows with NaN, infinite or masked values "raise" an error, or are left out ("drop").
    random_seed
        The same call with the same seed gives the same result. None draws a fresh one.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density(cr.datasets.load("faithful")["eruptions"], bounds=(0, None))
    >>> fit.cdf(3.0).round(1).item()
    0.4
    """
    observations = observe(x, bounds=bounds, missing=missing)
    return Density(_fit(observations, model or LogisticGP(), method, grid, random_seed))


def _fit(
    observations: Observations, model: Model, method: Method | str, grid: Grid | None, seed: Seed
) -> Fit:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a model object, such as cr.LogisticGP(); got {model!r}.")
    if not isinstance(grid, Grid | None):
        raise TypeError(f"grid must be a cr.Grid, such as cr.Grid(400); got {grid!r}.")
    if seed is None or isinstance(seed, np.random.Generator):
        seed = int(np.random.default_rng(seed).integers(2**31))
    require_count("random_seed", seed, 0)
    fit = run(Recipe(observations, model, method, grid or Grid(), int(seed)))
    for doubt in fit.diagnosis.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return fit
