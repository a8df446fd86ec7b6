"""The public names and signatures, and the command's flags and JSON keys, as plain data."""

import argparse
import contextlib
import inspect
import io
import json
from importlib import import_module

import credens as cr
from credens.cli import main
from credens.cli.arguments import parser
from tests.release.answers import declared_prior
from tests.release.cases import DATA

MODULES = (
    "credens",
    "credens.models.kernels",
    "credens.models.priors",
    "credens.data.datasets",
    "credens.estimators",
)
# The API reference leaves these out.
UNLISTED = ("bind", "require_suited", "explore", "run", "terms")
COMMANDS = {
    "density": "--column a --model gaussian",
    "density --column b": "--column a --model gaussian",
    "regress": "--column a --given b --cells 8",
    "compare": "--column a --model kde --model gaussian",
    "embed": "--kernel linear",
}


def names():
    found = {
        f"{module}.{name}": getattr(import_module(module), name)
        for module in MODULES
        for name in import_module(module).__all__
    }
    path = "credens.diagnostics.diagnosis"
    found[f"{path}.Diagnosis"] = import_module(path).Diagnosis
    for path, kind in list(found.items()):
        for base in getattr(kind, "__mro__", ()):
            for name, member in vars(base).items():
                ours = base.__module__.startswith("credens") and not name.startswith("_")
                shown = inspect.isfunction(member) or isinstance(member, property)
                if ours and shown and name not in UNLISTED:
                    found.setdefault(f"{path}.{name}", member)
    return {path: _signature(own) for path, own in sorted(found.items())}


def _signature(own):
    if not callable(own) or own is cr.FitWarning:
        return None
    if own in (cr.Density, cr.ConditionalDensity, cr.Embedding):
        return None  # only the verbs make these
    return {
        name: {
            "kind": p.kind.name,
            "place": place if p.kind == p.POSITIONAL_OR_KEYWORD else None,
            "default": "required" if p.default is p.empty else repr(p.default),
        }
        for place, (name, p) in enumerate(inspect.signature(own).parameters.items())
    }


def flags():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: {
                "takes": action.nargs,
                "required": action.required,
                "choices": dict.fromkeys(action.choices or (), True),
            }
            for action in command._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, command in commands.choices.items()
    }


def json_keys(folder):
    DATA.to_csv(folder / "table.csv", index=False)
    found = {}
    for command, options in COMMANDS.items():
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            main([*command.split(), str(folder / "table.csv"), *options.split(), "--json"])
        found[command] = _keys(json.loads(printed.getvalue()))
    return found


def _keys(value):
    if isinstance(value, dict):
        return {key: _keys(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_keys(value[0])] if value and isinstance(value[0], dict) else "list"
    return "value"


def priors():
    models = [cr.LogisticGP(), cr.LogisticGP(basis="full"), cr.PSpline(knots=5)]
    return [declared_prior(model) for model in models]
