"""`credens regress`."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import credens as cr
from credens.cli.answer import Answer, by_level, sample_size, spelt
from credens.cli.destination import Destination
from credens.cli.inputs import fit_inputs, levels_of
from credens.core import Array
from credens.results import internal
from credens.results.curves import quantile_table, typical_covariates


def run(arguments: Namespace) -> None:
    destination = Destination(arguments, "png", "csv", "nc", "html")
    periods = {name: _length(text) for name, text in arguments.period or []}
    with fit_inputs(arguments, arguments.given or None) as (data, given, options, account):
        for name in [] if arguments.given else list(given):
            if reason := _useless(given[name]):
                account.unused[name] = reason
                del given[name]
        if not given:
            raise ValueError("The table has no other column to go by. Use `credens density`.")
        is_default = arguments.model == "default" and not arguments.periodic
        if is_default and arguments.method in ("auto", "laplace", "nuts"):
            options["missing"] = "keep"
        fit = cr.conditional_density(data, given, periods=periods or None, **options)
    levels, rows = levels_of(arguments), internal.observations(fit)
    typical = typical_covariates(fit)
    quantiles = [
        {"given": {name: x[k] for name, x in typical.items()}, **by_level(levels, values)}
        for k, values in enumerate(fit.ppf(np.array(levels)[:, None], typical).T)
    ]
    facts = sample_size(rows) | {
        "column": fit.name,
        "given": fit.given_names,
        "quantiles": quantiles,
        "relevance": fit.relevance.to_dict(),
    }
    y = rows.values[:, -1]
    if arguments.log and (rows.variables[-1].kind != "number" or y.min() <= 0):
        raise ValueError("--log needs a --column of positive numbers. Leave it out.")

    def plot(ax: Any) -> None:
        along = fit.relevance.index[0] if arguments.quantiles or arguments.log else None
        fit.plot(ax, along=along, q=levels if arguments.quantiles else None)
        if arguments.log:
            ax.set(ylim=(y.min() / 1.2, y.max() * 1.2), yscale="log")

    table = partial(quantile_table, fit, levels)
    answer = Answer.of(fit, arguments, facts, account, plot=plot, table=table)
    if arguments.quantiles:
        named = internal.leading_covariates(fit)
        for row in quantiles:
            at = ", ".join(f"{name} {spelt(row['given'][name])}" for name in named)
            values = ", ".join(f"{q:g}: {spelt(row[str(q)])}" for q in levels)
            answer.rows.append(("quantiles", f"at {at}: {values}"))
    destination.deliver(answer)


def _length(text: str) -> float:
    try:
        return float(text)
    except ValueError as error:
        raise ValueError(f"--period takes a name, then a number; got {text!r}.") from error


def _useless(column: Array) -> str:
    """Why a column can predict nothing, or "" if it may."""
    import pandas as pd

    known = pd.Series(column).dropna()
    if known.empty:
        return "no values"
    is_identifier = column.dtype.kind == "O" and known.is_unique and len(known) > 5
    return "a different label in every row" if is_identifier else ""
