"""Logspline: the knot search, and censored data."""

import numpy as np

import credens as cr
from case_studies.report import Report, reporting


def knot_search(report: Report) -> None:
    report.section(
        "The knot search",
        """
        The notes say that too few knots miss features, too many fit noise, and BIC balances the
        two. Here the penalty on each knot varies, and the knots are marked.""",
    )
    x, rows = cr.datasets.load("stamps")["thickness"], {}
    with report.figure("knots", "The Hidalgo stamps under three penalties", 3, sharey=True) as axes:
        for ax, (name, penalty) in zip(
            axes, {"AIC": 2.0, "BIC": None, "severe": 120.0}.items(), strict=True
        ):
            fit = cr.density(x, model=cr.Logspline(penalty=penalty))
            found = fit.parameters
            fit.plot(ax).set_title(name)
            ax.plot(found["knots"], fit.pdf(found["knots"]), "o", color="black", markersize=4)
            rows[name] = {
                "knots": len(found["knots"]),
                "log likelihood": f"{found['log_likelihood']:.1f}",
                "BIC": f"{found['bic']:.1f}",
            }
    report.table("penalty", rows)


def censored(report: Report) -> None:
    data, t = cr.datasets.load("bcdeter"), np.linspace(0, 48, 200)
    report.section(
        "Censored data",
        """
        Months to cosmetic deterioration after breast cancer treatment, known only between visits.
        Dashed curves take each interval's middle, or its only end, as if it were exact.""",
    )
    rows = {}
    with report.figure("censored", "The share who have deteriorated", 2, sharey=True) as axes:
        for ax, name, (_, group) in zip(
            axes, ["radiotherapy", "with chemotherapy"], data.groupby("treat"), strict=True
        ):
            options = {"model": cr.Logspline(), "bounds": (0, None)}
            fit = cr.density(cr.Intervals(group["lower"], group["upper"].fillna(np.inf)), **options)
            naive = cr.density(group[["lower", "upper"]].mean(axis=1), **options)
            ax.fill_between(t, *np.quantile(fit.cdf_draws(t), [0.05, 0.95], axis=0), alpha=0.25)
            ax.plot(t, fit.cdf(t), t, naive.cdf(t), "k--")
            ax.set(title=name, xlabel="months", ylabel="cdf, with its 90% band")
            rows[name] = {
                "from the intervals": f"{fit.cdf(36):.0%}",
                "as if exact": f"{naive.cdf(36):.0%}",
            }
    report.table("by three years", rows)


if __name__ == "__main__":
    with reporting(__file__, "Logspline") as report:
        report.say(
            "The source notes give no figures to match. The benchmarks compare with R's logspline."
        )
        knot_search(report)
        censored(report)
