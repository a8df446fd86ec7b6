"""Kernels, priors, bases and the likelihood, each against an independent form."""

from functools import reduce

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.interpolate import BSpline
from scipy.special import softmax

import credens as cr
from credens.distributions.components import Components
from credens.models.grid.bases import MatrixBasis, TensorBasis, all_columns
from credens.models.grid.likelihood import Likelihood, RowLikelihood
from credens.models.logistic_gp.hsgp import SineBasis, Sines
from credens.models.logistic_gp.priors import SpectralPrior
from credens.models.mixture.density import MixtureDensity
from credens.models.mixture.em import EM, UnivariateEM
from credens.models.mixture.layout import Layout
from credens.models.mixture.nodes import Nodes
from credens.models.mixture.univariate import UnivariateDensity
from tests.support.helpers import GALAXY, bind, central_differences

SEEDS = st.integers(0, 2**31)


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        (cr.kernels.SquaredExponential, pm.gp.cov.ExpQuad, {}),
        (cr.kernels.Matern52, pm.gp.cov.Matern52, {}),
        (cr.kernels.Matern32, pm.gp.cov.Matern32, {}),
        (cr.kernels.Exponential, pm.gp.cov.Matern12, {}),
        (cr.kernels.RationalQuadratic, pm.gp.cov.RatQuad, {"alpha": 2.0}),
        (cr.kernels.RationalQuadratic, pm.gp.cov.RatQuad, {"alpha": 0.7}),
        (cr.kernels.RationalQuadratic, pm.gp.cov.RatQuad, {"alpha": 30.0}),
    ],
)
def test_kernels_and_spectra_match_pymc(ours, theirs, options, ndim):
    kernel, peer = ours(**options), theirs(ndim, ls=1.0, **options)
    x = np.random.default_rng(0).normal(size=(8, ndim))
    squared = ((x[:, None] - x[None]) ** 2).sum(axis=-1)
    assert_allclose(kernel._correlation(squared, np), peer(x).eval(mode="FAST_COMPILE"), atol=1e-5)
    if theirs is pm.gp.cov.Matern12:
        # PyMC has no spectrum for it. It is a multiple of the multivariate Cauchy density.
        expected = (2 * np.pi) ** ndim * stats.multivariate_t(np.zeros(ndim), df=1).pdf(x)
    else:
        expected = peer.power_spectral_density(x).eval(mode="FAST_COMPILE")
    assert_allclose(kernel._spectrum((x**2).sum(axis=1), ndim, np), expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("prior", "pdf"),
    [
        (cr.priors.HalfT(2.0, df=3), lambda v: 2 * stats.t(3, scale=2).pdf(v)),
        (cr.priors.LogNormal(-1, 0.5), stats.lognorm(0.5, scale=np.exp(-1)).pdf),
        (cr.priors.Gamma(2.0, 3.0), stats.gamma(2, scale=1 / 3).pdf),
    ],
)
def test_priors_match_scipy(prior, pdf):
    values = np.array([0.01, 0.7, 9.0])
    assert_allclose(np.exp(prior._log_density(np.log(values))), values * pdf(values))


@pytest.mark.parametrize(
    "make",
    [
        lambda: cr.priors.HalfT(-1),
        lambda: cr.priors.Gamma(1, np.nan),
        lambda: cr.kernels.Matern52(length_scale=0),
        lambda: cr.kernels.Matern52(magnitude="big"),
        lambda: cr.LogisticGP(kernel="gauss"),
        lambda: cr.Grid(2),
        lambda: cr.Laplace(draws=1.5),
        lambda: cr.NUTS(target_accept=1),
    ],
)
def test_bad_options_are_refused_at_once(make):
    with pytest.raises((ValueError, TypeError), match="must"):
        make()


