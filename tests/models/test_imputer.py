"""Geweke's (2004) joint-distribution test of the imputer's Gibbs sampler.

The marginal-conditional simulator draws parameters from the prior, and then data. The
successive-conditional simulator alternates the sampler with fresh data. If every update is right,
both have the same distribution. Here many short chains start from the first simulator, so their
ends are independent, and Monte Carlo errors need no estimate of autocorrelation.

With p scores and n rows, the updates imply this prior, where ν = 2 + SHRINKAGE p² / n:

    scales ~ ν χ²(1)        precision ~ Wishart(p + ν − 1, diag(scales)⁻¹)
    spectrum ~ 2 / χ²(2)    between ~ Wishart(p + 1, precision / SIGNAL_TO_NOISE)
    coefficients ~ N(0, spectrum × between⁻¹), proportions ~ Dirichlet(1), df uniform on its grid

The jitter multiplies that density by exp(−n JITTER tr(precision) / 2). The level's prior is flat,
so every statistic is unchanged when the level and the data move together.
"""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from credens.core import one_thread
from credens.models.imputer import gibbs
from credens.models.imputer.rows import MapDraw, Rows
from credens.models.imputer.scores import MultinomialProbit, Tobit
from credens.transforms import Affine

NUMBER = Tobit(-np.inf, np.inf, (np.nan, np.nan), Affine(0.0, 1.0), 1.0, (-np.inf, np.inf))
# Few rows, so that the prior matters and the chains forget their starts quickly.
MISSING = np.array([[0, 0], [0, 0], [0, 0], [1, 0], [0, 1]], dtype=bool)
N, P = MISSING.shape
NU = 2 + gibbs.SHRINKAGE * P**2 / N
CHAINS, SWEEPS = 2000, 3
# In Monte Carlo standard errors. A right sampler exceeds it once in 16,000 statistics.
LIMIT = 4.0


@pytest.fixture(autouse=True)
def _small_matrices_need_one_thread():
    with one_thread():
        yield


def discrepancies(marginal, successive):
    """Each statistic's mean difference between the two simulators, in standard errors."""
    differences = {name: successive[name] - marginal[name] for name in marginal}
    return {name: d.mean() / stats.sem(d) for name, d in differences.items() if d.any()}


def failures(z):
    return {name: round(value, 1) for name, value in z.items() if not abs(value) < LIMIT}


def normal(precision, count, rng):
    return rng.standard_normal((count, len(precision))) @ np.linalg.inv(
        np.linalg.cholesky(precision)
    )


def wishart(df, scale, rng):
    return stats.wishart.rvs(df, scale, random_state=rng)


def draw_latents(draw, count, rng):
    nodes = rng.choice(len(draw.means), count, p=np.exp(draw.log_proportions))
    return nodes, rng.chisquare(draw.df, count) / draw.df


def draw_scores(draw, nodes, weights, rng):
    return draw.means[nodes] + normal(draw.precision, len(nodes), rng) / np.sqrt(weights)[:, None]


def draw_prior(sampler, rng):
    while True:
        scales = NU * rng.chisquare(1, P)
        precision = wishart(P + NU - 1, np.diag(1 / scales), rng)
        if rng.exponential() > N * gibbs.JITTER * np.trace(precision) / 2:
            break
    count, size = sampler.basis.shape
    sampler.scales, sampler.spectrum = scales, 2 / rng.chisquare(2, size)
    sampler.between = wishart(P + 1, precision / gibbs.SIGNAL_TO_NOISE, rng)
    means = sampler.basis * np.sqrt(sampler.spectrum) @ normal(sampler.between, size, rng)
    proportions = rng.dirichlet(np.ones(count))
    sampler.map = MapDraw(means, np.log(proportions), precision, rng.choice(sampler.degrees))


def draw_rows(sampler, rng):
    rows = sampler.rows
    rows.nodes, rows.weights = draw_latents(sampler.map, N, rng)
    rows.scores = draw_scores(sampler.map, rows.nodes, rows.weights, rng)


def statistics(sampler, true_nodes):
    """Mostly logarithms, since the prior's tails are too heavy for moments."""
    draw, rows, precision = sampler.map, sampler.rows, sampler.map.precision
    errors = rows.scores - draw.means[rows.nodes]
    squares = rows.weights[:, None] * errors**2 * np.diag(precision)
    total = rows.weights[:3] @ errors[:3]
    found = {
        "precision": np.log(np.diag(precision)).sum(),
        "correlation": precision[0, 1] ** 2 / np.diag(precision).prod(),
        "scales": np.log(sampler.scales).sum(),
        "scales by precision": np.sum(np.log(sampler.scales * np.diag(precision)) ** 2),
        "level": np.log(total @ precision @ total / rows.weights[:3].sum()),
        "known errors": np.log1p(squares[~MISSING]).mean(),
        "missing errors": np.log1p(squares[MISSING]).mean(),
        "weights": np.log(rows.weights).mean(),
        "df": np.log(draw.df),
        "weights by df": np.log(draw.df * np.mean((rows.weights - 1) ** 2)) ** 2,
    }
    if not sampler.spectrum.size:
        return found
    ratio = np.linalg.slogdet(sampler.between * gibbs.SIGNAL_TO_NOISE)[1]
    ratio -= np.linalg.slogdet(precision)[1]
    centred = draw.means - draw.means.mean(axis=0)
    return found | {
        "spectrum": np.log(sampler.spectrum).sum(),
        "between": ratio,
        "between, squared": ratio**2,
        "signal": np.log(np.vdot(centred @ precision, centred)),
        "signal by its prior": np.log(
            np.vdot(centred @ sampler.between, centred) / sampler.spectrum.sum()
        ),
        "proportions": draw.log_proportions[true_nodes].mean(),
    }


