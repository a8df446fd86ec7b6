"""A fit described in a few lines of text."""

import textwrap
from dataclasses import fields
from typing import Any

import numpy as np

from credens.data.arrays import Array
from credens.data.observations import Observations
from credens.fitting.run import Fit

WIDTH = 96


def summarise(title: str, fit: Fit, observations: Observations, rows: list[tuple[str, str]]) -> str:
    """The lines that every result shows, around its own `rows`."""
    draws = fit.draws
    estimates = draws.target.parameters(draws.positions, draws.hypers)
    scalars = [f"{name} {value:.3g}" for name, value in estimates.items() if np.ndim(value) == 0]
    dropped = f", {observations.dropped:,} dropped as missing" if observations.dropped else ""
    rows = [
        ("data", f"{observations.n:,.0f} observations{dropped}"),
        ("model", describe(fit.recipe.model)),
        ("method", describe(fit.recipe.engine())),
        *([("parameters", ", ".join(scalars))] if scalars else []),
        *rows,
        *([] if draws.log_evidence is None else [("log evidence", f"{draws.log_evidence:.2f}")]),
        ("diagnosis", str(fit.diagnosis)),
        *(("warning", warning) for warning in fit.diagnosis.warnings),
    ]
    margin = max(len(label) for label, _ in rows) + 4
    lines = (
        textwrap.fill(
            text, WIDTH, initial_indent=f"  {label}".ljust(margin), subsequent_indent=" " * margin
        )
        for label, text in rows
    )
    return "\n".join([title, *lines])


def describe(options: Any) -> str:
    """A dataclass's repr, without the fields that are at their defaults."""
    changed = (
        f"{field.name}={getattr(options, field.name)!r}"
        for field in fields(options)
        if getattr(options, field.name) != field.default
    )
    return f"{type(options).__name__}({', '.join(changed)})"


def distinguishable(values: Array) -> list[str]:
    """Numbers with enough digits to show their spread to three figures."""
    size, spread = np.abs(values).max(), np.ptp(values)
    digits = 3 + int(np.log10(size / spread) + 1) if spread > 0 else 4
    whole = int(np.log10(size)) + 1 if 1 <= size < 1e7 else 0
    return [f"{value:.{min(17, max(digits, whole))}g}" for value in values]
