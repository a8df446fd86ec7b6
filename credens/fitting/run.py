"""From a recipe to a fit."""

from dataclasses import replace

from credens.distributions.conditional import Sliced
from credens.fitting.averaging import run_average
from credens.fitting.fit import DensityFit
from credens.fitting.located import Located
from credens.fitting.mending import mended
from credens.fitting.policy import settle
from credens.fitting.recipe import DensityRecipe
from credens.fitting.regression import run_regression
from credens.models.average import Average
from credens.models.regression.model import DensityRegression


def run(recipe: DensityRecipe) -> DensityFit:
    observations = recipe.observations
    if isinstance(recipe.model, Average):
        if observations.n_given:
            raise ValueError("Average has no conditional form. Use cr.PSpline(), or the default.")
        fit = run_average(recipe, recipe.model)
        return mended(fit) if recipe.model.mend_margins and observations.ndim > 1 else fit
    if isinstance(recipe.model, DensityRegression):
        return run_regression(recipe, recipe.model)
    fit = settle(Located.of(recipe))
    return replace(fit, predictive=Sliced(fit.posterior)) if observations.n_given else fit