@cache
def geweke(components=0, heavy=False, fixed_precision=False):
    rng = np.random.default_rng(0)
    rows = Rows(np.where(MISSING, np.nan, rng.normal(size=(N, P))), [NUMBER] * P)
    sampler = gibbs.GibbsSampler(rows, components, heavy, rng)
    if fixed_precision:
        sampler._precision = lambda means: sampler.map.precision
    marginal, successive = [], []
    for _ in range(CHAINS):
        draw_prior(sampler, rng)
        draw_rows(sampler, rng)
        marginal.append(statistics(sampler, rows.nodes))
        for _ in range(SWEEPS):
            draw_rows(sampler, rng)
            true_nodes = rows.nodes.copy()
            sampler.sweep()
        successive.append(statistics(sampler, true_nodes))
    return discrepancies(pd.DataFrame(marginal), pd.DataFrame(successive))


@pytest.mark.slow
def test_the_linear_model_with_fixed_degrees_of_freedom():
    assert not failures(geweke())


@pytest.mark.slow
def test_the_linear_model_with_heavy_tails_if_the_weights_are_redrawn():
    z = dict(geweke(heavy=True))
    del z["weights by df"]
    assert not failures(z)


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The degrees of freedom are drawn with the rows' weights integrated out, and the next "
    "sweep uses weights that were drawn under the old ones.",
)
def test_the_weights_agree_with_the_degrees_of_freedom():
    assert abs(geweke(heavy=True)["weights by df"]) < LIMIT


@pytest.mark.slow
def test_the_processes_and_their_prior_given_the_noise():
    assert not failures(geweke(components=1, fixed_precision=True))


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="The prior of `between` depends on the noise's precision, whose update ignores that, so "
    "the conditionals belong to no joint distribution.",
)
def test_the_whole_sampler():
    assert not failures(geweke(components=1))


def test_the_rows_given_a_map_with_missing_censored_and_labelled_cells():
    """Given the map, each row is a chain. Its scores are a number, a Tobit's and a probit's two."""
    rng, count, low, high = np.random.default_rng(0), 40_000, -0.3, 1.2
    covariance = 0.5 * np.eye(4) + 0.4 * np.outer([1, -1, 1, 1], [1, -1, 1, 1])
    draw = MapDraw(rng.normal(size=(3, 4)), np.log([0.6, 0.3, 0.1]), np.linalg.inv(covariance), 4.0)
    probit = MultinomialProbit(np.arange(3.0), np.arange(3), np.ones(3))
    columns = [NUMBER, replace(NUMBER, lower=low, upper=high, censored_at=(low, high)), probit]
    missing = rng.random((count, 3)) < 0.3

    def cells_of(scores):
        labels = np.c_[np.zeros(count), scores[:, 2:]].argmax(axis=1)
        return np.where(missing, np.nan, np.c_[scores[:, 0], scores[:, 1].clip(low, high), labels])

    def row_statistics(nodes, weights, scores):
        errors = (scores - draw.means[nodes]) * np.sqrt(weights)[:, None]
        found = {f"node {k}": 1.0 * (nodes == k) for k in range(3)} | {"weight": np.log(weights)}
        found |= {f"error {j}": errors[:, j] for j in range(4)}
        found |= {f"error {j} by weight": errors[:, j] ** 2 * np.log(weights) for j in range(4)}
        pairs = zip(*np.triu_indices(4), strict=True)
        return found | {f"errors {j} and {k}": errors[:, j] * errors[:, k] for j, k in pairs}

    nodes, weights = draw_latents(draw, count, rng)
    marginal = row_statistics(nodes, weights, draw_scores(draw, nodes, weights, rng))
    for _ in range(5):
        scores = draw_scores(draw, nodes, weights, rng)
        rows = Rows(cells := cells_of(scores), columns)
        rows.scores = np.where(rows.missing, 0, scores)
        rows.update(draw, rng)
        nodes, weights = rows.nodes, rows.weights
    assert not failures(discrepancies(marginal, row_statistics(nodes, weights, rows.scores)))
    # An update that did nothing would keep the distribution too.
    exact = np.c_[~missing[:, 0], (low < cells[:, 1]) & (cells[:, 1] < high), np.zeros((count, 2))]
    np.testing.assert_array_equal(rows.scores == scores, exact)
    np.testing.assert_array_equal(cells_of(rows.scores), cells)
