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

FEW = cr.Laplace(draws=100)
LANGEVIN = cr.Langevin(draws=40, tune=60, chains=2, progressbar=False)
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
}
