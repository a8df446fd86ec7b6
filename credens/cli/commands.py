"""What each command does."""

import json
from argparse import Namespace
from typing import Any

import numpy as np

from credens import api
from credens.cli.outputs import density_table, quantile_table, write_outputs
from credens.data.grid import Grid
from credens.data.tables import read_table
from credens.models.logistic_gp import LogisticGP
from credens.models.model import Model
from credens.models.pspline import PSpline
from credens.results.conditional import representative_rows
from credens.results.fitted import Fitted

MODELS: dict[str, Model | None] = {"default": None, "gp": LogisticGP(), "pspline": PSpline()}
LEVELS = (0.05, 0.5, 0.95)


def density(arguments: Namespace) -> None:
    table = read_table(arguments.file, arguments.column)
    fit = api.density(table, **_options(arguments))
    if arguments.out:
        shown = fit.marginal([0, 1]) if fit.ndim > 2 else fit
        write_outputs(arguments.out, "density", shown.plot, density_table(shown), arguments.file)
    by_column = {
        name: dict(zip(map(str, LEVELS), fit.marginal(name).ppf(LEVELS).tolist(), strict=True))
        for name in fit.names
    }
    quantiles = by_column[fit.names[0]] if fit.ndim == 1 else by_column
    _print(fit, arguments, {"columns": fit.names, "quantiles": quantiles})


def regress(arguments: Namespace) -> None:
    names = [*arguments.given, arguments.column]
    if len(set(names)) < len(names):
        raise ValueError("--column and each --given must name different columns.")
    table = read_table(arguments.file, names)
    fit = api.conditional_density(table.iloc[:, -1], table.iloc[:, :-1], **_options(arguments))
    if arguments.out:
        write_outputs(
            arguments.out, "regress", fit.plot, quantile_table(fit, LEVELS), arguments.file
        )
    quantiles = [
        {
            "given": dict(zip(fit.given_names, row.tolist(), strict=True)),
            **dict(zip(map(str, LEVELS), fit.ppf(LEVELS, row).tolist(), strict=True)),
        }
        for row in representative_rows(fit._observations)
    ]
    _print(fit, arguments, {"column": fit.name, "given": fit.given_names, "quantiles": quantiles})


def _options(arguments: Namespace) -> dict[str, Any]:
    return {
        "model": MODELS[arguments.model],
        "method": arguments.method,
        "bounds": arguments.bounds and [tuple(map(_bound, pair)) for pair in arguments.bounds],
        "grid": Grid(arguments.cells),
        "missing": "drop",
        "random_seed": arguments.seed,
    }


def _bound(text: str) -> float | None:
    try:
        return None if text.lower() == "none" else float(text)
    except ValueError as error:
        raise ValueError(
            f"--bounds takes numbers, or `none` for an open end; got {text!r}."
        ) from error


def _print(fit: Fitted, arguments: Namespace, own: dict[str, Any]) -> None:
    if not arguments.json:
        print(fit)
        return
    observations, diagnosis = fit._fit.recipe.observations, fit.diagnose()
    summary = {
        "n": round(observations.n),
        "dropped": observations.dropped,
        **own,
        "parameters": {name: np.asarray(value).tolist() for name, value in fit.parameters.items()},
        "ok": diagnosis.ok,
        "warnings": diagnosis.warnings,
    }
    print(json.dumps(summary, indent=2))
