"""One whole workflow, from a prior check to a comparison and a report."""

import arviz as az
import numpy as np

import credens as cr
from case_studies.report import reporting

with reporting(__file__, "A whole workflow") as report:
    x = cr.datasets.load("acidity")["log_anc"]
    report.section(
        "Check the prior",
        """
        Do lakes fall into two kinds by acidity? The default prior allows almost any shape, sharp
        spikes among them. A milder one still covers the data.""",
    )
    kernel = cr.kernels.SquaredExponential(
        magnitude=cr.priors.LogNormal(0.5, 0.5), length_scale=cr.priors.LogNormal(-1, 0.5)
    )
    models = {
        "paper's GP": cr.LogisticGP(),
        "mild GP": cr.LogisticGP(kernel=kernel, polynomial=False),
        "normal": cr.Gaussian(),
    }
    fits = {name: cr.density(x, model=model, method="auto") for name, model in models.items()}
    with report.figure("prior", "Data made under two priors", 2, sharey=True) as axes:
        for ax, name in zip(axes, fits, strict=False):
            fits[name].check("prior", ax).set_title(name)

    report.section("Fit, and check the computation")
    fit = fits["mild GP"]
    report.code(repr(fit))
    chains = cr.density(x, model=models["mild GP"], method=cr.Langevin(progressbar=False))
    report.say("Markov chains also integrate over the hyperparameters, and ArviZ checks them.")
    report.code(
        az.summary(chains.to_datatree(), var_names=["magnitude", "length_scale"]).to_string()
    )

    report.section("Check the model", "A normal density fails both checks.")
    with report.figure("checks", "Fits, replicates and calibration", 3, 2) as axes:
        for row, name in zip(axes.reshape(2, 3), ["mild GP", "normal"], strict=True):
            fits[name].plot(row[0]).set_title(name)
            fits[name].check("posterior", row[1])
            fits[name].check("loo_pit", row[2])

    report.section("Compare", "`az.compare` takes each fit's `loo()`, or its DataTree.")
    table = az.compare({name: result.loo() for name, result in fits.items()}, round_to="none")
    report.code(table[["rank", "elpd", "elpd_diff", "dse", "p", "weight"]].round(2).to_string())
    with report.figure("differences", "Bayesian bootstrap of the differences", 1) as (ax,):
        cr.violin(cr.differences(fits), ax=ax)

    lower, upper = np.quantile(1 - chains.cdf_draws(5.5), [0.05, 0.95])
    report.section(
        "Answer, and report",
        f"""
        The density has two or more modes in {np.mean(chains.functional("n_modes") >= 2):.0%} of
        the draws. Between {lower:.0%} and {upper:.0%} of lakes lie above 5.5, with 90%
        probability. `chains.report` wrote [this page](report.html).""",
    )
    chains.report(report.folder / "report.html")
