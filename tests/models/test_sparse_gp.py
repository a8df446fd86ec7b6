"""Inducing points, the evidence and EP's cavities, against a dense Gaussian process."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gamma, kv

from credens.data.variable import Variable
from credens.distributions.regression.errors import ErrorDensity
from credens.gp.additive import INTERCEPT_VARIANCE, ORDERS
from credens.gp.correlations import matern
from credens.gp.covariates import encoder_for
from credens.gp.evidence import PseudoObservations, evidence_at, neighbourhoods
from credens.gp.hyperpriors import Hyperprior
from credens.gp.selection import select_inducing_points
from credens.models.regression.cavities import Cavities, LatentRows
from credens.models.regression.propagation import propagate
from credens.models.regression.structure import SparseGP
from tests.support.helpers import central_differences

VARIABLES = Variable("dose"), Variable("hour", period=24), Variable("site", levels=tuple("abc"))


def covariates(size, rng):
    """With every kind of effect: a skewed amount that repeats, a cycle with NaN, and categories."""
    hour = np.where(rng.random(size) < 0.1, np.nan, rng.uniform(0, 24, size))
    dose = rng.choice(rng.lognormal(size=size // 3), size)
    return np.column_stack([dose, hour, rng.integers(3, size=size)])


RNG = np.random.default_rng(0)
X = covariates(60, RNG)
ENCODER = encoder_for(VARIABLES, X)
PRIOR = Hyperprior.of(ENCODER, 1, matern_terms=2)
HYPER = PRIOR.mean + RNG.normal(0, 0.5, len(PRIOR.mean))


def matern_by_bessel(r, order):
    scaled = np.sqrt(2 * order) * np.maximum(r, 1e-9)
    return 2 ** (1 - order) / gamma(order) * scaled**order * kv(order, scaled)


def dense(left, right, hyper=HYPER):
    """The kernel, encoding by encoding."""
    kernel, matrix, squares = PRIOR.kernel(hyper), INTERCEPT_VARIANCE, []
    for encoding, variance in zip(ENCODER.encodings, kernel.main_variances, strict=True):
        a, b = left[:, encoding.column], right[:, encoding.column]
        if encoding.coded:
            same = encoding.codes(a)[:, None] == encoding.codes(b)
            squares.append(2.0 * ~same)
        else:
            same = encoding.features(a) @ encoding.features(b).T
            squares.append(
                ((encoding.coordinates(a)[:, None] - encoding.coordinates(b)) ** 2).sum(-1)
            )
        matrix = matrix + variance * same
    distances = np.sqrt(np.tensordot(kernel.inverse_squared_scales, squares, 1))
    terms = zip(kernel.matern_variances, distances, ORDERS, strict=True)
    return matrix + sum(variance * matern_by_bessel(r, order) for variance, r, order in terms)


def selected(tolerance, most=60):
    kernel, tolerances = PRIOR.kernel(HYPER), np.full(len(X), tolerance)
    return select_inducing_points(
        kernel, ENCODER.encode(X), tolerances, most, np.random.default_rng(1)
    )


@pytest.mark.parametrize("order", [0.5, 1.5, 2.5])
def test_the_matern_kernel_and_its_slope_are_those_of_its_definition(order):
    squared = np.linspace(0.1, 3, 9) ** 2
    value, slope = matern(squared, order)
    assert_allclose(value, matern_by_bessel(squared**0.5, order))
    assert_allclose(
        slope, np.diag(central_differences(lambda s: matern(s, order)[0], squared)), 1e-6
    )


@pytest.mark.parametrize(("tolerance", "most"), [(0.05, 60), (1e-9, 10), (1e-9, 60)])
def test_inducing_points_give_the_nystrom_approximation(tolerance, most):
    index, nystrom = selected(tolerance, most)
    new = np.vstack([X, covariates(30, np.random.default_rng(2))])
    cross = dense(new, X[index])
    expected = cross @ np.linalg.solve(dense(X[index], X[index]), cross.T)
    residual = np.diag(dense(new, new) - expected)
    assert_allclose(nystrom.features @ nystrom.features.T, expected[:60, :60], atol=1e-5)
    assert_allclose(nystrom.residual_variance, residual[:60], atol=1e-5)
    assert len(index) == most or residual[:60].max() < max(tolerance, 1e-5)
    assert len(index) <= (most if tolerance < 0.01 else 50)
    # A saved fit makes its features anew from the inducing points alone.
    again = SparseGP(PRIOR, X[index]).basis(HYPER[:-1]).nystrom(ENCODER.encode(new))
    assert_allclose(again.features[:60], nystrom.features, atol=1e-5)
    assert_allclose(again.residual_variance, residual, atol=1e-5)


@pytest.mark.parametrize("most", [12, 60])
def test_under_normal_errors_the_cavities_are_a_dense_gps_leave_one_out_predictions(most):
    (index, nystrom), rng = selected(1e-9, most), np.random.default_rng(3)
    y, log_scale, ones = rng.normal(size=60), rng.normal(-1, 0.3, 60), np.ones(60)
    rows = LatentRows(np.stack([y, y]), ones, ones, np.arange(60))
    cavities = replace(Cavities.initial(rows, ErrorDensity.normal(), y, 0.0), log_scale=log_scale)
    cavities, posterior = propagate(cavities, nystrom, y, np.exp(2 * log_scale), None)

    # FITC's covariance, which with all 60 points is the kernel's own.
    cross = dense(X, X[index])
    low_rank = cross @ np.linalg.solve(cross[index], cross.T)
    covariance = low_rank + np.diag(np.diag(dense(X, X) - low_rank) + np.exp(2 * log_scale))
    for row in range(60):
        others = np.arange(60) != row
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, row])
        mean, variance = (
            weights @ y[others],
            covariance[row, row] - weights @ covariance[others, row],
        )
        # The sites' variances come from a quadrature of Fisher's information.
        assert cavities.mean[row] == pytest.approx(mean, abs=0.01)
        assert cavities.scale[row] ** 2 * (1 + cavities.added_variance[row]) == pytest.approx(
            variance, 1e-5
        )
    expected = low_rank @ np.linalg.solve(covariance, y)
    assert_allclose(nystrom.features @ posterior.mean, expected, atol=0.01)


def test_ep_for_a_probit_matches_the_moments_of_each_tilted_distribution():
    (_, nystrom), ones = selected(1e-9), np.ones(60)
    sign = np.where(np.log(X[:, 0]) + np.random.default_rng(4).normal(size=60) > 0, 1, -1)
    rows = LatentRows(
        np.where(sign > 0, [[0], [np.inf]], [[-np.inf], [0]]), ones, ones, np.arange(60)
    )
    cavities = Cavities.initial(rows, ErrorDensity.normal(), 0 * ones, 0.0)
    for _ in range(30):
        cavities, _ = propagate(
            cavities, nystrom, *cavities.pseudo_observations(cavities.fisher), None
        )

    # Sequential EP on the dense matrix: Rasmussen and Williams (2006), algorithm 3.5.
    covariance, precision, shift, mean, variance = dense(X, X), *np.zeros((4, 60))
    for row in np.tile(np.arange(60), 10):
        posterior = np.linalg.solve(np.eye(60) + covariance * precision, covariance)
        variance[row] = v = 1 / (1 / posterior[row, row] - precision[row])
        mean[row] = m = v * (posterior[row] @ shift / posterior[row, row] - shift[row])
        z = sign[row] * m / np.sqrt(1 + v)
        ratio = stats.norm.pdf(z) / stats.norm.cdf(z)
        tilted = v - v**2 * ratio * (z + ratio) / (1 + v)
        precision[row] = 1 / tilted - 1 / v
        shift[row] = (m + sign[row] * v * ratio / np.sqrt(1 + v)) / tilted - m / v
    # Ours floor the curvature of a surprising row, so they are close but not the same.
    assert_allclose((cavities.mean - mean) / np.sqrt(variance), 0, atol=0.05)
    assert_allclose(cavities.variance, variance, rtol=0.1)


def observed_at(x, rng):
    """Half as many rows again as inputs, and two candidate responses."""
    input_of = np.r_[np.arange(len(x)), np.arange(len(x) // 2)]
    values, noise = rng.normal(size=(len(input_of), 2)), rng.uniform(0.2, 1, len(input_of))
    return (
        PseudoObservations.of(values, noise, np.ones(len(noise)), input_of),
        values,
        noise,
        input_of,
    )


def test_the_evidence_is_a_dense_gps_up_to_a_constant():
    seen, values, noise, input_of = observed_at(X, np.random.default_rng(5))

    def excess(hyper):
        covariance = dense(X[input_of], X[input_of], hyper) + np.diag(noise * np.exp(hyper[-1]))
        expected = stats.multivariate_normal(cov=covariance).logpdf(values[:, 1])
        expected += stats.norm.logpdf(hyper, PRIOR.mean, PRIOR.precision**-0.5).sum()
        return (
            evidence_at(PRIOR, hyper, ENCODER.encode(X), seen, [(np.arange(60), 1)], 1).value
            - expected
        )

    assert excess(HYPER) == pytest.approx(excess(PRIOR.mean), abs=1e-6)


@pytest.mark.parametrize("size", [60, 660])
def test_the_evidence_gradient_matches_finite_differences(size):
    rng = np.random.default_rng(6)
    x = covariates(size, rng)
    inputs, seen = ENCODER.encode(x), observed_at(x, rng)[0]
    blocks = neighbourhoods(PRIOR.kernel(HYPER), inputs, rng)
    assert (len(blocks) > 1) == (size > 60)

    def at(hyper):
        return evidence_at(PRIOR, hyper, inputs, seen, blocks, 1)

    assert_allclose(
        at(HYPER).gradient, central_differences(lambda h: at(h).value, HYPER), atol=1e-4
    )
