"""From a recipe to a fit."""

from dataclasses import replace

from credens.fitting.averaging import run_average
from credens.fitting.fit import Fit, Located
from credens.fitting.location_scale import LocationScale, run_on_residuals
from credens.fitting.recipe import Recipe
from credens.models.average import Average
from credens.models.posteriors.conditional import Sliced


def run(recipe: Recipe) -> Fit:
    observations = recipe.observations
    if isinstance(recipe.model, Average):
        if observations.n_given:
            raise ValueError("Average has no conditional form. Use cr.PSpline(), or the default.")
        return run_average(recipe, recipe.model)
    if isinstance(recipe.model, LocationScale) and (shifted := run_on_residuals(recipe)):
        return shifted
    fit = Located.of(recipe).fit()
    return replace(fit, conditional=Sliced(fit.posterior)) if observations.n_given else fit
