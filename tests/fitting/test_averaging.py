"""Averages of models, and the default."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, special, stats

import credens as cr
from benchmarks.truths import LINE, distance
from credens.fitting import policy
from credens.fitting.policy import NEGLIGIBLE
from credens.fitting.stacking import best_mixture
from tests.support.helpers import FAITHFUL, quietly

X = np.random.default_rng(0).standard_t(6, 80)
T = np.linspace(-4, 4, 41)


def test_evidence_weights_are_posterior_probabilities():
    models, prior = [cr.Gaussian(), cr.Histogram(bins=4, concentration=4)], np.array([1, 4])
    fit = cr.density(X, model=cr.Average(models, prior=list(prior)))
    alone = [cr.density(X, model=model) for model in models]
    scores = np.log(prior / 5) + [one.log_evidence for one in alone]
    weights = special.softmax(scores)
    assert weights.min() > NEGLIGIBLE
    assert_allclose([member.weight for member in fit.members.values()], weights)
    assert fit.log_evidence == pytest.approx(special.logsumexp(scores))
    assert_allclose(fit.pdf(T), weights @ [one.pdf(T) for one in alone])
    assert_allclose(fit.cdf(T), weights @ [one.cdf(T) for one in alone])
    assert fit.to_datatree()["posterior"]["density"].shape[:2] == (1, 4000)
    with pytest.warns(cr.FitWarning, match="heaviest member"):
        fit.pymc_model()


def test_stacking_maximises_the_left_out_score():
    widths = (0.15, 1.0)
    fit = cr.density(X, model=cr.Average([cr.KDE(bandwidth=h) for h in widths]))
    narrow, wide = (
        (stats.norm.pdf(X[:, None], X, h) * (1 - np.eye(80))).sum(axis=1) for h in widths
    )
    best = optimize.minimize_scalar(
        lambda w: -np.log(w * narrow + (1 - w) * wide).sum(), bounds=(0, 1)
    )
    assert fit.members["KDE(bandwidth=0.15)"].weight == pytest.approx(best.x, abs=0.005)
    assert fit.log_evidence is None


def test_stacking_treats_weights_as_repeats():
    densities, counts = np.random.default_rng(0).random((3, 20)), np.arange(1, 21)
    repeated = best_mixture(np.repeat(densities, counts, axis=1), np.ones(210))
    assert_allclose(best_mixture(densities, counts), repeated)


@pytest.mark.slow
def test_the_method_applies_to_the_members_that_support_it():
    model = cr.Average([cr.PSpline(), cr.KDE()])
    members = cr.density(X, model=model, method=cr.Langevin(progressbar=False)).members
    assert members["PSpline"].fit.diagnose().r_hat < 1.01
    assert members["KDE"].fit.diagnose().r_hat is None
    with pytest.raises(ValueError, match="cannot be fitted by 'nuts'"):
        cr.density(X, model=cr.Average([cr.KDE()]), method="nuts")


@pytest.mark.parametrize(
    ("models", "options", "cause"),
    [
        ([], {}, "at least one"),
        ([cr.KDE(), cr.Bernoulli()], {}, "Bernoulli alone"),
        ([cr.Logspline()], {"weights": "evidence"}, "Logspline has no evidence"),
        ([cr.Gaussian()], {"prior": [1, 2]}, "one number for each"),
    ],
)
def test_bad_averages_are_refused(models, options, cause):
    with pytest.raises(ValueError, match=cause):
        cr.Average(models, **options)


def test_a_pooled_conditional_integrates_its_density():
    fit = quietly(FAITHFUL, model=cr.Average([cr.KDE(), cr.GaussianMixture()])).conditional(0)
    y = np.linspace(0, 70, 2000)
    assert fit.cdf(70, 3.2) == pytest.approx(np.trapezoid(fit.pdf(y, 3.2), y), abs=1e-4)


def test_reading_the_weights_draws_from_no_member(monkeypatch):
    fit = cr.density(FAITHFUL["waiting"], model=cr.Average([cr.LogPolynomial(), cr.PSpline()]))
    with monkeypatch.context() as patch:
        patch.delattr(policy, "draw_from")
        weight, unused = fit.members["LogPolynomial"]
    assert weight == 0
    alone = quietly(FAITHFUL["waiting"], model=cr.LogPolynomial())
    assert unused.cdf(70) == pytest.approx(alone.cdf(70), abs=1e-3)


@pytest.mark.parametrize("model", [cr.LogisticGP(), cr.GaussianMixture()])
def test_a_member_that_starts_from_its_bounded_twin_finds_what_it_would_alone(model):
    x = FAITHFUL["waiting"]
    average = cr.Average({"free": model, "bounded": cr.Bounded(model, (30, None))})
    member, alone = cr.density(x, model=average).members["free"], cr.density(x, model=model)
    assert member.weight > 0.25
    # Laplace's rules for integrating over hyperparameters differ by a few tenths of a nat.
    assert member.fit.log_evidence == pytest.approx(alone.log_evidence, abs=0.3)
    assert_allclose(member.fit.cdf([55, 67, 80]), alone.cdf([55, 67, 80]), atol=0.005)


@pytest.mark.slow
def test_the_default_seldom_shows_a_false_bump():
    samples = np.random.default_rng(0).normal(size=(300, 100))
    curves = (quietly(x).pdf(np.linspace(-4, 4, 400)) for x in samples)
    assert np.mean([len(signal.find_peaks(pdf)[0]) == 1 for pdf in curves]) >= 0.95


@pytest.mark.slow
def test_on_much_data_a_mixture_that_importance_sampling_fails_on_keeps_its_weight():
    truth = LINE["two gammas"]
    x = truth.sample(10**5, np.random.default_rng(0))
    fit = cr.density(x, bounds=truth.bounds)
    assert "mixture" in max(fit.parameters["weights"].items(), key=lambda item: item[1])[0]
    assert "SMC" in fit.diagnose().notes[0]
    assert distance(fit.pdf(x), truth.pdf(x)) < 0.01


def test_the_default_keeps_a_mixture_that_finds_a_needle():
    rng, n = np.random.default_rng(0), 1900
    x = np.where(rng.random(n) < 0.02, 0.5 + 1e-5 * rng.normal(size=n), rng.normal(size=n))
    height = np.mean(np.abs(x - 0.5) < 5e-5) * stats.norm.pdf(0, scale=1e-5)
    # The sd of 38 values is known to 12%.
    assert quietly(x).pdf(0.5) == pytest.approx(height, rel=0.5)


@pytest.mark.parametrize("n", [1900, 6000])
def test_merging_neighbours_loses_no_small_cluster(n):
    rng = np.random.default_rng(0)
    centres = rng.choice([0, 2, 4, 6, 1e3], n, p=[0.3, 0.3, 0.3, 0.005, 0.095])
    fit = quietly(centres + 0.1 * rng.normal(size=n), model=cr.GaussianMixture())
    assert_allclose(fit.parameters["means"].ravel(), [0, 2, 4, 6, 1e3], atol=0.1)


def test_a_twin_whose_cells_blur_the_data_does_not_mislead_the_free_mixture():
    rng, model = np.random.default_rng(0), cr.GaussianMixture()
    x = rng.choice([1, 1.01, 1.02, 5, 9], 600) + 5e-4 * rng.normal(size=600)
    fit = quietly(x, model=cr.Average({"free": model, "bounded": cr.Bounded(model, (0, None))}))
    assert_allclose(
        fit.members["free"].fit.parameters["means"].ravel(), [1, 1.01, 1.02, 5, 9], atol=1e-3
    )
