"""Fits an average: weighs the members, draws from those that matter, and pools the draws."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp, softmax

from credens.data.arrays import Array
from credens.diagnostics.diagnosis import Diagnosis
from credens.distributions.base import Distribution
from credens.distributions.pooled import Pooled
from credens.fitting.fit import DensityFit, Located, Part
from credens.fitting.recipe import DensityRecipe
from credens.fitting.stacking import stacking_weights
from credens.fitting.threads import one_thread
from credens.inference.evidence import Slice
from credens.inference.langevin import Langevin
from credens.inference.laplace import Laplace
from credens.inference.method import NamedDraws
from credens.inference.weights import systematic_counts
from credens.models.average import Average, Pool
from credens.models.model import Model

DRAWS, MEMBER_DRAWS = 4000, 1000
# A member with less weight than this is left out, and drawn from only if the user asks for it.
NEGLIGIBLE = 0.02
# A member that importance sampling fails on gives way to one that was no less probable
# beforehand, and whose log weight is this near its own, plus this much for each observation.
STAND_IN, STAND_IN_EACH = 4.0, 1e-4
# Up to this many parameters, and this many times the likelihood's terms, Langevin chains are quick
# enough to take over unasked.
RESCUED_SIZE, RESCUED_WORK = 40, 50_000
# Hyperparameters stay at their mode if integrating over them needs more parameters than this.
INTEGRATED_SIZE = 400


def run_average(recipe: DensityRecipe, average: Average) -> DensityFit:
    rng = np.random.default_rng([recipe.seed, 3])
    members = [Located.of(_recipe_for(model, recipe)) for model in average._models]
    log_evidence = None
    with one_thread():
        if average._by_evidence:
            prior = np.array(average.prior or [1.0] * len(members))
            log_prior, evidences = (
                np.log(prior / prior.sum()),
                np.array([m.log_evidence for m in members]),
            )
            log_evidence = float(logsumexp(log_prior + evidences))
            members, weights = _weighed_by_evidence(
                members, log_prior + evidences / average.temperature, prior
            )
        else:
            fits = [member.fit() for member in members]
            weights = _pruned(stacking_weights(fits, recipe.observations, rng))
    names = _names(average)
    used = {names[k]: members[k].fit() for k in np.flatnonzero(weights)}
    shares, posteriors = weights[weights > 0], tuple(fit.posterior for fit in used.values())
    parts = {
        name: Part(float(weight), used.get(name) or member.undrawn())
        for name, weight, member in zip(names, weights, members, strict=True)
    }
    return DensityFit(
        recipe,
        Pool(tuple(used), shares),
        NamedDraws({}, DRAWS, log_evidence=log_evidence),
        _pooled_diagnosis(used, shares),
        Pooled(posteriors, shares, _origins(posteriors, shares, rng)),
        parts,
    )


def _recipe_for(model: Model, recipe: DensityRecipe) -> DensityRecipe:
    method = recipe.method if recipe.method_name in model.methods else "auto"
    return replace(recipe, model=model, method=method)


def _weighed_by_evidence(
    members: list[Located], scores: Array, prior: Array
) -> tuple[list[Located], Array]:
    """The members with their engines settled, and their weights."""
    settled, scores = dict[int, Located](), scores.copy()
    while waiting := set(np.flatnonzero(_pruned(softmax(scores))).tolist()) - settled.keys():
        k = max(waiting, key=lambda j: scores[j])
        settled[k] = member = members[k]
        if member.recipe.method != "auto" or member.recipe.engine().name != "laplace":
            continue
        # The evidence integrates over hyperparameters, and so should the bands.
        draws = max(MEMBER_DRAWS, round(DRAWS * softmax(scores)[k]))
        found = member.found
        assert isinstance(found, Slice)
        small = found.target.size_for(np.vstack([found.hyper, found.around(2)])) <= INTEGRATED_SIZE
        settled[k] = member.by(Laplace(draws=draws, hyperparameters="ccd" if small else "mode"))
        if settled[k].fit().diagnosis.converged:
            continue
        size = found.target.size_for(np.vstack([found.hyper, found.around(3)]))
        rivals = np.delete(np.where(prior >= prior[k], scores, -np.inf), k)
        near = STAND_IN + STAND_IN_EACH * member.recipe.observations.n
        if rivals.max(initial=-np.inf) > scores[k] - near:
            scores[k] = -np.inf
        elif size <= RESCUED_SIZE and size * found.target.n_terms <= RESCUED_WORK:
            rescued = member.by(
                Langevin(chains=16, draws=250, thin=10, tune=400, progressbar=False)
            )
            if rescued.fit().diagnosis.converged:
                settled[k] = rescued
    return [settled.get(k, member) for k, member in enumerate(members)], _pruned(softmax(scores))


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
    diagnoses = [fit.diagnosis for fit in fits.values()]

    def known(figure: str) -> list[float]:
        return [getattr(d, figure) for d in diagnoses if getattr(d, figure) is not None]

    warnings: dict[str, None] = {}
    for name, diagnosis in zip(fits, diagnoses, strict=True):
        for warning in diagnosis.warnings:
            shared = all(warning in other.warnings for other in diagnoses)
            warnings[warning if shared else f"In the member {name}: {warning}"] = None
    return Diagnosis(
        tuple(warnings),
        ess=min(DRAWS, float(1 / (weights**2 / known("ess")).sum())),
        pareto_k=max(known("pareto_k"), default=None),
        r_hat=max(known("r_hat"), default=None),
        divergences=int(sum(known("divergences"))) if known("divergences") else None,
    )
