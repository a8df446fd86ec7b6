"""One self-contained HTML page about a result."""

import base64
import platform
from collections.abc import Callable, Iterable, Iterator
from html import escape
from importlib.metadata import version
from importlib.resources import files
from os import PathLike

from credens.diagnostics import diagnosis as limits
from credens.diagnostics.diagnosis import Diagnosis
from credens.inference.weights import MAX_PARETO_K
from credens.plots.rendering import Plot, rendered
from credens.results.summary import Row
from credens.storage.atomic import replacing

PACKAGES = ("credens", "numpy", "scipy", "pymc", "nutpie", "arviz-stats")
GENERATOR = '<meta name="generator" content="credens">'
PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
{generator}
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
<main>
<h1>{title}</h1>
{body}
<h2>To reproduce it</h2>
<pre>{call}</pre>
<p>This page was written with {versions}.</p>
</main>
</html>
"""
SOUND = '<p class="sound">The checks on the computation and on the fit found nothing wrong.</p>'


def write_report(
    path: str | PathLike[str],
    title: str,
    rows: list[Row],
    diagnosis: Diagnosis,
    plot: Plot,
    check: Plot | None,
    call: str,
    reword: Callable[[str], str] = str,
) -> None:
    """`reword` adapts advice to a reader who does not write Python."""
    parts = [
        image(plot, f"Plot: {title}"),
        "<h2>Summary</h2>",
        listed([row for row in rows if row[0] not in ("diagnosis", "warning")]),
        "<h2>Can it be trusted?</h2>",
        doubted(map(reword, diagnosis.warnings)) or SOUND,
        listed([(label, reword(text)) for label, text in _explained(diagnosis)]),
        image(check, "The fit, checked against the data", (6.4, 3.2)) if check else "",
    ]
    write_page(path, title, parts, call)


def write_page(path: str | PathLike[str], title: str, parts: Iterable[str], call: str) -> None:
    """`parts` are HTML already."""
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in PACKAGES)]
    page = PAGE.format(
        generator=GENERATOR,
        title=escape(title),
        style=(files("credens.results") / "report.css").read_text(encoding="utf-8"),
        body="\n".join(parts),
        call=escape(call),
        versions=escape(", ".join(versions)),
    )
    with replacing(path) as staged:
        staged.write_text(page, encoding="utf-8", errors="replace")


def image(plot: Plot, text: str, size: tuple[float, float] = (6.4, 4.2)) -> str:
    png, note = rendered(plot, size)
    tag = f'<img alt="{escape(text)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    return tag + f"<p>{escape(note)}</p>" * bool(note)


def doubted(texts: Iterable[str]) -> str:
    return "".join(f'<p class="doubtful">{escape(text)}</p>' for text in texts)


def listed(rows: list[Row]) -> str:
    return "<dl>" + "".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in rows) + "</dl>"


def _explained(diagnosis: Diagnosis) -> Iterator[Row]:
    if diagnosis.ess is not None:
        least = limits.MIN_IMPORTANCE_ESS if diagnosis.r_hat is None else limits.MIN_CHAIN_ESS
        advice = f"Under {least}, the bands' edges are noisy: ask for more draws."
        label = f"Effective sample size {diagnosis.ess:,.0f}"
        yield label, f"How many independent draws these are worth. {advice}"
    if diagnosis.pareto_k is not None:
        advice = f'Above {MAX_PARETO_K}, a few draws dominate: use method="smc".'
        yield f"Pareto k {diagnosis.pareto_k:.2f}", f"The tail of the importance weights. {advice}"
    if diagnosis.r_hat is not None:
        advice = f"Above {limits.MAX_R_HAT}, they have not converged: ask for more draws."
        yield f"R-hat {diagnosis.r_hat:.3f}", f"How far the chains disagree. {advice}"
    if diagnosis.divergences is not None:
        advice = "With any, part of the posterior may be missed: raise target_accept."
        yield f"{diagnosis.divergences} divergences", f"Trajectories that went unstable. {advice}"
