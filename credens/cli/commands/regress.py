"""`credens regress`."""

from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import credens as cr
from credens.cli.answer import Answer, spelt
from credens.cli.curves import by_level, coordinates, quantile_table
from credens.cli.destination import Destination
from credens.cli.inputs import fit_inputs, levels_of
from credens.core import Array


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
        if (
            arguments.model == "default"
            and arguments.method in ("auto", "laplace", "nuts")
            and not arguments.periodic
        ):
            options["missing"] = "keep"
        fit = cr.conditional_density(data, given, periods=periods or None, **options)
    levels, rows = levels_of(arguments), fit._observations
    typical = dict(coordinates(rows, fit._typical_rows()))
    quantiles = [
        {"given": {name: x[k] for name, x in typical.items()}, **by_level(levels, own)}
        for k, own in enumerate(fit.ppf(np.array(levels)[:, None], typical).T)
    ]
    facts = {
        "n": rows.size,
        "dropped": rows.provenance.dropped,
        "column": fit.name,
        "given": fit.given_names,
        "quantiles": quantiles,
        "relevance": fit.relevance.to_dict(),
    }
    if arguments.log and (rows.variables[-1].kind != "number" or rows.values[:, -1].min() <= 0):
        raise ValueError("--log needs a --column of positive numbers. Leave it out.")

    def plot(ax: Any) -> None:
        along = fit._ranked()[0] if arguments.quantiles or arguments.log else None
        fit.plot(ax, along=along, q=levels if arguments.quantiles else None)
        if arguments.log:
            ax.set(
                ylim=(rows.values[:, -1].min() / 1.2, rows.values[:, -1].max() * 1.2), yscale="log"
            )

    table = partial(quantile_table, fit, levels)
    answer = Answer.of(
        fit, arguments, facts, account, missing=rows.provenance.dropped, plot=plot, table=table
    )
    if arguments.quantiles:
        named = [fit.given_names[a] for a in fit._named()]
        for own in quantiles:
            at = ", ".join(f"{name} {spelt(own['given'][name])}" for name in named)
            answer.rows.append(
                (
                    "quantiles",
                    f"at {at}: " + ", ".join(f"{q:g}: {spelt(own[str(q)])}" for q in levels),
                )
            )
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
    return "a different label in every row" * (
        column.dtype.kind == "O" and known.is_unique and len(known) > 5
    )
