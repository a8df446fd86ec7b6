"""The call that makes a result again, as source code."""

from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.fitting.embedding import EmbeddingFit
from credens.fitting.fit import Fit
from credens.fitting.location_scale import LocationScale
from credens.fitting.scaling import ScalingFit
from credens.fitting.view import View
from credens.models import kernels, priors
from credens.models.default import default_model


def call(fit: Fit | EmbeddingFit | ScalingFit, view: View | None) -> str:
    """`data` stands for a data frame of the rows."""
    if isinstance(fit, ScalingFit):
        kind = "distance" if fit.proximities.distances else "similarity"
        return _call("embed", ["matrix", f"{len(fit.spectrum.values)}", f"input={kind!r}"])
    if isinstance(fit, EmbeddingFit):
        own = fit.recipe
        options = {"model": own.model, "method": own.method, "n_inducing": own.n_inducing}
        init = repr(own.init) if isinstance(own.init, str) else "start"
        return _call(
            "embed",
            [
                "data",
                f"{own.n_components}",
                *_keywords(options),
                f"init={init}",
                f"random_seed={own.seed}",
            ],
        )
    recipe, rows = fit.recipe, fit.recipe.observations
    default = LocationScale() if rows.n_given else default_model(rows)
    chosen = [
        ("model", recipe.model, default),
        ("method", recipe.method, "auto"),
        ("grid", recipe.grid, Grid()),
    ]
    arguments = [
        *_data(rows),
        *_keywords({name: value for name, value, usual in chosen if value != usual}),
    ]
    text = _call(
        "conditional_density" if rows.n_given else "density",
        [*arguments, f"random_seed={recipe.seed}"],
    )
    if view is None or view.axes is None:
        return text
    names = [rows.names[a] for a in view.axes]
    return f"{text}.marginal({names})" + f".conditional({names[:-1]})" * view.conditional


def _data(rows: Observations) -> list[str]:
    given, responses = list(rows.names[: rows.n_given]), rows.variables[rows.n_given :]
    data = (
        f"cr.Intervals(lower, upper, {rows.names[-1]!r})"
        if rows.censored
        else f"data[{[v.name for v in responses]}]"
    )
    bounds = [
        tuple(end if np.isfinite(end) else None for end in (v.lower, v.upper)) for v in responses
    ]
    steps = [variable.resolution for variable in responses]
    arguments = {
        f"given=data[{given}]": given,
        f"bounds={bounds}": any(variable.bounded for variable in responses),
        f"periodic={[v.periodic for v in responses]}": any(v.periodic for v in responses),
        "weights=weights": rows.weighted_rows,
        "counts=counts": not (rows.weighted_rows or rows.binned) and (rows.weights != 1).any(),
        f"resolution={steps if any(steps) else None}": True,
        "missing='drop'": rows.dropped,
    }
    return [data, *(argument for argument, needed in arguments.items() if needed)]


def _call(function: str, arguments: list[str]) -> str:
    return "".join([f"fit = cr.{function}(\n", *(f"    {own},\n" for own in arguments), ")"])


def _keywords(options: dict[str, Any]) -> list[str]:
    return [f"{name}={_source(value)}" for name, value in options.items()]


def _source(value: Any) -> str:
    if isinstance(value, kernels.Sum):
        return " + ".join(map(_source, value.terms))
    if is_dataclass(value):
        changed = {
            f.name: getattr(value, f.name)
            for f in fields(value)
            if getattr(value, f.name) != f.default
        }
        module = (
            "kernels."
            if isinstance(value, kernels.Kernel)
            else "priors."
            if isinstance(value, priors.Prior)
            else ""
        )
        return f"cr.{module}{type(value).__name__}({', '.join(_keywords(changed))})"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_source(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple):
        return f"({', '.join(map(_source, value))}{',' * (len(value) == 1)})"
    return repr(value.item() if isinstance(value, np.generic) else value)
