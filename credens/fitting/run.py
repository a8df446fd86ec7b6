"""From a recipe to a fit."""

from credens.fitting.averaging import run_average
from credens.fitting.fit import Fit, Located
from credens.fitting.recipe import Recipe
from credens.models.average import Average


def run(recipe: Recipe) -> Fit:
    if isinstance(recipe.model, Average):
        return run_average(recipe, recipe.model)
    return Located.of(recipe).fit()
