"""From a recipe to a fit."""

from dataclasses import dataclass, replace

import numpy as np

from credens.diagnostics.diagnosis import Diagnosis, diagnose
from credens.fitting.recipe import Recipe
from credens.fitting.threads import one_thread
from credens.inference.method import Draws
from credens.models.model import DensityTarget
from credens.models.posteriors.base import Posterior


@dataclass(frozen=True, eq=False)
class Fit:
    """What running a recipe yields. Results wrap it."""

    recipe: Recipe
    draws: Draws[DensityTarget]
    posterior: Posterior
    diagnosis: Diagnosis


def run(recipe: Recipe) -> Fit:
    engine = recipe.engine()
    rng = np.random.default_rng(recipe.seed)
    with one_thread():
        draws = engine.run(recipe.model.bind(recipe.observations.merged(), recipe.grid, rng), rng)
        posterior = draws.target.posterior(draws.positions)
        diagnosis = diagnose(draws)
    doubts = draws.target.doubts(posterior, draws.hypers)
    warnings = (*recipe.observations.warnings, *doubts, *diagnosis.warnings)
    return Fit(recipe, draws, posterior, replace(diagnosis, warnings=warnings))
