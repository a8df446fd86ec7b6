"""The applications of Lambert and Eilers (2006), section 6."""

import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
from scipy import special, stats

import credens as cr
from case_studies.report import QUICK, Report, reporting, total_variation

FAITHFUL = cr.datasets.load("faithful")
CHAINS = cr.Langevin(draws=20 if QUICK else 1000, tune=40 if QUICK else 600, progressbar=False)
DOSES, DEATHS = np.array([-0.86, -0.3, -0.05, 0.73]), np.array([0, 1, 3, 5])
SPLINE = cr.PSpline(knots=20)


def geyser(report: Report) -> cr.Density:
    report.section("Old Faithful (Figures 1 to 3)", "With the paper's bins and knots.")
    options = {"model": SPLINE, "grid": cr.Grid(50, limits=(1, 6)), "resolution": None}
    fits = {
        "Langevin": cr.density(FAITHFUL["eruptions"], method=CHAINS, **options),
        "Laplace": cr.density(FAITHFUL["eruptions"], **options),
    }
    grid = cr.Grid(50, limits=[(35, 105), (1, 6)])
    joint, shared = (
        cr.density(
            FAITHFUL[["waiting", "eruptions"]],
            model=cr.PSpline(knots=21, shared_penalty=one),
            grid=grid,
        )
        for one in (False, True)
    )
    with report.figure("faithful", "Durations, the joint density, and its marginals", 4) as axes:
        for ax, fit in zip(
            axes, [fits["Langevin"], joint, joint.marginal(1), joint.marginal(0)], strict=True
        ):
            fit.plot(ax)
    t = np.linspace(1, 6, 1000)
    cases = {
        "Laplace in one dimension": (fits["Laplace"], ""),
        "the joint fit's marginal": (joint.marginal(1), "nearly identical"),
        "the same, with a shared penalty": (shared.marginal(1), "differs"),
    }
    report.table(
        "against the Langevin fit",
        {
            name: {
                "total variation": f"{total_variation(fit.pdf(t), fits['Langevin'].pdf(t), t):.3f}",
                "published": said,
            }
            for name, (fit, said) in cases.items()
        },
    )
    report.code(repr(fits["Langevin"]))
    return joint


def suicide(report: Report) -> None:
    days = cr.datasets.load("suicide")["days"]
    fit = cr.density(
        days,
        model=SPLINE,
        bounds=(0, None),
        grid=cr.Grid(100, limits=(0, 1000), spacing="even"),
        method=CHAINS,
    )
    plain = cr.density(days, model=cr.KDE())
    report.section(
        "A bound (Figure 4)",
        f"""
        The paper finds no boundary effect once the domain begins at zero. Our density there is
        {fit.pdf(0):.4f} a day. A kernel estimate that ignores the bound, dashed, has
        {plain.pdf(0):.4f}, and puts {plain.cdf(0):.0%} of its mass on negative durations.""",
    )
    with report.figure("suicide", "Spells of treatment", 1) as (ax,):
        fit.plot(ax).plot(t := np.linspace(0, 800, 300), plain.pdf(t), "k--", linewidth=1)


def bioassay(report: Report) -> None:
    with pm.Model():
        alpha, beta = pm.Flat("alpha"), pm.Flat("beta")
        pm.Binomial("deaths", 5, logit_p=alpha + beta * DOSES, observed=DEATHS)
        sampled = pm.sample(
            5000,
            step=pm.Metropolis(),
            chains=2,
            cores=1,
            random_seed=0,
            progressbar=False,
            quiet=True,
            compute_convergence_checks=False,
        )
    chain = sampled["posterior"].to_dataset()
    a, b = np.linspace(-5, 10, 300), np.linspace(-8, 60, 600)
    exact = stats.binom.pmf(DEATHS, 5, special.expit(a[:, None, None] + b[:, None] * DOSES)).prod(
        axis=-1
    )
    exact /= np.trapezoid(np.trapezoid(exact, b), a)
    slope = np.trapezoid(exact, a, axis=0)
    fits = {
        "taken as independent": cr.density(
            chain["beta"].to_numpy().ravel(), model=SPLINE, resolution=None
        ),
        "at its effective size": cr.density(chain["beta"], model=SPLINE),
    }
    report.section(
        "A Markov chain (Figures 5 to 7)",
        """
        Metropolis draws from the bioassay posterior, whose exact form is dashed. The paper finds
        that taking them as independent misleads, and thins them. We weight them to their effective
        sample size instead.""",
    )
    with report.figure("bioassay", "The slope's density, and the joint one", 3) as axes:
        for ax, (name, fit) in zip(axes, fits.items(), strict=False):
            fit.plot(ax).set(title=name, xlabel="beta")
            ax.plot(b, slope, "k--", linewidth=1)
        cr.density(chain[["alpha", "beta"]], model=cr.PSpline(knots=12)).plot(axes[2])
        ordered = np.sort(exact.ravel())
        levels = np.interp([0.05, 0.2, 0.5], ordered.cumsum() / ordered.sum(), ordered)
        axes[2].contour(a, b, exact.T, levels, colors="k", linestyles="--", linewidths=0.8)
    rows = {}
    for name, fit in fits.items():
        lower, upper = fit.band(b)
        held = np.trapezoid(slope * ((lower <= slope) & (slope <= upper)), b)
        rows[name] = {
            "total variation": f"{total_variation(fit.pdf(b), slope, b):.3f}",
            "truth within the 90% band": f"{held:.0%}",
        }
    report.table("the chain", rows)


def deciles(report: Report, joint: cr.Density) -> None:
    given, levels = joint.conditional("waiting"), np.arange(1, 10) / 10
    spacings = np.diff(given.ppf_draws(levels[:, None], np.linspace(45, 95, 11)), axis=1)
    report.section(
        "Conditional deciles (Figures 8 and 9)",
        f"""
        From the joint fit. As in the paper they are smooth, and they cross in
        {np.mean(spacings < 0):.0%} of the draws. The bands are of 90%, where the paper's are of
        80%.""",
    )
    with report.figure("deciles", "Deciles of the duration", 2, sharey=True) as axes:
        given.plot(axes[0], q=levels).get_legend().remove()
        given.plot(axes[1], q=[0.2, 0.5, 0.8])


def three_dimensions(report: Report) -> None:
    quakes = cr.datasets.load("quakes")[["long", "lat", "depth"]]
    fit = cr.density(quakes, model=cr.PSpline(knots=3 if QUICK else None))
    given = fit.conditional(["long", "lat"])
    levels = given.cdf(quakes["depth"], quakes[["long", "lat"]])
    report.section(
        "Three dimensions",
        f"""
        Earthquakes near Fiji stand in for the paper's data.
        {np.mean((levels > 0.1) & (levels < 0.9)):.0%} of them lie between the surfaces of the first
        and last deciles of depth. They fill a thin sheet, so most cells are empty, and the
        posterior is too far from Gaussian for importance sampling.""",
    )
    with report.figure("quakes", "The epicentres, median depth, and quantile surfaces", 3) as axes:
        fit.marginal([0, 1]).plot(axes[0])
        given.plot(axes[1])
        axes[2].remove()
        given.plot(plt.gcf().add_subplot(1, 3, 3, projection="3d"), q=[0.1, 0.9])
    report.code(repr(fit))


if __name__ == "__main__":
    with reporting(__file__, "Bayesian P-splines") as report:
        report.say("After Lambert and Eilers (2006), who show their results as plots alone.")
        joint = geyser(report)
        suicide(report)
        bioassay(report)
        deciles(report, joint)
        three_dimensions(report)
