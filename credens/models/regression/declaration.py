"""Density regression as a PyMC model."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from credens.data.arrays import Array, Tensor, distinct_rows
from credens.data.atoms import atom_of
from credens.data.entries import response_name, with_responses
from credens.data.observations import Observations
from credens.distributions.regression.errors import FARTHEST
from credens.distributions.regression.fields import swayed
from credens.distributions.regression.inputs import Encoded
from credens.distributions.regression.kernel import INTERCEPT_VARIANCE, JITTER, ORDERS, matern
from credens.distributions.regression.law import Law
from credens.models.observed.reading import Reading
from credens.models.regression.layout import Layout, Structure
from credens.models.regression.parts import Part, log_units
from credens.models.regression.spread import SD, variance_centres, variance_index


def declare(structure: Structure, rows: Observations) -> pm.Model:
    """g(y) = μ(x) + σ(x) ε, where ε has a logistic GP's density, unless y is at an atom."""
    places, place = distinct_rows(rows.values[:, :-1])
    errors, sways = structure.errors, structure.sways
    coords = structure.coords(rows.names) | {"observation": np.arange(len(place))}
    with pm.Model(coords=coords) as model:
        # Gaussian processes, each with the variance that its anchors leave unresolved.
        (mu, unresolved), (log_sigma, _), *probits = (
            process(name, layout, places) for name, layout in structure.fields.items()
        )

        # The logistic GP of the errors: waves over the bells, which may change with x.
        centres = np.log(variance_centres(len(sways))).ravel()
        log_variances = pm.Normal("shape_hyper", centres, SD, dims="shape_term")
        white = pm.Normal("shape_coefficients", dims=("feature", "wave"))
        waves = white * pt.exp(log_variances / 2)[variance_index(sways, errors.basis.shape[1])]
        logits = errors.base + swayed(sways, places) @ waves @ errors.basis.T
        weights = pt.special.softmax(logits, axis=1)

        # Each atom takes its share of what the earlier ones leave.
        shares = [pt.ones(len(places))]
        for probit, variance in probits:
            score = probit / pt.sqrt(1 + variance)
            shares[-1:] = (
                shares[-1] * pm.math.invprobit(score),
                shares[-1] * pm.math.invprobit(-score),
            )

        pm.CustomDist(
            response_name(rows) + "_" * (response_name(rows) in {*coords, *structure.dims}),
            *(x[place] for x in (mu, pt.exp(log_sigma), unresolved, weights, pt.stack(shares, 1))),
            logp=partial(_log_probability, structure, rows),
            random=partial(_random, structure),
            signature="(),(),(),(bell),(part)->()",
            observed=rows.values[:, -1],
            dims="observation",
        )
    return model


def process(name: str, layout: Layout, places: Array) -> tuple[Tensor, Tensor]:
    """A sum of each input's own effect and of Matérn terms in all, whitened at the anchors."""
    prior, inputs = layout.prior, layout.prior.inputs
    hyper = pm.Normal(f"{name}_hyper", layout.centres, layout.sds, dims=f"{name}_term")
    coefficients = pm.Normal(f"{name}_coefficients", dims=f"{name}_anchor")
    whole = pt.zeros(len(prior.free))[np.flatnonzero(prior.free)[:-1]].set(pt.exp(hyper))
    own, joint, sharp = prior.parts(np.arange(len(prior.free)))

    def kernel(left: Encoded, right: Encoded) -> Tensor:
        same = (left.codes[:, None] == right.codes).astype(float)
        matrix = (left.features * whole[own[inputs.of_feature]]) @ right.features.T
        matrix += INTERCEPT_VARIANCE + (same * whole[own[inputs.of_code]]).sum(axis=-1)
        for variance, sharpness, order in zip(joint, sharp, ORDERS, strict=False):
            scales = whole[sharpness[inputs.of_place]]
            squared = (left.places**2 @ scales)[:, None] + right.places**2 @ scales
            squared -= 2 * (left.places * scales) @ right.places.T
            squared += 2 * ((1 - same) * whole[sharpness[inputs.of_code]]).sum(axis=-1)
            matrix += whole[variance] * matern(squared, order, pt)[0]
        return matrix

    anchors, at = inputs.encode(layout.anchors), inputs.encode(places)
    factor = pt.linalg.cholesky(kernel(anchors, anchors) * (1 + JITTER * np.eye(len(anchors))))
    features = pt.linalg.solve_triangular(factor, kernel(anchors, at), lower=True)
    steady = INTERCEPT_VARIANCE + whole[np.r_[own[inputs.of_code], joint]].sum()
    left = steady + at.features**2 @ whole[own[inputs.of_feature]] - (features**2).sum(axis=0)
    return layout.offset + coefficients @ features, pt.maximum(left, 0)


def _log_probability(structure: Structure, rows: Observations, y: Tensor, *law: Tensor) -> Tensor:
    """The bells' density at each value, or their mass in its interval, times its part's share."""
    (mu, sigma, unresolved, weights, shares), errors = law, structure.errors

    def read(values: Array) -> list[Array]:
        moved = with_responses(rows, values)
        ends = Part(structure.response).ends(moved).clip(-FARTHEST, FARTHEST)
        return [*ends, atom_of(moved), log_units(structure.response, moved, rows)]

    lower, upper, atom, units = Reading(read, rows.values[:, -1])(y)
    sds = pt.sqrt((sigma[:, None] * errors.widths) ** 2 + unresolved[:, None])
    low, high = (
        (end[:, None] - mu[:, None] - sigma[:, None] * errors.centres) / sds
        for end in (lower, upper)
    )
    bells = pt.exp(-(low**2) / 2) / (sds * np.sqrt(2 * np.pi))
    if rows.boxes is not None:
        side = pt.where(low > 0, -1.0, 1.0)
        masses = side * (pt.erfc(-side * high / 2**0.5) - pt.erfc(-side * low / 2**0.5)) / 2
        bells = pt.where(pt.eq(lower, upper)[:, None], bells, masses)
    within = pt.where(atom < 0, (weights * bells).sum(axis=1), 1)
    share = shares[np.arange(len(rows.values)), atom]
    return rows.weights * (pt.log(share * within + 1e-300) + units)


def _random(structure: Structure, *law: Array, rng: np.random.Generator, size: object) -> Array:
    (mu, sigma, unresolved, weights, shares), response = law, structure.response
    location = rng.normal(mu, np.sqrt(unresolved)).reshape(1, -1)
    weights, shares = (own.reshape(1, -1, own.shape[-1]) for own in (weights, shares))
    parts = location, sigma.reshape(1, -1), np.zeros((1, 1)), weights, shares[..., :-1]
    levels = rng.uniform(1e-12, 1, location.shape)
    return Law(response, structure.errors, *parts).ppf(levels).reshape(mu.shape)
