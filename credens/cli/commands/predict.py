"""`credens predict`."""

import warnings
from argparse import Namespace
from typing import Any

import numpy as np

import credens as cr
from credens.cli.answer import Answer, Columns
from credens.cli.curves import quantile_columns
from credens.cli.destination import Destination
from credens.cli.inputs import exact, levels_of, read
from credens.cli.messages import in_flags
from credens.cli.tables.wanted import Reading, Wanted
from credens.core import Array


def run(arguments: Namespace) -> None:
    import pandas as pd

    destination, fit = Destination(arguments, "csv"), cr.load(arguments.fit)
    needed, optional = _columns_of(fit)
    readings: list[Reading] = [
        "text" if own and isinstance(own[0], str) else "values" for own in needed.values()
    ]
    with read(arguments, Wanted(list(needed), readings, optional=optional)) as table:
        found = map(np.array, exact(table, table.names).values())
        columns = dict(zip([*needed, *optional], found, strict=False))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cr.FitWarning)
        answers = _answers(fit, columns, levels_of(arguments))
    doubts = list(dict.fromkeys(in_flags(str(own.message)) for own in caught))
    missing = int(pd.isna(answers[0][1]).sum())
    facts = {"n": table.account.rows, "predictions": dict(answers), "warnings": doubts}
    rows = [
        ("fit", f"{arguments.fit.name}: {fit._summary()[0]}"),
        *(("warning", own) for own in doubts),
    ]
    answer = Answer(
        "Predictions", rows, facts, table.account, missing, lambda: [*columns.items(), *answers]
    )
    destination.deliver(answer, prints_table=True)


def _columns_of(fit: Any) -> tuple[dict[str, tuple[Any, ...]], list[str]]:
    """Those that it needs, each with any labels, and those that it can use."""
    if isinstance(fit, cr.Embedding):
        return {variable.name: variable.levels for variable in fit._table.variables}, []
    levels = {variable.name: variable.levels for variable in fit._observations.variables}
    if not isinstance(fit, cr.ConditionalDensity | cr.Groups):
        return levels, []
    response, _ = levels.popitem()
    return levels, [response]


def _answers(fit: Any, columns: dict[str, Array], levels: list[float]) -> Columns:
    """A row with a gap that the fit cannot allow for has no answer."""
    import pandas as pd

    if isinstance(fit, cr.Embedding):
        return [(f"latent_{a}", x) for a, x in enumerate(fit.transform(columns).T)]
    if isinstance(fit, cr.Density):
        t: Any = columns[fit.names[0]] if fit.ndim == 1 else columns
        answers = [("pdf", fit.pdf(t)), ("outlier_score", fit.outlier_score(t))]
        if fit.ndim == 1:
            answers.append(("cdf", fit.cdf(t)))
            if len(fit._posterior.atoms):
                answers.append(("pmf", fit.pmf(t)))
        return answers
    fit = cr.ConditionalDensity(fit._fit) if isinstance(fit, cr.Groups) else fit
    given = {name: columns[name] for name in fit.given_names}
    answers = quantile_columns(fit, given, levels)
    if (y := columns.get(fit.name)) is not None and not pd.isna(y).all():
        answers += [("pdf", fit.pdf(y, given)), ("cdf", fit.cdf(y, given))]
    return answers
