"""Fits an average: weighs the members, draws from those that matter, and pools the draws."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from credens.data.arrays import Array
from credens.diagnostics.diagnosis import MIN_IMPORTANCE_ESS, TOO_FEW, Diagnosis
from credens.distributions.base import Distribution
from credens.distributions.pooled import Pooled
from credens.fitting.fit import DensityFit, Part
from credens.fitting.located import Located, Rivals
from credens.fitting.policy import NEGLIGIBLE, settle
from credens.fitting.recipe import DensityRecipe
from credens.fitting.stacking import stacking_weights
from credens.fitting.threads import one_thread
from credens.inference.evidence import Slice
from credens.inference.exact import DRAWS
from credens.inference.method import NamedDraws
from credens.inference.weights import systematic_counts
from credens.models.average import Average, Pool
from credens.models.bounded import Bounded
from credens.models.grid.model import GridModel
from credens.models.model import DensityTarget, Model

# A bound that was not stated is never certain, so a member without it keeps this much weight.
UNBOUNDED = 0.002
# Nats by which a first estimate of the evidence may be wrong: on a line, and otherwise.
LEEWAY_ON_A_LINE, LEEWAY = 5.0, 15.0


def run_average(recipe: DensityRecipe, average: Average) -> DensityFit:
    rng = np.random.default_rng([recipe.seed, 3])
    names = _names(average)
    members = _located(recipe, average, names)
    draws = NamedDraws({}, DRAWS)
    with one_thread():
        if average._by_evidence:
            fits, weights, log_evidence, error = _weighed_by_evidence(members, average)
            draws = replace(draws, log_evidence=log_evidence, log_evidence_error=error)
        else:
            fits = dict(enumerate(map(settle, members)))
            weights = _pruned(stacking_weights(list(fits.values()), recipe.observations, rng))
    used = {names[k]: fits[k] for k in np.flatnonzero(weights).tolist()}
    shares, posteriors = weights[weights > 0], tuple(fit.posterior for fit in used.values())
    parts = {
        name: Part(float(weight), used.get(name) or member.undrawn())
        for name, weight, member in zip(names, weights, members, strict=True)
    }
    return DensityFit(
        recipe,
        Pool(tuple(used), shares),
        draws,
        _pooled_diagnosis(used, shares),
        Pooled(posteriors, shares, _origins(posteriors, shares, rng)),
        parts,
    )


def _located(recipe: DensityRecipe, average: Average, names: list[str]) -> list[Located]:
    """Grid models come last, since their searches can stop early if they are far behind.

    A model that is also a member within bounds is sought from where that one was found.
    """
    models, odds = average._models, np.array(average.prior or [1.0])
    leeway = LEEWAY_ON_A_LINE if recipe.observations.ndim == 1 else LEEWAY
    behind = leeway + average.temperature * np.log(odds.max() / odds.min() / NEGLIGIBLE)
    members, twins, floor = dict[Model, Located](), dict[Model, Slice[DensityTarget]](), -np.inf

    def turn(model: Model) -> tuple[bool, bool]:
        if isinstance(model, Bounded):
            return isinstance(model.model, GridModel), False
        return isinstance(model, GridModel), True

    for model, name in sorted(zip(models, names, strict=True), key=lambda pair: turn(pair[0])):
        method = recipe.method if recipe.method_name in model.methods else "auto"
        own = replace(recipe, model=model, method=method, member_of=(average, recipe.method, name))
        members[model] = member = Located.of(own, Rivals(floor, twins.get(model)))
        if not average._by_evidence or member.log_evidence is None:
            continue
        floor = max(floor, member.log_evidence - member.handicap - behind)
        if isinstance(model, Bounded) and isinstance(member.found, Slice):
            twins[model.model] = member.found
    return [members[model] for model in models]


def _weighed_by_evidence(
    members: list[Located], average: Average
) -> tuple[dict[int, DensityFit], Array, float, float]:
    """The fits that were made, all members' weights, and the log evidence with its error.

    Drawing from a member improves its evidence, which may bring another into play.
    """
    prior = np.array(average.prior or [1.0] * len(members))
    log_prior, handicaps = np.log(prior / prior.sum()), np.array([m.handicap for m in members])
    evidences, errors = np.array([m.log_evidence for m in members]), np.zeros(len(members))
    fits: dict[int, DensityFit] = {}
    free = [k for k, model in enumerate(average._models) if not isinstance(model, Bounded)]
    while True:
        scores = log_prior + (evidences - handicaps) / average.temperature
        weights = _pruned(softmax(scores))
        if free and not weights[free].any():
            weights *= 1 - UNBOUNDED
            weights[max(free, key=lambda j: (j in fits, scores[j]))] = UNBOUNDED
        if not (waiting := set(np.flatnonzero(weights).tolist()) - fits.keys()):
            terms = log_prior + evidences - handicaps
            return (
                fits,
                weights,
                float(logsumexp(terms)),
                float(np.linalg.norm(softmax(terms) * errors)),
            )
        k = max(waiting, key=lambda j: weights[j])
        fits[k] = fit = settle(members[k], weights[k])
        if fit.draws.log_evidence is not None and weights[k] > UNBOUNDED:
            evidences[k], errors[k] = fit.draws.log_evidence, fit.draws.log_evidence_error or 0


def _pruned(weights: Array) -> Array:
    kept = np.where(weights >= min(NEGLIGIBLE, weights.max()), weights, 0)
    return kept / kept.sum()


def _origins(
    posteriors: tuple[Distribution, ...], weights: Array, rng: np.random.Generator
) -> Array:
    origins = []
    for k, count in enumerate(systematic_counts(weights, DRAWS, rng)):
        own = np.resize(rng.permutation(posteriors[k].n_draws), count)
        origins.append(np.column_stack([np.full(count, k), own]))
    return rng.permutation(np.vstack(origins))


def _names(average: Average) -> list[str]:
    """Each model's class, with its options too if another model is of the same class."""
    if isinstance(average.models, dict):
        return [str(name) for name in average.models]
    classes = Counter(type(model) for model in average._models)
    return [type(m).__name__ if classes[type(m)] == 1 else m._described() for m in average._models]


def _pooled_diagnosis(fits: dict[str, DensityFit], weights: Array) -> Diagnosis:
    """The worst figures of any member, and the effective size of the pool."""
    fits = {
        name: fit for (name, fit), w in zip(fits.items(), weights, strict=True) if w > UNBOUNDED
    }
    diagnoses, weights = [fit.diagnosis for fit in fits.values()], weights[weights > UNBOUNDED]

    def known(figure: str) -> list[float]:
        return [getattr(d, figure) for d in diagnoses if getattr(d, figure) is not None]

    def gathered(kind: str) -> tuple[str, ...]:
        texts: dict[str, None] = {}
        for name, diagnosis in zip(fits, diagnoses, strict=True):
            for text in getattr(diagnosis, kind):
                shared = all(text in getattr(other, kind) for other in diagnoses)
                texts[text if shared else f"In the member {name}: {text}"] = None
        return tuple(texts)

    ess = min(DRAWS, float(1 / (weights**2 / known("ess")).sum()))
    return Diagnosis(
        # A light member needs few draws of its own, if the pool has enough.
        tuple(
            text for text in gathered("warnings") if TOO_FEW not in text or ess < MIN_IMPORTANCE_ESS
        ),
        notes=gathered("notes"),
        ess=ess,
        pareto_k=max(known("pareto_k"), default=None),
        r_hat=max(known("r_hat"), default=None),
        divergences=int(sum(known("divergences"))) if known("divergences") else None,
    )
