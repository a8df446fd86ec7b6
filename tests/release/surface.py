"""The public names and signatures, and the command's flags and JSON keys, as plain data."""

import argparse
import contextlib
import inspect
import io
import json
import re
from importlib import import_module
from pathlib import Path

import credens as cr
from credens.cli import main
from credens.cli.arguments import parser
from credens.models.grid.unknown import UnknownDistribution
from tests.release.answers import declared_prior
from tests.release.cases import DATA, TABLE

MODULES = (
    "credens",
    "credens.models.kernels",
    "credens.models.priors",
    "credens.data.datasets",
    "credens.estimators",
)
# Documented at these paths, outside the modules above.
CLASSES = (
    ("credens.diagnostics.diagnosis", "Diagnosis"),
    ("credens.models.grid.unknown", "UnknownDistribution"),
)
# The methods that the API reference leaves out, as contracts between the layers.
MKDOCS = Path(__file__).parents[2] / "mkdocs.yml"
UNLISTED = re.findall(r"\w+", re.search(r'"!\^\((.*)\)\$"', MKDOCS.read_text())[1])
# Only credens calls these classes' constructors.
MADE_FOR_USERS = (
    cr.Density,
    cr.ConditionalDensity,
    cr.Embedding,
    cr.Groups,
    cr.Imputation,
    UnknownDistribution,
)
COMMANDS = {
    "density": "--column a --model gaussian",
    "density --column b": "--column a --model gaussian",
    "regress": "--column a --given b --cells 8",
    "compare": "--column a --model kde --model gaussian",
    "embed": "--kernel linear",
}
# These read a table of mixed types. `predict` applies the fit that the command before it saved.
TABLE_COMMANDS = {
    "describe": "--column visits --column site --column date --column cost",
    "density --by site": "--column level",
    "density --column cost": "",
    "regress --given site": "--column cost --given dose --given age --out {folder}/fit.nc",
    "predict {folder}/fit.nc": "",
    "impute": "--exclude date --intervals",
}


def names():
    found = {
        f"{module}.{name}": getattr(import_module(module), name)
        for module in MODULES
        for name in import_module(module).__all__
    }
    for module, name in CLASSES:
        found[f"{module}.{name}"] = getattr(import_module(module), name)
    for path, kind in list(found.items()):
        for base in getattr(kind, "__mro__", ()):
            for name, member in vars(base).items():
                ours = base.__module__.startswith("credens") and not name.startswith("_")
                shown = inspect.isfunction(member) or isinstance(member, property)
                if ours and shown and name not in UNLISTED:
                    found.setdefault(f"{path}.{name}", member)
    return {path: _signature(member) for path, member in sorted(found.items())}


def _signature(member):
    if not callable(member) or member is cr.FitWarning:
        return None
    if member in MADE_FOR_USERS:
        return None
    return {
        name: {
            "kind": p.kind.name,
            "place": place if p.kind == p.POSITIONAL_OR_KEYWORD else None,
            "default": "required" if p.default is p.empty else repr(p.default),
        }
        for place, (name, p) in enumerate(inspect.signature(member).parameters.items())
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
    found = {}
    for table, commands in (DATA, COMMANDS), (TABLE, TABLE_COMMANDS):
        table.to_csv(folder / "table.csv", index=False)
        for command, options in commands.items():
            words = f"{command} {{folder}}/table.csv {options} --json".split()
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                main([word.format(folder=folder) for word in words])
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
