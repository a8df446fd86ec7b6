"""Checks a finished fit against its data, and says what to try where it fails."""

from dataclasses import replace

from credens.core import Stream, one_thread
from credens.diagnostics.adequacy import misfits
from credens.diagnostics.residuals import patterns
from credens.distributions.conditional import Conditional
from credens.fitting.fit import DensityFit
from credens.fitting.recipe import DensityRecipe
from credens.models.default import default_model
from credens.models.model import Model


def checked(fit: DensityFit) -> DensityFit:
    recipe = fit.recipe
    rows, rng = recipe.observations.merged(), Stream.ADEQUACY.generator(recipe.seed)
    with one_thread():
        if isinstance(fit.predictive, Conditional):
            known = fit.bound.left_out
            found = list(patterns(fit.predictive, rows, rng, None if known is None else known[1:]))
        else:
            found = list(misfits(fit.posterior, rows, rng))
    texts = tuple(f"{text} {_advice(recipe)}" for text in found)
    warnings = (*fit.diagnosis.warnings, *texts)
    return replace(fit, diagnosis=replace(fit.diagnosis, warnings=warnings, misfits=texts))


def _advice(recipe: DensityRecipe) -> str:
    rows = recipe.observations
    if isinstance(recipe.model, Model) and recipe.model.advice:
        return recipe.model.advice
    if rows.n_given:
        return "The fit is too stiff there. Try the default, or more cells along the covariate."
    if recipe.model != default_model(rows):
        return "This model cannot follow that shape. Try the default, by leaving `model` out."
    if rows.ndim == 1:
        return "State any bounds or rounding, or pass a cr.Grid with more cells."
    return "State any bounds or rounding, or fit fewer columns, or each group of rows apart."
