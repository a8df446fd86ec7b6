"""Margin correction: refits alone each column that a joint fit misses, keeping the copula."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from credens.core import Stream, one_thread
from credens.core.arrays import typical
from credens.data.grids.grid import Grid
from credens.data.observations import Observations
from credens.diagnostics.adequacy import SAMPLE, margin_misfits
from credens.distributions.base import Distribution
from credens.distributions.margin_corrected import CorrectedMargin, MarginCorrected
from credens.fitting.fit import DensityFit
from credens.fitting.located import Located
from credens.fitting.policy import draw_from
from credens.models.default import local_process

# A correction costs less than a warning, so this check is stricter than the one that warns.
STRICTNESS = 1.2
TRIAL_DRAWS = 40


def with_corrected_margins(fit: DensityFit) -> DensityFit:
    rows, joint = fit.recipe.observations.merged(), fit.posterior
    margins: list[CorrectedMargin | None] = [None] * rows.ndim
    with one_thread():
        sample = joint.sample(SAMPLE, Stream.ADEQUACY.generator(fit.recipe.seed))
        for a, variable in enumerate(rows.variables):
            column = rows.select((a,)).merged()
            if variable.periodic or not any(margin_misfits(column, sample[:, a], STRICTNESS)):
                continue
            options: dict[str, Any] = {"model": local_process(column), "method": "auto"}
            recipe = replace(fit.recipe, observations=column, grid=Grid(), **options)
            alone = draw_from(Located.of(recipe))
            if alone.diagnosis.converged:
                draws = np.arange(joint.n_draws) % alone.posterior.n_draws
                new, old = alone.posterior.take(draws), joint.marginal((a,))
                margins[a] = CorrectedMargin.matching(new, old, variable, rows.n)
        margins = _worthwhile(joint, margins, rows)
    if not any(margins):
        return fit
    names = ", ".join(name for name, margin in zip(rows.names, margins, strict=True) if margin)
    note = f"The joint fit missed the shape of {names}, so that comes from a fit to each alone."
    diagnosis = replace(fit.diagnosis, notes=(*fit.diagnosis.notes, note))
    return replace(fit, predictive=MarginCorrected(joint, tuple(margins)), diagnosis=diagnosis)


def _worthwhile(
    joint: Distribution, margins: list[CorrectedMargin | None], rows: Observations
) -> list[CorrectedMargin | None]:
    """Those that raise the data's density. Moving a column can push rows off a thin ridge."""
    if not any(margins):
        return margins
    points, few = rows.values[typical(rows.weights, 1000)], joint.take(np.arange(TRIAL_DRAWS))

    def score(chosen: list[CorrectedMargin | None]) -> float:
        corrected = MarginCorrected(few, tuple(chosen)).through_maps
        return float(logsumexp(corrected.logpdf(points), axis=0).sum())

    kept: list[CorrectedMargin | None] = [None] * len(margins)
    for a in (a for a, margin in enumerate(margins) if margin):
        kept = max(kept, [*kept[:a], margins[a], *kept[a + 1 :]], key=score)
    return max(kept, margins, key=score)
