"""A fit described in a few lines of text."""

import textwrap
from collections.abc import Iterator

import numpy as np

from credens.data.arrays import Array
from credens.data.observations import Observations, Variable
from credens.data.times import UNITS, spell
from credens.diagnostics.diagnosis import Diagnosis
from credens.distributions.shifted import Shifted
from credens.fitting.fit import DensityFit
from credens.inference.method import Method
from credens.models.regression.model import LocationScale

WIDTH = 96
LEVELS = np.array([0.05, 0.5, 0.95])

type Row = tuple[str, str]


def summarise(fit: DensityFit, observations: Observations, own: list[Row]) -> list[Row]:
    """The lines that every result shows, around its `own`."""
    evidence, error = fit.draws.log_evidence, fit.draws.log_evidence_error
    margin = f" ± {error:.2f}" if error else ""
    return [
        *_data(observations),
        *_model(fit),
        *own,
        *([] if evidence is None else [("log evidence", f"{evidence:.2f}{margin}")]),
        *verdict(fit.diagnosis),
    ]


def verdict(diagnosis: Diagnosis) -> list[Row]:
    return [
        *(("note", text) for text in diagnosis.notes),
        ("diagnosis", str(diagnosis)),
        *(("warning", text) for text in diagnosis.warnings),
    ]


def tabulate(title: str, rows: list[Row]) -> str:
    margin = max(len(label) for label, _ in rows) + 4
    lines = (
        textwrap.fill(
            text,
            max(WIDTH, margin + 50),
            initial_indent=f"  {label}".ljust(margin),
            subsequent_indent=" " * margin,
        )
        for label, text in rows
    )
    return "\n".join([title, *lines])


def spell_quantiles(quantiles: Array, variable: Variable) -> str:
    """The quantiles at `LEVELS`."""
    return "5% {}, median {}, 95% {}".format(*spell(quantiles, variable.kind))


def _data(observations: Observations) -> Iterator[Row]:
    parts = [f"{observations.size:,} observations"]
    if observations.weighted_rows:
        parts.append(f"weighted to an effective {observations.n:,.0f}")
    if observations.censored:
        inexact = observations.weights @ np.not_equal(*observations.extents[..., -1])
        parts.append(f"{inexact / observations.n:.0%} in intervals")
    if observations.dropped:
        parts.append(f"{observations.dropped:,} dropped as missing")
    yield "data", ", ".join(parts)
    for variable in observations.variables:
        unit = UNITS.get(variable.kind, "")
        if unit:
            yield "unit", f"{variable.name} is measured in {unit}s"
        if variable.resolution:
            step = f"{variable.resolution:g} {unit}".strip()
            yield "rounding", f"{variable.name} is taken as rounded to a step of {step}"


def _model(fit: DensityFit) -> Iterator[Row]:
    if fit.members:
        ranked = sorted(fit.members.items(), key=lambda member: -member[1].weight)
        used = {name: part for name, part in ranked if part.weight}
        shown = ", ".join(f"{part.weight:.0%} {name}" for name, part in used.items())
        yield "model", f"Average of {len(ranked)}: {shown}"
        yield "method", ", ".join({p.state.recipe.engine().name: None for p in used.values()})
        return
    model = fit.recipe.model._described()
    if isinstance(fit.recipe.model, LocationScale):
        trend = ", for the residuals from a smooth location and scale"
        model = "LogisticGP()" + trend * isinstance(fit.conditional, Shifted)
    yield "model", model
    engine = fit.recipe.engine()
    yield (
        "method",
        engine._described() if isinstance(engine, Method) and engine._changed() else engine.name,
    )
    estimates = fit.parameters()
    scalars = [
        f"{name} {value:.4g}" for name, value in estimates.items() if isinstance(value, int | float)
    ]
    if scalars:
        yield "parameters", ", ".join(scalars)
