"""`cr.embed`, as a user meets it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, special, stats
from scipy.spatial import KDTree, distance, procrustes
from sklearn.datasets import make_swiss_roll
from sklearn.decomposition import PCA, KernelPCA
from sklearn.manifold import ClassicalMDS
from sklearn.metrics.pairwise import rbf_kernel

import credens as cr
from credens.models.gplvm.sampling import aligned

RNG = np.random.default_rng(0)
T = np.linspace(0, 3 * np.pi, 120)
CLEAN = np.column_stack([np.cos(T), np.sin(T), T / 3, np.cos(T / 2)])
HELIX = CLEAN + RNG.normal(0, 0.03, CLEAN.shape)
LINEAR = cr.GPLVM(kernel="linear")
HELD = np.arange(5, 120, 12)
FLAT = RNG.normal(size=(80, 2)) * [3, 1.5] @ RNG.normal(size=(2, 6)) + RNG.normal(0, 0.3, (80, 6))


@pytest.fixture(scope="module")
def curve():
    return cr.embed(np.delete(HELIX, HELD, axis=0), 1)


def order(latent, truth):
    return abs(stats.spearmanr(latent[:, 0], truth).statistic)


@pytest.mark.parametrize("kernel", ["rbf", "mlp"])
@pytest.mark.parametrize("method", ["exact", "inducing", "ivm"])
def test_each_method_unwinds_the_helix_and_imputes_its_missing_values(method, kernel):
    incomplete = np.where(np.random.default_rng(1).random(HELIX.shape) < 0.1, np.nan, HELIX)
    incomplete[7] = np.nan
    with pytest.warns(cr.FitWarning, match="1 rows have no values"):
        fit = cr.embed(incomplete, 1, model=cr.GPLVM(kernel=kernel), method=method, n_inducing=25)
    assert (fit.latent[7], fit.latent_sd[7]) == (0, 1)
    assert order(fit.latent, T) > 0.95
    assert np.median(np.abs(fit.impute(incomplete) - CLEAN)[np.isnan(incomplete)]) < 0.05


def test_new_rows_are_placed_without_changing_the_fit(curve):
    before = curve.latent.copy()
    placed = curve.transform(HELIX[HELD])
    assert_allclose(curve.inverse_transform(placed), CLEAN[HELD], atol=0.1)
    assert_allclose(curve.inverse_transform_sd(placed), 0.03, rtol=0.35)
    assert curve.inverse_transform_sd([[30.0]]).min() > 0.5
    assert_array_equal(curve.latent, before)
    frame = pd.DataFrame(HELIX[HELD], columns=["y0", "y1", "y2", "y3"]).iloc[:, ::-1]
    assert_array_equal(curve.transform(frame), placed)


def test_placing_and_integrating_match_a_fine_grid(curve):
    rows = np.vstack([HELIX[HELD], [1, 0, np.nan, np.nan], [np.nan, 0.3, np.nan, np.nan]])
    grid = np.linspace(-6, 6, 60_001)[:, None]
    mean, sd = curve.inverse_transform(grid), curve.inverse_transform_sd(grid)
    joint = np.nansum(stats.norm.logpdf(rows[:, None], mean, sd), axis=-1) + stats.norm.logpdf(
        grid.T
    )
    assert_allclose(curve.transform(rows), grid[joint.argmax(axis=1)], atol=0.005)
    assert_allclose(curve.logpdf(rows), special.logsumexp(joint, axis=1) + np.log(2e-4), atol=0.05)
    assert_allclose(
        curve.impute(rows)[-2:, 2], (special.softmax(joint, axis=1) @ mean)[-2:, 2], atol=0.03
    )


def test_the_linear_kernel_is_probabilistic_pca():
    model, pca = cr.GPLVM(kernel="linear"), PCA(2).fit(FLAT)
    closed, optimised = (
        cr.embed(FLAT, model=model, method=m, init="spectral") for m in ("auto", "exact")
    )
    assert closed.method == "eigen"
    assert linalg.subspace_angles(closed.latent, pca.transform(FLAT)).max() < 1e-8
    assert procrustes(closed.latent, optimised.latent)[2] < 1e-3
    assert optimised.parameters["noise"] == pytest.approx(closed.parameters["noise"], rel=0.01)
    assert_allclose(
        closed.inverse_transform(closed.latent),
        pca.inverse_transform(pca.transform(FLAT)),
        atol=0.02,
    )


def test_similarities_give_kernel_pca_and_distances_classical_scaling():
    matrix, distances = rbf_kernel(FLAT, gamma=0.02), distance.cdist(FLAT, FLAT, "cityblock")
    for given, kind, peer in [
        (matrix, "similarity", KernelPCA(2, kernel="precomputed")),
        (distances, "distance", ClassicalMDS(2, metric="precomputed")),
    ]:
        fit = cr.embed(given, input=kind)
        shrinkage = np.sqrt(1 - fit.parameters["noise"] ** 2 / fit.parameters["eigenvalues"])
        assert_allclose(
            np.abs(fit.latent), np.abs(peer.fit_transform(given)) * shrinkage, atol=1e-8
        )
        assert_allclose(fit.transform(given[:5]), fit.latent[:5], atol=1e-8)
    with pytest.raises(ValueError, match="no map back"):
        fit.inverse_transform(fit.latent)


@pytest.mark.parametrize(("kernel", "data", "needed"), [("rbf", HELIX, 1), ("linear", FLAT, 2)])
def test_the_variational_method_switches_dimensions_off(kernel, data, needed):
    fit = cr.embed(data, 3, model=cr.GPLVM(kernel=kernel), method="variational", n_inducing=20)
    sd = np.sort(fit.latent_sd.mean(axis=0))
    assert sd[needed - 1] < 0.2
    assert sd[-1] > 0.7


def test_binary_data_get_probabilities():
    rng = np.random.default_rng(1)
    probabilities = special.ndtr(
        2.5 * np.sin(np.outer(T / 3, rng.uniform(0.5, 1.5, 20)) + np.arange(20))
    )
    fit = cr.embed(
        rng.random(probabilities.shape) < probabilities,
        1,
        model=cr.GPLVM(likelihood="bernoulli"),
        n_inducing=40,
    )
    assert np.abs(fit.inverse_transform(fit.latent) - probabilities).mean() < 0.1
    rows = np.full((4, 20), np.nan)
    rows[:, :2] = [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert np.exp(fit.logpdf(rows)).sum() == pytest.approx(1, abs=0.01)


def test_ill_conditioning_gives_a_fit_and_names_the_dominant_column():
    data = pd.DataFrame(np.vstack([HELIX, HELIX[:30]])).assign(
        constant=2.0, huge=lambda d: d[0] * 1e6
    )
    for method in "exact", "inducing", "ivm", "variational":
        with pytest.warns(cr.FitWarning, match="column huge|noise has shrunk") as caught:
            latent = cr.embed(data, method=method, n_inducing=15).latent
        assert "column huge" in str(caught[0].message)
        assert len(caught) == 2 or method != "exact"
        assert np.isfinite(latent).all()
        assert max(order(latent[:, [k]], data["huge"]) for k in (0, 1)) > 0.95


def test_the_default_start_unrolls_the_swiss_roll():
    points, along = make_swiss_roll(800, random_state=0)
    design = np.column_stack([cr.embed(points).latent, np.ones(800)])
    for truth in along**2, points[:, 1]:
        assert order(design @ np.linalg.lstsq(design, truth[:, None])[0], truth) > 0.9


def test_an_unfinished_optimisation_warns(monkeypatch):
    from credens.models.gplvm import optimisation

    monkeypatch.setitem(optimisation.fit_points.__kwdefaults__, "iterations", 2)
    with pytest.warns(cr.FitWarning, match="still improving"):
        cr.embed(HELIX)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (HELIX > 0, {"model": cr.GPLVM(likelihood="bernoulli"), "method": "exact"}, 'Use "ivm"'),
        (HELIX, {"model": cr.GPLVM(likelihood="bernoulli")}, "zeros and ones"),
        (HELIX, {"model": cr.GPLVM(kernel="mlp"), "method": "variational"}, 'Use "inducing"'),
        (np.tile(HELIX, (100, 1)), {"method": "exact"}, 'too many.*method="inducing"'),
        (HELIX, {"init": np.zeros((3, 2))}, r"shape \(120, 2\)"),
        (HELIX, {"input": "distance"}, "must be square"),
        (HELIX * [1, 1, np.nan, 1], {}, "y2 has no values"),
        (HELIX + np.inf, {}, "infinite"),
        (HELIX[:3], {}, "too few"),
        (HELIX * 0, {}, "All rows are equal"),
    ],
)
def test_refusals(data, options, cause):
    with pytest.raises(ValueError, match=cause):
        cr.embed(data, **options)


def test_the_plot_shows_the_points_by_label_over_the_precision():
    fit, labels = cr.embed(HELIX), np.where(T < 4, "early", "late")
    ax = fit.plot(labels)
    assert_array_equal(ax.collections[1].get_offsets(), fit.latent[T >= 4])
    assert len(ax.images) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::credens.FitWarning")
@pytest.mark.parametrize("likelihood", ["gaussian", "bernoulli"])
def test_nuts_draws_are_aligned_and_diagnosed_on_what_is_identified(likelihood):
    rows = np.random.default_rng(0).normal(size=(20, 2)) @ np.random.default_rng(1).normal(
        size=(2, 12)
    )
    noisy = rows + np.random.default_rng(2).normal(0, 0.4, rows.shape)
    model = cr.GPLVM(kernel="linear", likelihood=likelihood)
    method = cr.NUTS(draws=600, tune=500, chains=2, target_accept=0.9, progressbar=False)
    fit = cr.embed(noisy if likelihood == "gaussian" else noisy > 0, model=model, method=method)
    assert fit.diagnose().r_hat < 1.1
    assert fit.latent_sd.mean() < 0.6
    # Signs keep each row's direction, and lose most of its length.
    assert procrustes(fit.latent, linalg.orth(rows))[2] < (0.3 if likelihood == "gaussian" else 0.4)
    assert fit.to_datatree()["posterior"]["latent"].shape == (2, 600, 20, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("oil_100", 4), ("oil_train", 4), ("usps_0to4", 80)])
def test_nearest_neighbour_errors_on_the_papers_data(name, most):
    data = cr.datasets.load(name)
    labels, latent = data.pop("label").to_numpy(), cr.embed(data).latent
    assert (labels[KDTree(latent).query(latent, 2)[1][:, 1]] != labels).sum() <= most


def test_mostly_missing_rows_in_many_components_match_the_closed_form():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(420, 15)) @ rng.normal(size=(15, 45)) + rng.normal(0, 0.1, (420, 45))
    fit, new = cr.embed(rows[:400], 15, model=cr.GPLVM(kernel="linear")), rows[400:].copy()
    new[:, 8:] = np.nan
    mean = fit.inverse_transform(np.zeros(15))
    loadings = fit.inverse_transform(np.eye(15)) - mean
    covariance = loadings.T @ loadings + fit.parameters["noise"] ** 2 * np.eye(45)
    seen = stats.multivariate_normal(mean[:8], covariance[:8, :8])
    expected = mean[8:] + (new - mean)[:, :8] @ linalg.solve(covariance[:8, :8], covariance[:8, 8:])
    assert np.abs(fit.logpdf(new) - seen.logpdf(new[:, :8])).mean() < 0.15
    assert np.sqrt(np.mean((fit.impute(new)[:, 8:] - expected) ** 2)) < 0.5


def test_labelled_rows_are_matched_by_name():
    frame = pd.DataFrame(FLAT, columns=list("abcdef"))
    fit, turned = cr.embed(frame, method="eigen", model=LINEAR), frame.iloc[:1, ::-1]
    for rows in turned, [turned.iloc[0]], xr.DataArray(turned):
        assert_allclose(fit.transform(rows), fit.transform(FLAT[:1]))
    assert_allclose(fit.impute(turned.assign(f=np.nan))[:, 1:], turned.iloc[:, 1:])
    table = pd.DataFrame(distance.cdist(FLAT[:6], FLAT[:6]), columns=frame.columns)
    scaling = cr.embed(table, input="distance")
    assert_allclose(scaling.transform(table.iloc[:, ::-1]), scaling.latent, atol=1e-9)
    with pytest.raises(ValueError, match="negative"):
        scaling.transform(-table)


def test_a_huge_constant_column_changes_nothing():
    fits = [cr.embed(np.c_[FLAT, np.full(80, c)], model=LINEAR) for c in (0, 6.02214076e23)]
    assert_allclose(fits[0].latent, fits[1].latent)


def test_two_dominant_columns_and_collapsed_noise_are_reported():
    with pytest.warns(cr.FitWarning, match="y[01], with y[01],"):
        cr.embed(FLAT * [1e3, 1e3, 1, 1, 1, 1], model=LINEAR)
    with pytest.warns(cr.FitWarning, match="shrunk to nothing"):
        cr.embed(np.vstack([HELIX[::3]] * 2))


def test_separate_length_scales_allow_reflections_only():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(30, 3))
    draws = points + rng.normal(0, 0.1, (20, 30, 3))
    reflected = draws * rng.choice([-1, 1], (20, 1, 3))
    # The noise leaves each draw a little turned, so any rotation would show too.
    assert_allclose(aligned(reflected, points, rotate=False), draws)


def test_one_length_scale_allows_rotations():
    points = np.random.default_rng(0).normal(size=(30, 3))
    turned = points @ stats.ortho_group.rvs(3, size=20, random_state=0)
    assert_allclose(aligned(turned, points), [points] * 20)
