"""Fits the default conditional density: first the trend, then a grid model for the residuals."""

from dataclasses import replace

import numpy as np

from credens.distributions.conditional import Sliced
from credens.fitting.fit import DensityFit
from credens.fitting.located import Located
from credens.fitting.policy import settle
from credens.fitting.recipe import DensityRecipe
from credens.fitting.threads import one_thread
from credens.models.regression.residuals import detrended


def run_on_residuals(recipe: DensityRecipe) -> DensityFit | None:
    """None if the response must be modelled directly."""
    # A circle has no location to shift or scale to divide by.
    if recipe.observations.variables[-1].periodic:
        return None
    if recipe.grid.limits is not None:
        raise ValueError(
            "The default's grid holds residuals, so limits in the data's units mean nothing to it. "
            "Leave them out, or pass model=cr.LogisticGP()."
        )
    with one_thread():
        found = detrended(recipe.observations.merged(), np.random.default_rng([recipe.seed, 1]))
    if found is None:
        return None
    residuals, shifted = found
    fit = settle(Located.of(replace(recipe, observations=residuals)))
    # The residuals' evidence is not that of the observations.
    draws = replace(fit.draws, log_evidence=None, log_evidence_error=None)
    recipe = replace(recipe, method=fit.recipe.method)
    return replace(fit, recipe=recipe, draws=draws, conditional=shifted(Sliced(fit.posterior)))
