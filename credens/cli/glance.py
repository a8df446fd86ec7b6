"""One column at a glance: what it holds, and what a fit finds in it."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import credens as cr
from credens.cli.answer import spelt
from credens.cli.curves import by_level, logarithmic, records
from credens.cli.messages import in_flags
from credens.core import Array
from credens.data.reading.columns import as_floats
from credens.data.times import kind_of

BARS, BINS = " ▁▂▃▄▅▆▇█", 16
LISTED, DRAWN = 4, 15
# Modes are reported if there are at least that many with this probability.
SURE = 0.9


@dataclass
class Glance:
    facts: dict[str, Any]
    summary: str = ""
    bars: str = ""
    found: list[str] = field(default_factory=list)
    picture: str = ""  # HTML


@dataclass(frozen=True)
class Wishes:
    levels: list[float]
    seed: int
    pictured: bool
    log: bool


def of_labels(name: str, column: Array, wishes: Wishes) -> Glance:
    import pandas as pd

    counts = pd.Series(column).value_counts()
    facts = {
        "type": "text",
        "n": counts.sum(),
        "missing": len(column) - counts.sum(),
        "distinct": len(counts),
    }
    glance = Glance(
        facts | {"commonest": counts.iloc[:DRAWN].to_dict()}, bars=_bars(counts.to_numpy()[:BINS])
    )
    shares = (
        f"{label[:24]} {count / counts.sum():.0%}" for label, count in counts.iloc[:LISTED].items()
    )
    if len(counts) == counts.sum():
        glance.summary, glance.bars = "all different" if len(counts) else "no values", ""
        return glance
    glance.summary = (
        f"{len(counts):,} label{'s' * (len(counts) > 1)}: {', '.join(shares)}"
        + ", …" * (len(counts) > LISTED)
    )

    def plot(ax: Any) -> None:
        from credens.plots import canvas

        shown = counts.iloc[:DRAWN].iloc[::-1]
        labels = [canvas.literal(own[:30]) for own in shown.index]
        canvas.axes_or_new(ax).barh(range(len(shown)), shown, color=canvas.INK, tick_label=labels)
        ax.set_xlabel("rows")

    glance.picture = _picture(plot, name, wishes, 0.9 + 0.2 * min(len(counts), DRAWN))
    return glance


def of_values(name: str, column: Array, data: Any, wishes: Wishes) -> Glance:
    """`data` is what is fitted. A column that cannot be fitted still gets its range."""
    x = as_floats(column, name, kind := kind_of(column))
    known = column[~np.isnan(x)]
    glance = Glance(
        {"type": kind if len(known) else "empty", "n": len(known), "missing": len(x) - len(known)}
    )
    if not len(known):
        glance.summary = "no values"
        return glance
    glance.facts |= {"min": known.min(), "max": known.max()}
    if known.min() == known.max():
        glance.summary = f"always {spelt(known[0])}"
        return glance
    glance.summary = f"{spelt(known.min())} to {spelt(known.max())}"
    counts = _histogram(x[~np.isnan(x)], wishes.log)
    glance.facts["histogram"], glance.bars = counts, _bars(counts)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cr.FitWarning)
            _add_the_fit(glance, cr.density(data, missing="drop", random_seed=wishes.seed), wishes)
    except (ValueError, ArithmeticError) as error:
        glance.facts["error"] = in_flags(str(error))
    return glance


def _add_the_fit(glance: Glance, fit: cr.Density, wishes: Wishes) -> None:
    rows, quantiles = fit._observations, fit.ppf(wishes.levels)
    discrete, atoms, modes = fit._posterior.smooth is None, records(fit.atoms), 0
    if not discrete:
        modes = int(np.quantile(fit.functional("n_modes"), 1 - SURE, method="lower"))
    doubts = [*map(in_flags, fit.diagnose().warnings)]
    glance.facts |= {
        "quantiles": by_level(wishes.levels, quantiles),
        "discrete": discrete,
        "atoms": atoms,
        "modes": modes or None,
        "censored": rows.censored,
        "warnings": doubts,
    }
    each = (
        f"{100 * level:g}% {spelt(own)}"
        for level, own in zip(wishes.levels, quantiles, strict=True)
    )
    glance.summary += f"; {', '.join(each)}"
    heaviest = sorted(atoms, key=lambda own: -own["mass"])[:LISTED]
    masses = ", ".join(f"{spelt(own['value'])} ({own['mass']:.0%})" for own in heaviest)
    findings = {
        "counts or ratings": discrete,
        f"{modes} or more modes": modes > 1,
        f"atoms at {masses}" + f" and {len(atoms) - LISTED} more" * (len(atoms) > LISTED): atoms,
        "some values are limits": rows.censored,
    }
    glance.found = [text for text, holds in findings.items() if holds]
    logged = (
        wishes.log
        and rows.variables[0].kind == "number"
        and rows.values.min() >= 0
        and not discrete
    )
    plot = logarithmic({"": fit}, rows) if logged else fit.plot
    glance.picture = _picture(plot, fit.names[0], wishes, 2.8)


def _histogram(x: Array, log: bool) -> Array:
    """Whole numbers get bins of whole widths, and a far outlier goes in the last bin."""
    if log and x.min() > 0:
        x = np.log(x)
    low, high = np.quantile(x, [0.05, 0.95])
    x = x.clip(3 * low - 2 * high, 3 * high - 2 * low) if low < high else x
    if (x == x.round()).all() and np.ptp(x) < 1e6:
        return np.bincount(((x - x.min()) // np.ceil((np.ptp(x) + 1) / BINS)).astype(int))
    return np.bincount(((x - x.min()) / np.ptp(x) * BINS).clip(max=BINS - 1).astype(int))


def _bars(counts: Array) -> str:
    return "".join(BARS[k] for k in np.ceil(8 * counts / counts.max(initial=1)).astype(int))


def _picture(plot: Any, name: str, wishes: Wishes, height: float) -> str:
    if not wishes.pictured:
        return ""
    from credens.results.report import image

    return image(plot, f"Plot of {name}", (6.4, height))
