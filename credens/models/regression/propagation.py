"""Expectation propagation for the location, with Fisher's scoring for the scale and the shape.

The scale and the shape are fitted to each row's probability had it been left out of the location.
That is the gradient of EP's evidence, so a flexible location does not shrink the scale.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from credens.data.arrays import Array
from credens.models.regression.basis import Basis
from credens.models.regression.sites import Rows, Sites
from credens.models.regression.spread import Spread

SWEEPS, STEPS = 3, 3
# The share of the way that a reading moves in one sweep. All move at once, and could overshoot.
DAMPING = 0.7
# A factorisation is kept while the log precisions have typically moved by less than this.
STALE = 0.08


@dataclass(frozen=True, eq=False)
class Location:
    """The normal posterior of the location's coefficients, given the scale and the shape."""

    mean: Array
    factor: Array  # Cholesky's, of the precision
    precisions: Array  # (row,): of one unit of each row's weight
    white: Array  # (place, coefficient): the features times the inverse of the factor's transpose

    @staticmethod
    def factorised(basis: Basis, rows: Rows, precisions: Array) -> tuple[Array, Array, Array]:
        matrix = gram(basis.features, rows.summed @ precisions)
        matrix[np.diag_indices_from(matrix)] += 1
        factor = linalg.cholesky(matrix, lower=True, overwrite_a=True, check_finite=False)
        white = blas.dtrsm(1.0, factor, basis.features, side=1, lower=1, trans_a=1)
        return factor, precisions, white


def gram(features: Array, weights: Array) -> Array:
    """The lower triangle of featuresᵀ diag(weights) features."""
    return blas.dsyrk(1.0, features * np.sqrt(weights)[:, None], trans=1, lower=1)


def locate(
    sites: Sites, basis: Basis, values: Array, noise: Array, last: Location | None
) -> tuple[Sites, Location]:
    """From these readings of the location, to ones that agree with the rows' own pull."""
    rows, information, unresolved = (
        sites.rows,
        sites.information,
        basis.unresolved[sites.rows.place],
    )
    precisions = 1 / (noise + unresolved)
    # The precisions matter little to the mean, and a new factorisation is dear.
    if last and np.mean(np.log(precisions / last.precisions) ** 2) < STALE**2:
        factor, precisions, white = last.factor, last.precisions, last.white
    else:
        factor, precisions, white = Location.factorised(basis, rows, precisions)
    marginal = np.einsum("ij,ij->i", white, white)[rows.place]
    leverage = np.minimum(marginal * precisions * rows.own, 1 - 1e-9)
    for sweep in range(SWEEPS):
        pull = (rows.summed @ (precisions * values)) @ white
        fitted = (white @ pull)[rows.place]
        left_out = fitted - leverage / (1 - leverage) * (values - fitted)
        sites = replace(
            sites,
            location=left_out,
            variance=marginal / (1 - leverage),
            unresolved=basis.unresolved,
        )
        if sweep < SWEEPS - 1:
            wanted, own = sites.readings(information)
            # The precisions stay, so a reading must lie where it has the wanted pull with them.
            reach = (1 / precisions + sites.variance) / (own + unresolved + sites.variance)
            reach = np.minimum(reach, 1.2)
            values = values + DAMPING * (left_out + reach * (wanted - left_out) - values)
    mean = linalg.solve_triangular(factor, pull, lower=True, trans=1, check_finite=False)
    return sites, Location(mean, factor, precisions, white)


def scatter(
    sites: Sites, spread: Spread, vector: Array, gain: Array
) -> tuple[Sites, Spread, Array]:
    """A few steps in the scale and the shape. `gain` (place,) is one over one less the leverage."""
    rows, expected = sites.rows, sites.expected()[:, 1:, 1:]
    # Neighbours share their errors of location, so each row tells more than it would alone.
    expected[:, 0, 0] *= gain
    curvature = spread.curvature(expected)
    if spread.waves and spread.parts(vector)[1].any():
        spread = spread.retuned(vector, curvature)
    precision = 1 / spread.prior_variances
    factor = linalg.cho_factor(curvature + np.diag(precision), check_finite=False)

    def height(sites: Sites, vector: Array) -> float:
        return float(rows.weights @ sites.log_probability - precision @ vector**2 / 2)

    for _ in range(STEPS):
        gradient = spread.gradient(rows.summed @ sites.terms.scores[:, 1:]) - precision * vector
        step = linalg.cho_solve(factor, gradient, check_finite=False)
        if gradient @ step < 0.02:
            break
        for length in 0.4 ** np.arange(8):
            trial = replace(sites, **spread.values(vector + length * step))
            if height(trial, vector + length * step) > height(sites, vector):
                # The location's error grows with the scale.
                sites = replace(trial, variance=sites.variance * (trial.scale / sites.scale) ** 2)
                vector = vector + length * step
                break
    return sites, spread, vector
