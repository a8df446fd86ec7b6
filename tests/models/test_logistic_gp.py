from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

import credens as cr
from credens.data.observations import Observations
from credens.data.variable import Variable
from credens.distributions.masses import normalise
from credens.inference.evidence import maximise_evidence
from credens.models.hyperparameters import derivatives
from tests.support import dense_gp
from tests.support.helpers import FAITHFUL, GALAXY, bind, total_variation

CASES = dense_gp.GPSTUFF["fixed"]


@cache
def dense(name):
    case = CASES[name]
    prior = dense_gp.covariance(
        case["shape"], case["magnitude_squared"] ** 0.5, case["length_scales"]
    )
    return dense_gp.laplace(case["counts"], prior, case["n_slices"])


def target_for(case, model):
    """The case's counts on cells of unit size, where evidence needs no change of units."""
    shape, counts = case["shape"], np.array(case["counts"], dtype=float)
    centres = np.indices(shape).reshape(len(shape), -1).T + 0.5
    variables = tuple(Variable(f"x{a}") for a in range(len(shape)))
    given = int(case["n_slices"] > 1)
    observations = Observations(centres[counts > 0], counts[counts > 0], variables, given)
    grid = cr.Grid(tuple(shape), limits=[(0, cells) for cells in shape], spacing="even")
    return model.bind(observations, grid, np.random.default_rng(0))


def fixed(case, kind=cr.kernels.SquaredExponential):
    return kind(magnitude=case["magnitude_squared"] ** 0.5, length_scale=case["length_scales"])


def assert_matches(target, evidence, masses):
    found = maximise_evidence(target)
    slices = target.mesh.n_slices
    ours = normalise(found.target.basis.expand(found.mode.position), slices)
    assert found.mode.log_evidence == pytest.approx(evidence, abs=0.1)
    assert np.abs(ours - masses).sum() / (2 * slices) < 0.005