def assert_same_basis(basis, matrix, rng):
    plain = MatrixBasis(matrix)
    cells, size = matrix.shape
    root = rng.normal(size=(size, size))
    for method, argument in [
        ("expand", rng.normal(size=(2, 3, size))),
        ("project", rng.normal(size=cells)),
        ("gram", rng.normal(size=cells)),
        ("cell_variance", root @ root.T),
    ]:
        assert_allclose(
            getattr(basis, method)(argument), getattr(plain, method)(argument), atol=1e-8
        )


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4)), min_size=2, max_size=4), SEEDS)
def test_a_tensor_basis_equals_the_kronecker_product(shapes, seed):
    rng = np.random.default_rng(seed)
    factors = [rng.normal(size=shape) for shape in shapes]
    columns = all_columns([size for _, size in shapes])
    chosen = rng.permutation(len(columns))[: max(1, len(columns) // 2)]
    assert_same_basis(
        TensorBasis(factors, columns[chosen]), reduce(np.kron, factors)[:, chosen], rng
    )


@given(st.integers(4, 30), st.integers(1, 9), st.floats(0.1, 1), SEEDS)
def test_the_cosine_transform_gives_the_gram_matrix(cells, padding, share, seed):
    rng, sines = np.random.default_rng(seed), Sines(cells, 0.1, padding)
    basis = SineBasis.of(rng.normal(size=(cells, 2)), sines, max(2, int(share * sines.length)))
    assert_same_basis(basis, basis.matrix, rng)


@given(SEEDS)
def test_the_likelihood_is_the_weighted_log_mass_of_sets(seed):
    rng = np.random.default_rng(seed)
    counts, weights, latent = rng.exponential(size=8), rng.exponential(size=2), rng.normal(size=8)
    sets = np.array([[0, 0.3, 1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 1, 0.5, 0, 0]])
    likelihood = Likelihood(counts, sets, weights, n_slices=2)
    masses = softmax(latent.reshape(2, 4), axis=1).ravel()
    value, gradient = likelihood.value_and_gradient(latent)
    assert value == pytest.approx(counts @ np.log(masses) + weights @ np.log(sets @ masses))
    assert_allclose(gradient, central_differences(likelihood.value, latent), atol=1e-7)
    hessian = central_differences(lambda f: likelihood.value_and_gradient(f)[1], latent)
    assert_allclose(
        [likelihood.information(latent).times(e) for e in np.eye(8)], -hessian, atol=1e-7
    )


@given(SEEDS, st.integers(1, 4), st.booleans())
def test_a_mixture_on_a_line_has_the_general_gradient_and_curvature(seed, components, cells):
    rng, layout = np.random.default_rng(seed), Layout(components, 1)
    nodes = Nodes(rng.normal(size=(12, 1)), rng.random((12, 1)) / 10, rng.normal(size=12))
    counts, sets = rng.poisson(3, 12).astype(float), rng.random((2, 12))
    likelihood = Likelihood(counts, sets, np.array([4.0, -2.0])) if cells else RowLikelihood(counts)
    line, general = (
        kind(layout, nodes, likelihood) for kind in (UnivariateDensity, MixtureDensity)
    )
    at = rng.normal(size=layout.size) / 2
    assert_allclose(
        np.hstack(line.value_and_gradient(at)), np.hstack(general.value_and_gradient(at))
    )
    assert_allclose(line.curvature(at), general.curvature(at), atol=1e-9)


@given(SEEDS, st.integers(1, 4))
def test_em_on_a_line_takes_the_general_steps(seed, components):
    rng, layout = np.random.default_rng(seed), Layout(components, 1)
    nodes = Nodes(rng.normal(size=(30, 1)), rng.random((30, 1)) / 10, np.zeros(30))
    weights, start = rng.uniform(1, 5, 30), rng.dirichlet(np.ones(components), 30).T
    line, general = (kind(nodes, weights, rng).fit(layout, start) for kind in (UnivariateEM, EM))
    assert_allclose(line, general, atol=1e-3)


@given(st.floats(-2.5, 1), st.floats(-1, 1), st.floats(-1, 1), st.booleans())
def test_a_basis_that_is_kept_is_as_good_as_a_new_one(log_scale, longer, larger, rough):
    kernel = cr.kernels.Matern52() if rough else cr.kernels.SquaredExponential()
    process = bind(cr.LogisticGP(kernel=kernel), GALAXY, cr.Grid(100)).prior.process
    first, second = np.array([[[0, log_scale]], [[larger / 2, log_scale + longer / 2]]])
    kept, new = (
        SpectralPrior.with_margin(process, first, 1000),
        SpectralPrior.covering(process, second, 1000),
    )
    if kept.is_adequate(second, 1000):
        exact = process.covariance(
            [value[0] for value in process.hyperparameters.values(second[0])], np
        )
        errors = []
        for prior in kept, new:
            sines, variances = prior.basis().matrix[:, 2:], prior.variances_at(second[0])[2:]
            errors.append(np.abs(sines * variances @ sines.T - exact).max() / exact.max())
        assert errors[0] < 1.5 * errors[1] + 1e-3


@given(SEEDS, st.integers(4, 30), st.sampled_from([2, 3]))
def test_the_splines_of_a_grid_are_scipys(seed, cells, degree):
    axis = bind(cr.LogPolynomial(), GALAXY, cr.Grid(cells + 4)).mesh.axes[0]
    coordinates = np.r_[0, 1, axis.cells, np.random.default_rng(seed).uniform(0, axis.cells, 20)]
    components = Components(axis, (1.0, 1.0))
    index, values = components._splines(coordinates, degree)
    theirs = BSpline.design_matrix(coordinates, components._knots(degree), degree).toarray()
    assert_allclose(values, np.take_along_axis(theirs, index, 1), atol=1e-14)
    assert_allclose(values.sum(axis=1), 1)
