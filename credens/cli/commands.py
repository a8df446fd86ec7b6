"""What each command does."""

import json
import textwrap
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

import credens as cr
from credens.cli.inputs import fit_inputs, read
from credens.cli.outputs import density_table, quantile_table, write_outputs
from credens.cli.tables.wanted import Wanted
from credens.data.arrays import Array
from credens.data.times import from_floats, kind_of, times_to_floats
from credens.results.fitted import Fitted

MODELS: dict[str, Any] = {
    "default": None,
    "gp": cr.LogisticGP(),
    "pspline": cr.PSpline(),
    "logspline": cr.Logspline(),
    "mixture": cr.GaussianMixture(),
    "gaussian": cr.Gaussian(),
    "bernoulli": cr.Bernoulli(),
    "histogram": cr.Histogram(),
    "kde": cr.KDE(),
}
LEVELS = (0.05, 0.5, 0.95)


def density(arguments: Namespace) -> None:
    with fit_inputs(arguments) as (data, _, options):
        fit = cr.density(data, model=MODELS[arguments.model], **options)
    if arguments.out:
        shown = fit.marginal([0, 1]) if fit.ndim > 2 else fit
        write_outputs(
            arguments.out, "density", shown.plot, density_table(shown), arguments.file, fit
        )
    by_column = {name: _by_level(fit.marginal(name).ppf(LEVELS)) for name in fit.names}
    quantiles = by_column[fit.names[0]] if fit.ndim == 1 else by_column
    found = {
        "atoms": [
            dict(zip(fit.atoms, row, strict=True))
            for row in zip(*(own.to_numpy() for _, own in fit.atoms.items()), strict=True)
        ],
        "discrete": fit._posterior.smooth is None,
    }
    _print(fit, arguments, {"columns": fit.names, "quantiles": quantiles} | found)


def regress(arguments: Namespace) -> None:
    with fit_inputs(arguments) as (data, given, options):
        fit = cr.conditional_density(data, given, model=MODELS[arguments.model], **options)
    if arguments.out:
        write_outputs(
            arguments.out, "regress", fit.plot, quantile_table(fit, LEVELS), arguments.file, fit
        )
    covariates = fit._observations.variables[:-1]
    quantiles = [
        {
            "given": {v.name: from_floats(x, v.kind) for v, x in zip(covariates, row, strict=True)},
            **_by_level(fit.ppf(LEVELS, row)),
        }
        for row in fit._typical_rows()
    ]
    _print(fit, arguments, {"column": fit.name, "given": fit.given_names, "quantiles": quantiles})


def compare(arguments: Namespace) -> None:
    names = list(
        dict.fromkeys(
            arguments.model
            or ["default", "gp", "pspline", "kde"][: 4 - bool(arguments.given or arguments.upper)]
        )
    )
    with fit_inputs(arguments) as (data, given, options):
        fitter: Any = partial(cr.conditional_density, given=given) if given else cr.density
        fits = {name: fitter(data, model=MODELS[name], **options) for name in names}
    table = cr.compare(fits)
    doubts = [f"{name}: {text}" for name, fit in fits.items() for text in fit.diagnose().warnings]
    if arguments.out:
        draws = cr.differences(fits, random_seed=arguments.seed)
        columns = [
            (name, column.to_numpy()) for name, column in table.reset_index(names="model").items()
        ]
        write_outputs(
            arguments.out, "compare", lambda ax: cr.violin(draws, ax=ax), columns, arguments.file
        )
    observations = fits[names[0]]._observations
    if arguments.json:
        models = json.loads(table.to_json(orient="index"))
        summary = {
            "n": observations.size,
            "dropped": observations.dropped,
            "models": models,
            "warnings": doubts,
        }
        print(json.dumps(summary, indent=2))
    else:
        counts = f"{observations.size:,} observations, {observations.dropped:,} dropped as missing"
        print(counts, table.round(2).to_string(), *doubts, sep="\n")


def embed(arguments: Namespace) -> None:
    model = cr.GPLVM(kernel=arguments.kernel, likelihood=arguments.likelihood)
    with read(
        arguments, Wanted(arguments.column, arguments.label, others=not arguments.column)
    ) as table:
        labels = [table.popitem()] if arguments.label else []
        options = {
            "method": arguments.method,
            "init": arguments.init,
            "n_inducing": arguments.inducing,
        }
        fit = cr.embed(
            table, arguments.components, model=model, random_seed=arguments.seed, **options
        )
    if arguments.out:
        columns = [
            (f"latent_{a}{suffix}", x)
            for suffix, part in [("", fit.latent), ("_sd", fit.latent_sd)]
            for a, x in enumerate(part.T)
        ]
        colours = labels[0][1] if labels else None
        write_outputs(
            arguments.out,
            "embed",
            lambda ax: fit.plot(colours, ax=ax),
            columns + labels,
            arguments.file,
            fit,
        )
    summary = {"n": len(fit.latent), "columns": list(table), "method": fit.method}
    if not arguments.json and not arguments.column:
        print(textwrap.shorten(f"Columns: {', '.join(table)}", 300))
    _report(fit, arguments, summary)


def _by_level(quantiles: Array) -> dict[str, Any]:
    return dict(zip(map(str, LEVELS), quantiles, strict=True))


def _print(fit: Fitted, arguments: Namespace, own: dict[str, Any]) -> None:
    observations = fit._fit.recipe.observations
    _report(fit, arguments, {"n": observations.size, "dropped": observations.dropped, **own})


def _report(fit: Fitted | cr.Embedding, arguments: Namespace, own: dict[str, Any]) -> None:
    diagnosis = fit.diagnose()
    summary = {
        **own,
        "parameters": fit.parameters,
        "ok": diagnosis.ok,
        "warnings": diagnosis.warnings,
    }
    print(json.dumps(summary, indent=2, default=_plain) if arguments.json else fit)


def _plain(value: Any) -> Any:
    """Dates as ISO text, and durations in seconds."""
    array = np.asarray(value)
    if kind_of(array) == "duration":
        return times_to_floats(array, "duration").tolist()
    return (array.astype(str) if kind_of(array) == "date" else array).tolist()
