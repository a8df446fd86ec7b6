"""Small fits that between them hold everything that can be saved. Public names only."""

import numpy as np
import pandas as pd

import credens as cr

K, P = cr.kernels, cr.priors
RNG = np.random.default_rng(1)
DATA = pd.DataFrame(
    {"a": RNG.gamma(3, size=30), "b": RNG.normal(size=30), "c": RNG.normal(size=30)}
)
DATA["c"] += DATA["b"] ** 2
A, B = DATA["a"], DATA["b"]
TWO_PEAKS = pd.Series(np.r_[RNG.normal(0, 1, 20), RNG.normal(9, 1, 20)], name="x")
HOLED = DATA.mask(RNG.random(DATA.shape) < 0.1)
HOLED.iloc[4] = np.nan
BITS = (RNG.normal(size=(24, 1)) + RNG.normal(size=(24, 5)) > 0).astype(float)
DAYS = pd.Series(np.datetime64("2024-06-01") + (10 * A).astype(int).to_numpy(), name="day")
DISTANCES = np.linalg.norm(DATA.to_numpy()[:12, None] - DATA.to_numpy()[:12], axis=-1)


def mixed_table(size, rng):
    """Covariates of every type, and a response of every kind."""
    table = pd.DataFrame(
        {
            "dose": rng.lognormal(size=size),
            "hour": rng.uniform(0, 24, size),
            "site": rng.choice(["east", "north", "west"], size),
            "treated": rng.random(size) < 0.5,
            "date": np.datetime64("2024-01-01") + rng.integers(60, size=size),
            "age": np.where(rng.random(size) < 0.15, np.nan, rng.normal(50, 9, size)),
        }
    )
    signal = np.log(table["dose"]) + np.sin(table["hour"] * np.pi / 12) + table["treated"]
    noise = np.where(table["site"] == "west", rng.exponential(size=size), rng.normal(size=size))
    level = signal + noise / 2
    return table.assign(
        level=level,
        cost=np.exp(level).where(signal + rng.normal(size=size) > 0, 0).clip(upper=8),
        visits=rng.poisson(np.exp(signal / 2)),
        share=1 / (1 + np.exp(-level)),
        split=level / 4 + 6 * (rng.random(size) < 0.5),
    )


TABLE = mixed_table(90, np.random.default_rng(2))
# Rows to ask about. One has a missing value, and one a label that no fit has seen.
NEW_ROWS = mixed_table(3, np.random.default_rng(3)).assign(
    age=[40, np.nan, 61], site=["west", "east", "south"]
)
COVARIATES = ["dose", "hour", "site", "treated", "date"]
LEVEL = TABLE["level"]
CENSORED = cr.Intervals(LEVEL.clip(upper=1.5), np.where(LEVEL > 1.5, np.inf, LEVEL), "level")

FEW = cr.Laplace(draws=100)
LANGEVIN = cr.Langevin(draws=40, tune=60, chains=2, progressbar=False)
SMC = cr.SMC(draws=128, particles=32, moves=1, progressbar=False)
NUTS = cr.NUTS(draws=30, tune=100, chains=2, target_accept=0.9, progressbar=False)


def gp(x, cells=24, method=FEW, options=None, **model):
    model = cr.LogisticGP(**model)
    return cr.density(x, model=model, grid=cr.Grid(cells), method=method, **options or {})


def spline(x, method=FEW, **model):
    return cr.density(x, model=cr.PSpline(knots=6, **model), grid=cr.Grid(20), method=method)


def mixture(x, at_bounds="truncate", **options):
    model = cr.GaussianMixture(n_components=2, at_bounds=at_bounds)
    return cr.density(x, model=model, method=FEW, **options)


def gplvm(data=DATA, method="auto", init="pca", **model):
    return cr.embed(data, model=cr.GPLVM(**model), method=method, init=init, n_inducing=8)


def regress(y, given=("dose", "site"), method=FEW, **options):
    return cr.conditional_density(y, TABLE[list(given)], method=method, **options)


def groups(x, by="site", **options):
    return cr.densities(x, by=TABLE[by], method=FEW, **options)


