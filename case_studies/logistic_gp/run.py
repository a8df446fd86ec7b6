"""Figures 1 to 10 of Riihimäki and Vehtari (2014)."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from sklearn.mixture import BayesianGaussianMixture

import credens as cr
from benchmarks.truths import PLANE
from case_studies.logistic_gp.truths import COVARIATE, LINE, regression
from case_studies.report import QUICK, Report, mean_and_error, reporting, total_variation

GP, EVEN = cr.LogisticGP(), cr.Grid(400, spacing="even")
REPLICATES, SMC_REPLICATES = (2, 0) if QUICK else (30, 10)
VARIANTS = {"no IS": cr.Laplace(importance=False), "CCD": cr.Laplace(hyperparameters="ccd")}
MIXTURES = {"DP, tied": "tied", "DP, free": "full"}
GALAXY = (cr.datasets.load("galaxy")["velocity"] / 1000).rename("velocity, 1,000 km/s")
REAL = ["galaxy"] if QUICK else ["galaxy", "enzyme", "acidity", "slc"]
# Ever longer runs, of which a reference takes the first that converges.
NUTS = [
    cr.NUTS(draws=draws, target_accept=accept, progressbar=False)
    for draws, accept in [(1500, 0.99), (3000, 0.997), (6000, 0.9995)]
]
LANGEVIN = [cr.Langevin(draws=draws, progressbar=False) for draws in (2000, 6000)]


def fit(x: Any, **options: Any) -> cr.Density:
    return cr.density(x, **{"model": GP, "grid": EVEN, "resolution": None} | options)


def converged(run: Callable[[Any], Any], methods: list[Any]) -> Any:
    if QUICK:
        return run(cr.SMC(draws=500, particles=100))
    for method in methods:
        with warnings.catch_warnings(action="ignore", category=cr.FitWarning):
            found = run(method)
        if found.diagnose().converged:
            return found
    raise RuntimeError(f"The reference did not converge: {found.diagnose()}")


def mixture(x: np.ndarray, covariance: str) -> Callable[[np.ndarray], np.ndarray]:
    peer = BayesianGaussianMixture(
        n_components=8, covariance_type=covariance, tol=0.01, max_iter=500, random_state=0
    )
    peer.fit(x[:, None])
    return lambda t: peer.score_samples(np.reshape(t, (-1, 1)))


def illustration(report: Report, rng: np.random.Generator) -> None:
    report.section(
        "Figure 1: the quadratic basis",
        "Draws from the prior, with and without the quadratic that lets their tails fall.",
    )
    grid = cr.Grid(200, limits=(-3, 3))
    kernel = cr.kernels.SquaredExponential(magnitude=1.0, length_scale=0.3)
    with report.figure("prior", "Draws from the prior", 2, sharey=True) as axes:
        for ax, polynomial in zip(axes, (False, True), strict=True):
            with pm.Model():
                latent = cr.LogisticGP(kernel=kernel, polynomial=polynomial).prior("f", grid)
            draws = np.exp(pm.draw(latent, 200, random_seed=rng, mode="FAST_COMPILE"))
            central = draws[draws[:, [0, -1]].max(axis=1) < 0.01][:6] if polynomial else draws[:6]
            ax.plot(grid.centres, central.T)
            ax.set_title("with it, where it opens downwards" if polynomial else "without it")


def simulated(report: Report, rng: np.random.Generator) -> None:
    report.section("Figures 2 and 3: four simulated densities", "The truth is dashed.")
    with report.figure("simulated", "Fits to samples of 100", 4) as axes:
        for ax, (name, truth) in zip(axes, LINE.items(), strict=True):
            fit(truth.sample(100, rng), bounds=truth.bounds).plot(ax).set_title(name)
            ax.plot(t := np.linspace(*ax.get_xlim(), 500), truth.pdf(t), "k--", linewidth=1)
    gains: dict[str, dict[str, list[float]]] = {}
    for name, truth in LINE.items():
        new, by_method = truth.sample(4000, rng), gains.setdefault(name, {})
        for replicate in range(REPLICATES):
            x = truth.sample(100, rng)
            methods = VARIANTS | ({"SMC": cr.SMC()} if replicate < SMC_REPLICATES else {})
            candidates = {
                k: fit(x, bounds=truth.bounds, method=m).logpdf for k, m in methods.items()
            }
            candidates |= {k: mixture(x, covariance) for k, covariance in MIXTURES.items()}
            base = fit(x, bounds=truth.bounds).logpdf(new).mean()
            for method, logpdf in candidates.items():
                by_method.setdefault(method, []).append(logpdf(new).mean() - base)
    report.say(f"""
        Mean log predictive density, less that of Laplace with importance sampling (IS), with its
        standard error. The paper has 100 replicates; we have {REPLICATES}, and {SMC_REPLICATES} for
        SMC, which here stands in for its Markov chains. scikit-learn's Dirichlet-process (DP)
        mixtures, with tied and with free variances, stand in for Griffin's CCV and DCV. They are
        variational point estimates with normal tails, and know of no bounds, so they lose where his
        do not. Pairing the replicates also shows small gains from IS and from integrating over
        hyperparameters, by a central composite design (CCD) or SMC.""")
    published = ["no significant difference"] * 3 + ["the mixtures are worse"]
    report.table(
        "density",
        {
            name: {k: mean_and_error(v) for k, v in by_method.items()} | {"published": said}
            for (name, by_method), said in zip(gains.items(), published, strict=True)
        },
    )
    with report.figure("simulated_differences", "Differences in each replicate", 2, 2) as axes:
        for ax, (name, by_method) in zip(axes, gains.items(), strict=True):
            cr.violin(
                pd.DataFrame({k: by_method[k] for k in [*VARIANTS, *MIXTURES]}), prob=0.95, ax=ax
            ).set_title(name)
            ax.tick_params(axis="x", labelsize="small")


def real(report: Report, rng: np.random.Generator) -> None:
    report.section("Figures 4 and 5: four real data sets")
    data = {name: cr.datasets.load(name).iloc[:, 0] for name in REAL}
    data["galaxy"] = GALAXY
    fits = {
        name: fit(x, bounds=(0, None) if name == "enzyme" else None) for name, x in data.items()
    }
    with report.figure("real", "Fits to the real data", len(REAL)) as axes:
        for ax, (name, density) in zip(axes, fits.items(), strict=True):
            density.plot(ax).set_title(name)
    published = {
        "galaxy": "IS helps",
        "enzyme": "CCD and MCMC help",
        "acidity": "no difference",
        "slc": "the mixtures are worse",
    }
    rows = {}
    with report.figure("real_differences", "Bayesian bootstrap of the differences", 2, 2) as axes:
        for ax, (name, column) in zip(axes, data.items(), strict=False):
            x, bounds = column.to_numpy(float), (0, None) if name == "enzyme" else None
            methods = VARIANTS | ({} if QUICK else {"SMC": cr.SMC()})
            scores = {k: left_out(x, bounds, m) for k, m in methods.items()}
            folds = [np.arange(k, len(x), 20) for k in range(2 if QUICK else 20)]
            for k, covariance in MIXTURES.items():
                scores[k] = np.zeros(len(x))
                for fold in folds:
                    scores[k][fold] = mixture(np.delete(x, fold), covariance)(x[fold])
            gains = pd.DataFrame(scores).sub(left_out(x, bounds, cr.Laplace()), axis=0)
            cr.violin(rng.dirichlet(np.ones(len(x)), 1000) @ gains, prob=0.95, ax=ax).set_title(
                name
            )
            ax.tick_params(axis="x", labelsize="x-small")
            rows[name] = {k: mean_and_error(v) for k, v in gains.items()} | {
                "published": published[name]
            }
    report.say(f"""
        Leave-one-out log density an observation, less that of Laplace with IS. The mixtures are
        scored on {len(folds)} folds. Laplace fits are made again without each observation, since
        hyperparameters at their mode would flatter importance-sampled LOO. SMC uses `fit.loo()`. It
        stands in for the paper's Markov chains, since even long runs of NUTS do not converge on
        all four.""")
    report.table("data", rows)


def left_out(x: np.ndarray, bounds: Any, method: Any) -> np.ndarray:
    margin = 0.15 * np.ptp(x)
    grid = cr.Grid(400, limits=(x.min() - margin, x.max() + margin), spacing="even")
    options = {"bounds": bounds, "method": method, "grid": grid}
    if QUICK or isinstance(method, cr.SMC):
        return fit(x, **options).loo().elpd_i.to_numpy()
    return np.array([fit(np.delete(x, i), **options).logpdf(x[i]) for i in range(len(x))])


def sampling_options(report: Report) -> None:
    report.section("Figure 6: rejection and importance sampling")
    x, t = GALAXY, np.linspace(0, 45, 2000)
    exact, rows = converged(lambda method: fit(x, method=method), NUTS).pdf(t), {}
    with report.figure("options", "The galaxy data under four options", 4, sharey=True) as axes:
        for ax, (importance, reject) in zip(
            axes, [(False, False), (False, True), (True, False), (True, True)], strict=True
        ):
            density = fit(x, method=cr.Laplace(importance=importance, reject_rising_tails=reject))
            density.plot(ax).set_title(name := "LA" + "-RS" * reject + "-IS" * importance)
            figures = density.cdf(16) - density.cdf(11), total_variation(density.pdf(t), exact, t)
            rows[name] = dict(
                zip(
                    ["mass in the first gap", "total variation from NUTS"],
                    np.round(figures, 3),
                    strict=True,
                )
            )
    report.say("""
        The paper finds that IS lowers the estimate where there are no observations. NUTS was run
        until R-hat was under 1.01, with no divergences.""")
    report.table("option", rows)


def sizes(report: Report, rng: np.random.Generator) -> None:
    count = max(2, REPLICATES // 2)
    report.section(
        "Figure 7: the number of observations and of cells",
        f"""
        Kullback-Leibler divergence from the truth, over {count} replicates. The paper finds that it
        falls towards zero with n, and that 50 to 100 cells suffice.""",
    )
    cases = [*((n, 400) for n in (25, 100, 400, 1600)), *((100, m) for m in (25, 50, 100, 200))]
    rows: dict[str, dict[str, str]] = {}
    for name in "two t4", "gamma and normal":
        truth = LINE[name]
        new, samples = truth.sample(20_000, rng), [truth.sample(1600, rng) for _ in range(count)]
        for n, cells in cases:
            fits = (
                fit(x[:n], bounds=truth.bounds, grid=cr.Grid(cells, spacing="even"))
                for x in samples
            )
            divergences = [
                np.mean(np.log(truth.pdf(new)) - density.logpdf(new)) for density in fits
            ]
            rows.setdefault(f"{n}, {cells}", {})[name] = mean_and_error(divergences)
    report.table("n, cells", rows)


def plane(report: Report, rng: np.random.Generator) -> None:
    report.section(
        "Figures 8 and 9: two dimensions",
        "Dashed contours are the truth's, or for Old Faithful those of converged Langevin chains.",
    )
    samples = {name: truth.sample(100, rng) for name, truth in PLANE.items()}
    faithful, grid = cr.datasets.load("faithful").to_numpy(), cr.Grid(20, spacing="even")
    chains = converged(lambda method: fit(faithful, grid=grid, method=method), LANGEVIN)
    references = {name: (truth.pdf, truth.sample(4000, rng)) for name, truth in PLANE.items()} | {
        "Old Faithful": (chains.pdf, chains.rvs(4000, rng))
    }
    with report.figure("plane", "Five densities in two dimensions", 5) as axes:
        for ax, x, (name, (pdf, new)) in zip(
            axes, [*samples.values(), faithful], references.items(), strict=True
        ):
            fit(x, grid=grid).plot(ax).set_title(name)
            across, up = np.meshgrid(
                np.linspace(*ax.get_xlim(), 80), np.linspace(*ax.get_ylim(), 80)
            )
            densities = pdf(np.column_stack([across.ravel(), up.ravel()])).reshape(across.shape)
            ax.contour(
                across,
                up,
                densities,
                np.quantile(pdf(new), [0.05, 0.5]),
                colors="k",
                linestyles="--",
                linewidths=0.8,
            )
            ax.get_legend().remove()
    report.say("""
        Reduced against full rank. The paper finds their divergences alike, and the full matrix
        slower beyond 30 × 30 cells. Ours is slower sooner, because we keep far fewer basis
        functions.""")
    rows: dict[str, dict[str, str]] = {}
    for name in list(PLANE)[:2]:
        pdf, new = references[name]
        for cells in (8,) if QUICK else (10, 20, 30):
            for basis in "auto", "full":
                start = time.process_time()
                density = fit(
                    samples[name],
                    model=cr.LogisticGP(basis=basis),
                    grid=cr.Grid(cells, spacing="even"),
                )
                elapsed = time.process_time() - start
                kl = np.mean(np.log(pdf(new)) - density.logpdf(new))
                figures = {f"s, {basis}": f"{elapsed:.2f}", f"divergence, {basis}": f"{kl:.3f}"}
                rows.setdefault(f"{name}, {cells} × {cells}", {}).update(figures)
    report.table("case", rows)


def density_regression(report: Report, rng: np.random.Generator) -> None:
    report.section(
        "Figure 10: density regression",
        """A sample of 50. The true quantiles are dashed. The paper shows this by eye alone, and has
        Markov chains where we have SMC.""",
    )
    z, grid = COVARIATE.sample(50, rng), cr.Grid(20, spacing="even")
    y = regression(z).rvs(random_state=rng)
    at, levels = np.linspace(z.min(), z.max(), 50), np.array([0.05, 0.5, 0.95])
    fits = {
        "Laplace": cr.conditional_density(y, z, model=GP, grid=grid),
        "SMC": converged(
            lambda method: cr.conditional_density(y, z, model=GP, grid=grid, method=method),
            [cr.SMC()],
        ),
        "from the joint density": fit(np.column_stack([z, y]), grid=grid).conditional(0),
        "our default": cr.conditional_density(y, z),
    }
    true = regression(at).ppf(levels[:, None])
    with report.figure("regression", "Conditional quantiles", 4, sharey=True) as axes:
        for ax, (name, result) in zip(axes, fits.items(), strict=True):
            result.plot(ax, q=levels).set(title=name, xlabel="z", ylabel="t")
            ax.plot(at, true.T, "k--", linewidth=0.8)
            ax.get_legend().remove()
    errors = {name: np.abs(result.ppf(levels[:, None], at) - true) for name, result in fits.items()}
    report.table(
        "fit", {k: {"mean error of the quantiles": f"{v.mean():.2f}"} for k, v in errors.items()}
    )


if __name__ == "__main__":
    with reporting(__file__, "The logistic Gaussian process") as report:
        report.say("After Riihimäki and Vehtari (2014). Fits use the paper's model on even cells.")
        for number, part in enumerate([illustration, simulated, real]):
            part(report, np.random.default_rng(number))
        sampling_options(report)
        for number, part in enumerate([sizes, plane, density_regression], 3):
            part(report, np.random.default_rng(number))
