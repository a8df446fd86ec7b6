"""`credens density`."""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import credens as cr
from credens.cli.answer import Answer, Columns, spelt
from credens.cli.curves import by_level, density_table, logarithmic, records
from credens.cli.destination import Destination
from credens.cli.inputs import fit_inputs, levels_of
from credens.results.summary import Row

# Each group is set against the first, if there are no more than this.
CONTRASTED = 8


def run(arguments: Namespace) -> None:
    destination = Destination(arguments, "png", "csv", "nc", "html")
    destination.deliver(_by_group(arguments) if arguments.by else _alone(arguments))


def _alone(arguments: Namespace) -> Answer:
    with fit_inputs(arguments, []) as (data, _, options, account):
        fit = cr.density(data, **options)
    levels, rows = levels_of(arguments), fit._observations
    by_column = {name: by_level(levels, fit.marginal(name).ppf(levels)) for name in fit.names}
    facts = {
        "n": rows.size,
        "dropped": rows.provenance.dropped,
        "columns": fit.names,
        "quantiles": by_column[fit.names[0]] if fit.ndim == 1 else by_column,
        "atoms": records(fit.atoms),
        "discrete": fit._posterior.smooth is None,
    }
    shown = fit.marginal([0, 1]) if fit.ndim > 2 else fit
    plot = logarithmic({"": fit}, rows) if arguments.log else None
    answer = Answer.of(
        fit,
        arguments,
        facts,
        account,
        missing=rows.provenance.dropped,
        plot=plot,
        table=partial(density_table, shown),
    )
    if arguments.quantiles:
        answer.rows += [
            row for name in fit.names for row in _banded(fit.marginal(name), levels, name)
        ]
    return answer


def _by_group(arguments: Namespace) -> Answer:
    if (
        len(arguments.column) > 1
        or arguments.model != "default"
        or arguments.periodic
        or arguments.cells
    ):
        raise ValueError("--by takes one --column, and no --model, --cells or --periodic.")
    with fit_inputs(arguments, [arguments.by], "text") as (data, by, options, account):
        del options["periodic"], options["grid"]
        fit = cr.densities(data, by, **options)
    levels, rows, (first, *others) = levels_of(arguments), fit._observations, fit
    contrasts = {
        own: fit.difference(own, first, levels) for own in others if len(fit) <= CONTRASTED
    }
    facts = {
        "n": rows.size,
        "dropped": rows.provenance.dropped,
        "columns": rows.names[1:],
        "by": rows.names[0],
        "quantiles": {label: by_level(levels, own.ppf(levels)) for label, own in fit.items()},
        "differences": [
            {"group": label, "less": first} | row
            for label, own in contrasts.items()
            for row in records(own)
        ],
    }

    def table() -> Columns:
        parts = [
            [(rows.names[0], np.full(len(own[0][1]), label)), *own]
            for label in fit
            for own in [density_table(fit[label])]
        ]
        return [
            (same[0][0], np.concatenate([x for _, x in same])) for same in zip(*parts, strict=True)
        ]

    plot = logarithmic(fit, rows) if arguments.log else None
    answer = Answer.of(
        fit, arguments, facts, account, missing=rows.provenance.dropped, plot=plot, table=table
    )
    for label, own in contrasts.items():
        each = (
            f"{row['q']:.4g}: {_interval(row['difference'], row['lower'], row['upper'])}"
            for row in records(own)
        )
        answer.rows.append((f"{label} less {first}", f"at quantile {'; '.join(each)}"))
    return answer


def _banded(fit: cr.Density, levels: list[float], name: str) -> Iterator[Row]:
    for level, *ends in zip(levels, fit.ppf(levels), *fit.ppf_band(levels), strict=True):
        yield f"{name} at {level:.4g}", _interval(*ends)


def _interval(*ends: Any) -> str:
    return "{} ({} to {})".format(*map(spelt, ends))
