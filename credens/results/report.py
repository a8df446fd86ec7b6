"""One self-contained HTML page about a result."""

import base64
import io
import platform
from collections.abc import Callable, Iterator
from html import escape
from importlib.metadata import version
from importlib.resources import files
from os import PathLike

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from credens.diagnostics import diagnosis as limits
from credens.diagnostics.diagnosis import Diagnosis
from credens.inference.weights import MAX_PARETO_K
from credens.results.summary import Row
from credens.storage.atomic import replacing

PACKAGES = ("credens", "numpy", "scipy", "pymc", "nutpie", "arviz-stats")
PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
<main>
<h1>{title}</h1>
<img alt="Plot: {title}" src="data:image/png;base64,{plot}">
<h2>Summary</h2>
{summary}
<h2>Can it be trusted?</h2>
{verdict}
{figures}
<h2>To reproduce it</h2>
<pre>{call}</pre>
<p>This page was written with {versions}.</p>
</main>
</html>
"""


def write_report(
    path: str | PathLike[str],
    title: str,
    rows: list[Row],
    diagnosis: Diagnosis,
    plot: Callable[[Axes], object],
    call: str,
) -> None:
    doubts = "".join(f'<p class="doubtful">{escape(text)}</p>' for text in diagnosis.warnings)
    versions = [f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in PACKAGES)]
    page = PAGE.format(
        title=escape(title),
        style=(files("credens.results") / "report.css").read_text(encoding="utf-8"),
        plot=_png(plot),
        summary=_listed([row for row in rows if row[0] not in ("diagnosis", "warning")]),
        verdict=doubts
        or '<p class="sound">The checks on the computation and on the fit found nothing wrong.</p>',
        figures=_listed(list(_explained(diagnosis))),
        call=escape(call),
        versions=escape(", ".join(versions)),
    )
    with replacing(path) as staged:
        staged.write_text(page, encoding="utf-8")


def _png(plot: Callable[[Axes], object]) -> str:
    figure, image = Figure(figsize=(6.4, 4.2), layout="constrained"), io.BytesIO()
    plot(figure.subplots())
    figure.savefig(image, format="png", dpi=200)
    return base64.b64encode(image.getvalue()).decode()


def _listed(rows: list[Row]) -> str:
    return "<dl>" + "".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in rows) + "</dl>"


def _explained(diagnosis: Diagnosis) -> Iterator[Row]:
    if diagnosis.ess is not None:
        least = limits.MIN_IMPORTANCE_ESS if diagnosis.r_hat is None else limits.MIN_CHAIN_ESS
        yield (
            f"Effective draws: {diagnosis.ess:,.0f}",
            (
                f"The independent curves behind the bands. Under {least}, their edges are "
                "noisy: ask for more draws."
            ),
        )
    if diagnosis.pareto_k is not None:
        yield (
            f"Pareto k {diagnosis.pareto_k:.2f}",
            (
                f"The unevenness of the weights. Above {MAX_PARETO_K}, a few draws dominate: "
                'use method="smc".'
            ),
        )
    if diagnosis.r_hat is not None:
        yield (
            f"R-hat {diagnosis.r_hat:.3f}",
            (
                f"How far the chains disagree. Above {limits.MAX_R_HAT}, they have not explored "
                "the same posterior: ask for more draws."
            ),
        )
    if diagnosis.divergences is not None:
        yield (
            f"{diagnosis.divergences} divergences",
            (
                "Steps at which the sampler lost its way. With any, part of the posterior may be "
                "missed: raise target_accept."
            ),
        )
