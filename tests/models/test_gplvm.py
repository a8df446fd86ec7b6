"""The GP-LVM's objectives against SciPy, PyMC, Monte Carlo and finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import credens as cr
from credens.models.gplvm.checking import read_table
from credens.models.gplvm.collapsed import inducing_bound, inducing_mapping
from credens.models.gplvm.declaration import declare
from credens.models.gplvm.exact import exact_likelihood, exact_mapping, left_out_likelihoods
from credens.models.gplvm.ivm import fit_ivm, select, site_likelihood
from credens.models.gplvm.state import LatentState
from credens.models.gplvm.variational import VariationalBound
from tests.support.helpers import central_differences

K = cr.kernels
KERNELS = ["rbf", "linear", "mlp", "rbf+linear", K.Matern32(length_scale=(0.8, cr.priors.HalfT(1)))]


def case(kernel, missing=0.2, likelihood="gaussian", ard=False):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(12, 4))
    rows = np.where(
        rng.random(rows.shape) < missing, np.nan, rows if likelihood == "gaussian" else rows > 0
    )
    problem = cr.GPLVM(kernel=kernel, likelihood=likelihood, ard=ard).bind(read_table(rows), 2)
    start = problem.covariance.hyperparameters.starts[0]
    return (
        problem,
        start + rng.normal(0, 0.3, len(start)),
        rng.normal(size=(12, 2)),
        rng.normal(size=(5, 2)),
    )


def assert_gradients(problem, objective, hyper, *arrays):
    _, *gradients, by_values = objective(problem.covariance.at(hyper), *arrays)
    ends = np.cumsum([array.size for array in arrays])

    def value(flat):
        *parts, free = np.split(flat, ends)
        return objective(problem.covariance.at(free), *(part.reshape(-1, 2) for part in parts))[0]

    expected = central_differences(value, np.concatenate([*map(np.ravel, arrays), hyper]), 1e-4)
    found = np.concatenate([*map(np.ravel, gradients), problem.covariance.free(by_values)])
    assert_allclose(found, expected, rtol=1e-4, atol=2e-3)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("kernel", KERNELS)
def test_the_exact_likelihood_and_its_bound(kernel, missing):
    problem, hyper, latent, inducing = case(kernel, missing)
    at = problem.covariance.at(hyper)
    matrix = at.between(latent, latent) + at.noise * np.eye(12)
    columns = zip(problem.values.T, problem.seen.T, strict=True)
    expected = sum(
        stats.multivariate_normal(cov=matrix[seen][:, seen]).logpdf(y[seen]) for y, seen in columns
    )
    assert exact_likelihood(problem, at, latent)[0] == pytest.approx(expected)
    assert inducing_bound(problem, at, latent, latent)[0] == pytest.approx(expected, abs=0.02)
    assert inducing_bound(problem, at, latent, inducing)[0] < expected + 1e-3
    assert_gradients(problem, lambda *a: exact_likelihood(problem, *a), hyper, latent)
    assert_gradients(problem, lambda *a: inducing_bound(problem, *a), hyper, latent, inducing)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_a_row_left_out_has_the_likelihood_that_it_adds(missing):
    problem, hyper, latent, _ = case("rbf", missing)
    at = problem.covariance.at(hyper)
    others = [np.delete(np.arange(12), row) for row in range(12)]
    without = [exact_likelihood(problem.take(rows), at, latent[rows])[0] for rows in others]
    found = left_out_likelihoods(problem, exact_mapping(problem, at, latent))
    assert_allclose(found, exact_likelihood(problem, at, latent)[0] - np.array(without))


@pytest.mark.parametrize(("kernel", "missing"), [("mlp+rbf", 0), ("linear+bias", 0.2)])
def test_pymc_declares_the_same_log_density_and_gradient(kernel, missing):
    problem, hyper, latent, _ = case(kernel, missing, ard=True)
    prior, model = problem.covariance.hyperparameters, declare(problem)
    point = {f"{member.name}_log__": h for member, h in zip(prior.free, hyper, strict=True)}
    outputs = [model.logp(), model.dlogp([model["latent"]])]
    value, gradient = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")(
        point | {"latent": latent}
    )
    ours, by_latent, _ = exact_likelihood(problem, problem.covariance.at(hyper), latent)
    assert value == pytest.approx(ours + prior.log_prior(hyper) + stats.norm.logpdf(latent).sum())
    assert_allclose(gradient, (by_latent - latent).ravel(), atol=1e-8)


def test_both_mappings_are_gaussian_process_regression():
    problem, hyper, latent, new = case("rbf")
    at, seen = problem.covariance.at(hyper), problem.seen[:, 1]
    cross = at.between(new, latent[seen])
    gain = cross @ np.linalg.inv(
        at.between(latent[seen], latent[seen]) + at.noise * np.eye(seen.sum())
    )
    for mapping in (
        exact_mapping(problem, at, latent),
        inducing_mapping(problem, at, latent, latent),
    ):
        mean, variance = mapping.predict(new)
        assert_allclose(mean[:, 1], gain @ problem.values[seen, 1], atol=1e-3)
        assert_allclose(
            variance[:, 1], at.diagonal(new) + at.noise - np.vecdot(gain, cross), atol=1e-3
        )


@pytest.mark.parametrize("kernel", ["rbf", "linear+bias"])
def test_the_variational_bound(kernel):
    problem, hyper, latent, inducing = case(kernel, ard=True)
    at, variances = (
        problem.covariance.at(hyper),
        np.random.default_rng(1).uniform(0.05, 0.5, (12, 2)),
    )
    certain = VariationalBound(problem, at, latent, 1e-14 * variances, inducing).bound.value
    assert certain == pytest.approx(inducing_bound(problem, at, latent, inducing)[0], abs=1e-4)
    bound = VariationalBound(problem, at, latent, variances, inducing)
    draws = latent + np.sqrt(variances) * np.random.default_rng(2).normal(size=(20_000, 12, 2))
    units = (
        at.between(draws[:, problem.seen[:, 0]].reshape(-1, 2), inducing) - at.offset
    ) / bound.variance
    assert_allclose(bound.stats.psi2[0], units.T @ units / 20_000, rtol=0.03, atol=0.02)

    def objective(*arguments):
        found = VariationalBound(problem, *arguments)
        return found.bound.value, *found.gradients()

    assert_gradients(problem, objective, hyper, latent, variances, inducing)


def test_the_ivm_takes_the_most_uncertain_row_and_gaussian_sites_are_the_values():
    problem, hyper, latent, _ = case("mlp", missing=0)
    at = problem.covariance.at(hyper)
    active = select(problem, at, latent, 6)
    for k in range(1, 6):
        mapping = exact_mapping(problem.take(active.rows[:k]), at, latent[active.rows[:k]])
        variances = mapping.predict(latent)[1][:, 0]
        variances[active.rows[:k]] = 0
        assert variances.argmax() == active.rows[k]
    assert_allclose(active.means, problem.values[active.rows, :1])
    assert_allclose(active.precisions, 1 / at.noise)


def test_a_probit_site_matches_the_tilted_moments():
    problem, hyper, latent, _ = case("rbf", missing=0, likelihood="bernoulli")
    at = problem.covariance.at(hyper)
    active, variance = select(problem, at, latent, 5), at.diagonal(latent)[0]
    tilted = stats.skewnorm(problem.values[active.rows[0], 0] * variance**0.5, scale=variance**0.5)
    precision = 1 / variance + active.precisions[0, 0]
    assert_allclose(
        [active.means[0, 0] * active.precisions[0, 0] / precision, 1 / precision], tilted.stats()
    )
    assert_gradients(problem, lambda *a: site_likelihood(active, *a), hyper, latent[active.rows])


def test_the_ivm_moves_points_even_if_every_row_could_be_active():
    rng, t = np.random.default_rng(0), np.linspace(-1.7, 1.7, 60)[:, None]
    problem = cr.GPLVM().bind(
        read_table(np.hstack([t, np.sin(t), np.cos(t)]) + rng.normal(0, 0.02, (60, 3))), 1
    )
    rough = t + rng.normal(0, 0.2, t.shape)
    start = LatentState(rough, problem.covariance.hyperparameters.starts[0], rough)
    found = fit_ivm(problem, start, lambda _: None).state.latent
    # Relative to their spread, since points that merely shrank would be smooth too.
    before, after = (np.diff(points[:, 0]).std() / points.std() for points in (rough, found))
    assert after < before / 3


def test_points_that_all_coincide_place_new_ones_at_the_origin():
    with pytest.warns(cr.FitWarning, match="fills only 0 dimensions"):
        embedding = cr.embed(np.zeros((5, 5)), input="distance")
    assert_allclose(embedding.transform(np.ones((1, 5))), 0)
