"""`credens embed`."""

import textwrap
from argparse import Namespace
from typing import Any

import numpy as np

import credens as cr
from credens.cli.answer import Answer
from credens.cli.destination import Destination
from credens.cli.inputs import exact, read
from credens.cli.tables.wanted import Reading, Wanted
from credens.results.curves import Columns


def run(arguments: Namespace) -> None:
    destination = Destination(arguments, "png", "csv", "nc", "html")
    model = cr.GPLVM(
        kernel=arguments.kernel, likelihood=arguments.likelihood, noise=arguments.noise
    )
    names = [arguments.label] * bool(arguments.label) + arguments.column
    readings: list[Reading] = ["either"] * len(names)
    wanted = Wanted(names, readings, None if arguments.column else "values", arguments.exclude)
    with read(arguments, wanted) as table:
        labels = [(table.names[0], np.array(table.pop(table.names[0])))] if arguments.label else []
        times = [name for name, x in table.items() if x.dtype.kind in "Mm"]
        table.account.unused |= dict.fromkeys(times, "dates or times")
        columns = exact(table, [name for name in table if name not in table.account.unused])
        options = {name: getattr(arguments, name) for name in ("method", "init", "standardise")}
        options |= {"n_inducing": arguments.inducing, "random_seed": arguments.seed}
        fit = cr.embed(columns, arguments.components, model=model, **options)

    def points() -> Columns:
        parts = ("", fit.latent), ("_sd", fit.latent_sd)
        latent = [(f"latent_{a}{end}", x) for end, part in parts for a, x in enumerate(part.T)]
        return latent + labels

    def plot(ax: Any) -> None:
        import pandas as pd

        fit.plot(pd.Series(labels[0][1], name=labels[0][0]) if labels else None, ax=ax)

    facts = {"n": len(fit.latent), "columns": list(columns), "method": fit.method}
    answer = Answer.of(fit, arguments, facts, table.account, plot=plot, table=points)
    answer.rows.insert(0, ("columns", textwrap.shorten(", ".join(columns), 300)))
    destination.deliver(answer)
