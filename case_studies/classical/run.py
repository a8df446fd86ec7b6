"""Histograms, kernel estimates and outliers, after a lecture on density estimation."""

import numpy as np
from scipy import stats
from sklearn.datasets import load_wine
from sklearn.metrics import roc_auc_score

import credens as cr
from case_studies.report import QUICK, Report, mean_and_error, reporting

ERUPTIONS = cr.datasets.load("faithful")["eruptions"]


def choices(report: Report) -> None:
    report.section(
        "Bin origin and bandwidth",
        "The same eruptions, with the bins shifted, and under three bandwidths.",
    )
    with report.figure("choices", "Histograms and kernel estimates", 3, 2, sharey=True) as axes:
        for ax, origin in zip(axes, (0.8, 1.05, 1.3), strict=False):
            fit = cr.density(
                ERUPTIONS, model=cr.Histogram(bins=6), grid=cr.Grid(limits=(origin, origin + 4.5))
            )
            fit.plot(ax).set(title=f"origin {origin}")
        for ax, rule in zip(axes[3:], (0.03, "cv", "silverman"), strict=True):
            fit = cr.density(ERUPTIONS, model=cr.KDE(bandwidth=rule))
            fit.plot(ax).set(
                title=f"{rule}: {fit.parameters['bandwidth']:.2f}"
                if isinstance(rule, str)
                else rule
            )
        for ax in axes:
            ax.set_ylim(-0.05, 1.05)
            ax.get_legend().remove()


def rates(report: Report) -> None:
    count, sizes = (2, [100, 400]) if QUICK else (40, [100, 400, 1600, 6400, 25_600])
    report.section(
        "How fast the errors fall",
        f"Integrated squared error, over {count} normal samples. The power is that of n.",
    )
    rng, t, rows = np.random.default_rng(0), np.linspace(-5, 5, 1500), {}
    with report.figure("rates", "Error against sample size", 1) as (ax,):
        for name, model, power in ("histogram", cr.Histogram(), -2 / 3), ("KDE", cr.KDE(), -4 / 5):
            curves = [
                [cr.density(x, model=model).pdf(t) for x in rng.normal(size=(count, n))]
                for n in sizes
            ]
            risks = np.trapezoid((np.array(curves) - stats.norm.pdf(t)) ** 2, t)
            ax.loglog(sizes, risks.mean(axis=1), "o-", label=name)
            rows[name] = {
                "in theory": f"{power:.2f}",
                "ours": mean_and_error(np.polyfit(np.log(sizes), np.log(risks), 1)[0], 2),
            }
        ax.set(xlabel="n", ylabel="integrated squared error")
        ax.legend(frameon=False)
    report.table("power", rows)
    report.say("The rates hold in the limit. A negative term in 1/n helps small samples.")


def outliers(report: Report) -> None:
    wine, rows = load_wine(as_frame=True), {}
    usual, others = wine.data[wine.target == 1], wine.data[wine.target != 1]
    known, held = usual[::2], usual[1::2]
    report.section(
        "Outliers",
        f"""
        A density of {len(known)} wines of one cultivar, from scikit-learn's copy of Forina's
        data, scores the other {len(held)}, and {len(others)} of other cultivars. A wine is
        flagged if its score exceeds 0.95.""",
    )
    columns = ["alcohol", "color_intensity"]
    for name, model in {"default": None, "normal": cr.Gaussian(), "KDE": cr.KDE()}.items():
        fit = cr.density(known[columns], model=model)
        same, different = fit.outlier_score(held), fit.outlier_score(others)
        area = roc_auc_score([0] * len(same) + [1] * len(different), np.r_[same, different])
        rows[name] = {
            "flagged, same cultivar": f"{np.mean(same > 0.95):.0%}",
            "flagged, others": f"{np.mean(different > 0.95):.0%}",
            "area under the ROC curve": f"{area:.2f}",
        }
    with report.figure("wine", "One cultivar's density, and the other wines", 1) as (ax,):
        cr.density(known[columns]).plot(ax).plot(
            *others[columns].to_numpy().T, "x", color="firebrick", markersize=4
        )
        ax.set(xlim=(10.5, 15), ylim=(0, 13.5))
    report.table("model", rows)


if __name__ == "__main__":
    with reporting(__file__, "The classical estimators") as report:
        for part in choices, rates, outliers:
            part(report)
