"""Predicts each observation from the others, refitting where importance sampling would mislead."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from credens.data.arrays import Array, blocks
from credens.data.observations import Observations
from credens.diagnostics.loo import cdf_at_ends, log_likelihood, smoothed, weighted_mean
from credens.fitting.fit import Fit
from credens.fitting.run import run
from credens.fitting.threads import one_thread
from credens.fitting.view import View
from credens.inference.weights import MAX_PARETO_K
from credens.models.average import Average
from credens.models.posteriors.conditional import Predictive

# From a predictive and rows to the logarithm (draw, row) of what is to be averaged.
type Quantity = Callable[[Predictive, Observations], Array]

MAX_REFITS = 40
# Up to this many observations, what a fit chose from all of them is chosen again without each fold.
FLATTERED_UP_TO = 1000
MIN_FOLDS, FOLD_SIZE = 16, 40


@dataclass(frozen=True, eq=False)
class LeftOut:
    """For each distinct row, with one observation of it left out."""

    log_means: Array
    pareto_k: Array  # 0 where the answer is exact or comes from a refit


def left_out_logpdf(fit: Fit, view: View) -> LeftOut:
    rows = fit.recipe.observations.merged()
    exact = fit.draws.target.left_out_logpdf(rows) if view.axes is None else None
    if exact is not None:
        return LeftOut(exact, np.zeros(len(exact)))
    return _leave_out(fit, view, partial(log_likelihood, whole=view.rows(rows)))


def left_out_cdf(fit: Fit, view: View) -> Array:
    """At a random place within each distinct row's box, so that it is uniform if calibrated."""

    def log_cdf(predictive: Predictive, rows: Observations) -> Array:
        lower, upper = cdf_at_ends(predictive, rows)
        return np.log(np.maximum(lower + (upper - lower) * rng.random(len(rows.values)), 1e-300))

    rng = np.random.default_rng(fit.recipe.seed)
    return np.exp(_leave_out(fit, view, log_cdf).log_means).clip(0, 1)


def _leave_out(fit: Fit, view: View, quantity: Quantity) -> LeftOut:
    rows = fit.recipe.observations.merged()
    own, everyone = np.minimum(rows.weights, 1), np.arange(len(rows.values))
    log_means, shapes = np.empty((2, len(own)))

    def estimate(source: Fit, index: Array, absent: bool) -> None:
        """From a fit that had all these rows, or from one that lacked them all."""
        chosen = rows.take(index)
        terms = log_likelihood(View().predictive(source), chosen, rows).clip(-1e100) * own[index]
        log_weights, shapes[index] = smoothed(absent * terms.sum(axis=1, keepdims=True) - terms)
        log_means[index] = weighted_mean(
            quantity(view.predictive(source), view.rows(chosen)), log_weights
        )

    def without(index: Array) -> Fit:
        weights = rows.weights - own * np.isin(everyone, index)
        return run(
            replace(fit.recipe, observations=replace(rows, weights=weights).take(weights > 0))
        )

    with one_thread():
        if _flattered(fit) and rows.n <= FLATTERED_UP_TO:
            folds = min(len(own), max(MIN_FOLDS, int(rows.n) // FOLD_SIZE))
            for fold in (everyone[k::folds] for k in range(folds)):
                estimate(without(fold), fold, absent=True)
        else:
            for block in blocks(len(own), fit.posterior.n_draws, 2**21):
                estimate(fit, everyone[block], absent=False)
        for row in np.argsort(-shapes)[: min(MAX_REFITS, (shapes > MAX_PARETO_K).sum()), None]:
            estimate(without(row), row, absent=True)
    return LeftOut(log_means, shapes)


def _flattered(fit: Fit) -> bool:
    model = fit.recipe.model
    return isinstance(model, Average) or model.flatters_loo