@pytest.mark.parametrize("name", CASES)
def test_the_dense_version_reproduces_gpstuff(name):
    assert dense(name)[0] == pytest.approx(CASES[name]["log_marginal_likelihood"], abs=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_the_fast_path_matches_the_dense_version(name):
    assert_matches(target_for(CASES[name], cr.LogisticGP(kernel=fixed(CASES[name]))), *dense(name))


@pytest.mark.parametrize("name", ["galaxy_100", "faithful_20x20", "faithful_conditional_20x20"])
def test_full_rank_reproduces_gpstuffs_evidence_and_gradient(name):
    case = CASES[name]
    exact = target_for(case, cr.LogisticGP(kernel=fixed(case), basis="full"))
    mode = maximise_evidence(exact).mode
    assert mode.log_evidence == pytest.approx(case["log_marginal_likelihood"], abs=1e-3)

    free = target_for(case, cr.LogisticGP(basis="full"))
    hyper = np.log([case["magnitude_squared"] ** 0.5, *case["length_scales"]])
    gradient = free.evidence_gradient(hyper, mode)
    gradient -= derivatives(free.prior.hyperparameters.log_prior, hyper)
    gradient[0] /= 2
    assert_allclose(gradient, case["gradient"], atol=2e-3)


@pytest.mark.parametrize("name", ["galaxy_400", "faithful_20x20"])
@pytest.mark.parametrize(
    ("kind", "correlation"),
    [
        (cr.kernels.Matern52, lambda r: (1 + 5**0.5 * r + 5 * r**2 / 3) * np.exp(-(5**0.5) * r)),
        (cr.kernels.Matern32, lambda r: (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)),
        (cr.kernels.Exponential, lambda r: np.exp(-r)),
        (cr.kernels.RationalQuadratic, lambda r: (1 + r**2 / 4) ** -2),
    ],
)
def test_other_kernels_match_the_dense_version(name, kind, correlation):
    case = CASES[name]
    magnitude = case["magnitude_squared"] ** 0.5
    prior = dense_gp.covariance(case["shape"], magnitude, case["length_scales"], correlation)
    target = target_for(case, cr.LogisticGP(kernel=fixed(case, kind)))
    assert_matches(target, *dense_gp.laplace(case["counts"], prior))


@pytest.mark.parametrize("length_scale", [0.03, 1.0, 8.0])
def test_the_basis_follows_the_length_scale(length_scale):
    case = {**CASES["galaxy_400"], "length_scales": [length_scale]}
    prior = dense_gp.covariance(case["shape"], 2.0, [length_scale])
    target = target_for(case, cr.LogisticGP(kernel=fixed(case)))
    assert_matches(target, *dense_gp.laplace(case["counts"], prior))


def test_the_galaxy_density_is_close_to_gpstuffs():
    reference = dense_gp.GPSTUFF["galaxy_default"]
    t = np.linspace(*reference["outer_centres"], 400)
    fit = cr.density(GALAXY, model=cr.LogisticGP(), grid=cr.Grid(400, spacing="even"))
    assert total_variation(fit, lambda _: np.array(reference["mean_density"]), t) < 0.03
    assert fit.diagnose().ess >= 1000


@pytest.mark.slow
def test_laplace_agrees_with_nuts_on_the_galaxy_data():
    options = {"model": cr.LogisticGP(), "grid": cr.Grid(400, spacing="even")}
    sampled = cr.density(GALAXY, method=cr.NUTS(progressbar=False), **options)
    assert sampled.diagnose().r_hat <= 1.01
    assert sampled.diagnose().divergences == 0
    assert sampled.to_datatree()["sample_stats"]["diverging"].shape[0] == 4
    t = np.linspace(5000, 38000, 2000)
    for method in ("laplace", cr.Laplace(hyperparameters="ccd")):
        assert total_variation(cr.density(GALAXY, method=method, **options), sampled, t) < 0.03


def test_evidence_is_in_the_datas_units_whatever_the_grid():
    model = cr.LogisticGP()
    coarse, fine = (cr.density(GALAXY, model=model, grid=cr.Grid(m)) for m in (300, 1200))
    # Counting in the coarser cells moves it by about 0.3, and the rest is Monte Carlo error.
    error = np.hypot(coarse.log_evidence_error, fine.log_evidence_error)
    assert coarse.log_evidence == pytest.approx(fine.log_evidence, abs=0.4 + 3 * error)
    rescaled = cr.density(GALAXY / 1000, model=model, grid=cr.Grid(300))
    assert rescaled.log_evidence == pytest.approx(coarse.log_evidence + 82 * np.log(1000))


def test_the_second_start_finds_a_short_length_scale():
    rng = np.random.default_rng(0)
    comb = rng.integers(8, size=500) + rng.normal(0, 0.2, 500)
    fit = cr.density(comb, model=cr.LogisticGP())
    assert np.median(fit.functional("n_modes")) == 8


def test_sums_name_each_terms_hyperparameters_and_numbers_fix_them():
    kernel = cr.kernels.SquaredExponential(magnitude=3) + cr.kernels.Matern52(length_scale=(1, 2))
    fit = cr.density(FAITHFUL, model=cr.LogisticGP(kernel=kernel), grid=cr.Grid(16))
    assert fit.parameters["magnitude_0"] == 3
    assert fit.parameters["length_scale_1_waiting"] == 2
    free = {"length_scale_0_eruptions", "length_scale_0_waiting", "magnitude_1"}
    assert {v.name for v in fit.pymc_model().free_RVs} == free | {"scaled_coefficients"}


def test_rejection_leaves_only_falling_tails():
    x = np.random.default_rng(1).standard_t(3, 40)
    model = cr.LogisticGP(polynomial=False)
    ends = bind(model, x).mesh.axes[0].centres[[0, 1, -2, -1]]
    for reject in (False, True):
        fit = cr.density(x, model=model, method=cr.Laplace(reject_rising_tails=reject))
        first, second, penultimate, last = fit.pdf_draws(ends).T
        assert ((first <= 1.001 * second) & (last <= 1.001 * penultimate)).all() == reject


def test_sizes_beyond_memory_are_refused():
    with pytest.raises(ValueError, match='Use basis="auto"'):
        cr.density(FAITHFUL, model=cr.LogisticGP(basis="full"), grid=cr.Grid(100))
    with pytest.raises(ValueError, match=r"cr.Grid\(512\) would fit"):
        cr.density(FAITHFUL, model=cr.LogisticGP(), grid=cr.Grid(100_000))