def streamed():
    """More distinct rows than are fitted in memory."""
    table = mixed_table(4200, np.random.default_rng(4))
    model = cr.DensityRegression(n_inducing=20, progressbar=False)
    return cr.conditional_density(table["level"], table["dose"], model=model, method=FEW)


def with_its_own_draws(fit):
    return fit.with_draws(fit.to_datatree())


def missed_margin():
    """A single normal density cannot follow the first column's two peaks."""
    rng = np.random.default_rng(5)
    x = rng.normal(size=(200, 2)) + np.outer(rng.random(200) < 0.5, [9, 0])
    model = cr.Average([cr.Gaussian(), cr.GaussianMixture(n_components=1)], mend_margins=True)
    return cr.density(x, model=model)


MIXED_ROWS = TABLE[["dose", "level", "age", "site", "treated"]][:30]

CASES = {
    "default_bounded": lambda: cr.density(A, bounds=(0, 9), method=FEW, grid=cr.Grid(30)),
    "default_auto": lambda: cr.density(TWO_PEAKS, grid=cr.Grid(12)),
    "default_plane": lambda: cr.density(DATA[["a", "b"]], method=FEW, grid=cr.Grid(8)),
    "stacked": lambda: cr.density(
        A[:12], model=cr.Average([cr.KDE(), cr.Histogram(bins=3), cr.Gaussian()])
    ),
    "gp_sum": lambda: gp(
        A,
        kernel=K.Matern52(magnitude=P.LogNormal(0, 1), length_scale=P.Gamma(3, 4))
        + K.RationalQuadratic(magnitude=0.5, length_scale=P.HalfT(1, df=4)),
        polynomial=False,
    ),
    "gp_full": lambda: gp(A, 12, kernel=K.Matern32(), basis="full"),
    "gp_fine": lambda: gp(
        A, 100, cr.Laplace(draws=50), kernel=K.Exponential(magnitude=1.0, length_scale=0.1)
    ),
    "gp_circle": lambda: gp(A, options={"bounds": (0, 12), "periodic": True}),
    "gp_local_weighted": lambda: gp(A**3, smoothness="local", options={"weights": 1 + B**2}),
    "gp_intervals": lambda: gp(
        cr.Intervals(np.floor(A), np.where(A > 5, np.inf, np.floor(A) + 2), "age"),
        method=cr.Laplace(draws=100, hyperparameters="ccd", tails="student"),
        kernel=K.SquaredExponential(),
    ),
    "gp_dates": lambda: cr.density(
        DAYS,
        model=cr.LogisticGP(),
        method=FEW,
        grid=cr.Grid(20, limits=(np.datetime64("2024-05-01"), np.datetime64("2024-10-01"))),
    ),
    "gp_langevin": lambda: gp(A, method=LANGEVIN),
    "gp_nuts": lambda: gp(A, method=NUTS),
    "gp_marginal": lambda: gp(DATA[["b", "a"]], (6, 8)).marginal("a"),
    "spline": lambda: spline(A),
    "spline_langevin": lambda: spline(A, LANGEVIN, penalty=P.LogNormal(2, 1)),
    "spline_integrated": lambda: spline(A, LANGEVIN, integrate_penalty=True),
    "spline_plane": lambda: spline(DATA[["a", "b"]], degree=1, order=2),
    "logspline": lambda: cr.density(A, model=cr.Logspline(), grid=cr.Grid(40), method=FEW),
    "mixture": lambda: mixture(TWO_PEAKS),
    "mixture_cells": lambda: mixture(A, "transform", bounds=(0, None), grid=cr.Grid(30)),
    "mixture_rounded": lambda: mixture((3 * DATA).round()),
    "gaussian": lambda: cr.density(A, model=cr.Gaussian(), counts=1 + (B > 0)),
    "gaussian_conditional": lambda: cr.density(DATA[["a", "b"]], model=cr.Gaussian()).conditional(
        "b"
    ),
    "histogram": lambda: cr.density(DATA[["a", "b"]], model=cr.Histogram(bins=2)),
    "kde": lambda: cr.density(
        A[:8], model=cr.KDE(kernel="epanechnikov", bandwidth="cv"), bounds=(0, None)
    ),
    "coin": lambda: cr.density(A > 3, model=cr.Bernoulli()),
    "trend": lambda: cr.conditional_density(
        A, B, method=FEW, grid=cr.Grid((4, 12)), bounds=(0, None)
    ),
    "trend_circle": lambda: cr.conditional_density(
        A, B, method=FEW, grid=cr.Grid((4, 12)), bounds=(0, 12), periodic=True
    ),
    "spline_conditional": lambda: cr.conditional_density(
        A, DATA[["b", "c"]], model=cr.PSpline(knots=2), method=FEW, grid=cr.Grid((4, 4, 10))
    ),
    "embed_exact": lambda: gplvm(
        HOLED, kernel=K.Matern52() + K.MLP() + K.Linear() + K.Bias() + K.White()
    ),
    "embed_inducing": lambda: gplvm(method="inducing", init=DATA[["b", "c"]].to_numpy()),
    "embed_variational": lambda: gplvm(method="variational"),
    "embed_binary": lambda: gplvm(BITS, likelihood="bernoulli"),
    "embed_eigen": lambda: gplvm(kernel="linear"),
    "embed_nuts": lambda: gplvm(DATA[:10], method=NUTS),
    "embed_distances": lambda: cr.embed(DISTANCES, input="distance"),
    "embed_similarities": lambda: cr.embed(np.exp(-DISTANCES), input="similarity"),
    "embed_mixed": lambda: cr.embed(MIXED_ROWS, n_inducing=8, standardise=True, init="pca"),
    "embed_column_noise": lambda: gplvm(HOLED, noise="column"),
    "gp_smc": lambda: gp(A, method=SMC),
    "gp_axes": lambda: gp(A, method=cr.Laplace(draws=100, hyperparameters="axes")),
    "gp_truncated": lambda: gp(A, options={"truncated": (A / 2, None)}),
    "gp_adopted": lambda: with_its_own_draws(gp(A)),
    "gp_conditional": lambda: cr.conditional_density(
        A, B, model=cr.LogisticGP(), method=FEW, grid=cr.Grid((4, 12))
    ),
    "mixture_smc": lambda: cr.density(
        TWO_PEAKS, model=cr.GaussianMixture(n_components=2), method=SMC
    ),
    "mixture_learned": lambda: cr.density(
        TABLE[["dose", "share"]],
        model=cr.GaussianMixture(n_components=2, at_bounds="transform", margins="learned"),
        bounds=[None, (0, 1)],
        method=FEW,
    ),
    "default_atoms": lambda: cr.density(TABLE["cost"], method=FEW, grid=cr.Grid(24)),
    "default_counts": lambda: cr.density(TABLE["visits"], method=FEW),
    "average_member": lambda: next(iter(CASES["default_bounded"]().members.values())).fit,
    "average_margins": missed_margin,
    "groups": lambda: groups(LEVEL),
    "groups_joined": lambda: groups(LEVEL.round(1), ["site", "treated"], weights=TABLE["dose"]),
    "groups_atoms": lambda: groups(TABLE["cost"], atoms=[0]),
    "groups_counts": lambda: groups(TABLE["visits"]),
    "groups_censored": lambda: groups(CENSORED, truncated=(-9, None)),
    "groups_one": lambda: groups(LEVEL)["west"],
    "groups_new": lambda: groups(LEVEL).new_group,
    "regression_table": lambda: regress(
        LEVEL, [*COVARIATES, "age"], periods={"hour": 24}, missing="keep"
    ),
    "regression_atoms": lambda: regress(TABLE["cost"], COVARIATES, atoms=[0, 8]),
    "regression_counts": lambda: regress(TABLE["visits"], COVARIATES),
    "regression_censored": lambda: regress(CENSORED, COVARIATES, periods={"hour": 24}),
    "regression_bounded": lambda: regress(TABLE["share"], bounds=(0, 1), weights=TABLE["dose"]),
    "regression_power": lambda: regress(np.exp(LEVEL), counts=1 + TABLE["treated"]),
    "regression_clusters": lambda: regress(TABLE["split"].where(LEVEL < 0.5, LEVEL / 4 + 6)),
    "regression_streamed": streamed,
    "regression_nuts": lambda: cr.conditional_density(A[:10], B[:10], method=NUTS),
    "regression_adopted": lambda: with_its_own_draws(regress(LEVEL)),
}
