"""The command line's grammar."""

from argparse import ArgumentParser, ArgumentTypeError
from importlib.metadata import version
from pathlib import Path
from typing import Any

from credens.cli import commands
from credens.fitting.recipe import METHODS
from credens.models.gplvm.methods import METHODS as EMBEDDING_METHODS
from credens.models.gplvm.starts import Starts

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "none": ""}


def parser() -> ArgumentParser:
    root = ArgumentParser(prog="credens", description="Densities with credible bands.")
    root.add_argument("--version", action="version", version=f"credens {version('credens')}")
    subcommands = root.add_subparsers(required=True, metavar="COMMAND")

    density = subcommands.add_parser("density", help="estimate the density of columns of a table")
    density.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="NAME",
        help="a name, or a number from 1; repeat it for a joint density",
    )
    _add_fitting(density)
    _add_recording(density)
    density.set_defaults(run=commands.density, given=[])

    regress = subcommands.add_parser("regress", help="estimate a column's quantiles given others")
    regress.add_argument(
        "--column", action="append", required=True, metavar="NAME", help="the response"
    )
    regress.add_argument(
        "--given", action="append", required=True, metavar="NAME", help="a covariate; at most two"
    )
    _add_fitting(regress)
    regress.set_defaults(run=commands.regress)

    compare = subcommands.add_parser("compare", help="rank models by leave-one-out prediction")
    compare.add_argument("--column", action="append", default=[], metavar="NAME")
    compare.add_argument("--given", action="append", default=[], metavar="NAME", help="a covariate")
    _add_fitting(compare, action="append", help="repeat it for each model")
    _add_recording(compare)
    compare.set_defaults(run=commands.compare)

    embed = subcommands.add_parser("embed", help="place a table's rows in a few dimensions")
    _add_embedding(embed)
    embed.set_defaults(run=commands.embed)

    for command in subcommands.choices.values():
        _add_files(command)
    return root


def _add_fitting(command: ArgumentParser, **model: Any) -> None:
    add = command.add_argument
    add(
        "--upper",
        metavar="NAME",
        help="upper ends of intervals whose lower ends are in --column; an empty end is open",
    )
    add("--counts", metavar="NAME", help="a column that says how often each row was seen")
    add("--weights", metavar="NAME", help="a column of survey or importance weights")
    add(
        "--bounds",
        nargs=2,
        action="append",
        metavar=("LOWER", "UPPER"),
        help="the support, with `none` for an open end; once for each column",
    )
    add("--periodic", action="store_true", help="the bounds meet, as for angles")
    add(
        "--resolution",
        type=_resolution,
        default="auto",
        metavar="STEP",
        help="the rounding step, or `none`; by default it is inferred",
    )
    add("--model", choices=commands.MODELS, **(model or {"default": "default"}))
    add("--method", choices=["auto", *METHODS], default="auto")
    add("--cells", type=int, metavar="N", help="grid cells along each axis")


def _add_recording(command: ArgumentParser) -> None:
    add = command.add_argument_group("for one column").add_argument
    add(
        "--atoms",
        nargs="+",
        metavar="VALUE",
        help="values with a mass of their own, or `none`; by default they are found",
    )
    add(
        "--discrete", choices=["auto", "yes", "no"], help="whether the values are counts or ratings"
    )
    add(
        "--truncated",
        nargs=2,
        metavar=("LOWER", "UPPER"),
        help="a row outside these could not have been seen; each is a number, a column or `none`",
    )


def _add_embedding(command: ArgumentParser) -> None:
    add = command.add_argument
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME",
        help="repeat it; by default every column of numbers",
    )
    add(
        "--label",
        "--labels",
        metavar="NAME",
        help="a column that colours the plot, and is not fitted",
    )
    add("--components", type=int, default=2, metavar="N")
    add("--kernel", default="rbf", metavar="NAME", help="such as rbf, mlp or rbf+linear")
    add("--likelihood", choices=["gaussian", "bernoulli"], default="gaussian")
    add("--method", choices=EMBEDDING_METHODS, default="auto")
    add("--init", choices=["auto", *Starts.NAMES], default="auto")
    add("--inducing", type=int, default=100, metavar="N")


def _add_files(command: ArgumentParser) -> None:
    add = command.add_argument
    add(
        "file",
        type=Path,
        metavar="FILE",
        help="CSV, TSV, text, xlsx or Parquet; `-` for standard input",
    )
    add("--seed", type=int, default=0, metavar="N")
    add("--out", type=Path, metavar="DIR", help="write the plot, table, saved fit and report here")
    add("--json", action="store_true", help="print the summary as JSON")
    add = command.add_argument_group("if the file's form is not detected").add_argument
    add(
        "--decimal",
        choices=["point", "comma"],
        type=lambda text: {".": "point", ",": "comma"}.get(text, text),
    )
    add("--dates", choices=["day-first", "month-first"])
    add("--delimiter", type=_delimiter, metavar="CHAR", help="or `tab`, `space`, `none`")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--sheet", metavar="NAME", help="by default the first that has the columns")


def _delimiter(text: str) -> str:
    if len(text) != 1 and text not in DELIMITERS:
        raise ArgumentTypeError("give one character, or `tab`, `space` or `none`")
    return DELIMITERS.get(text, text)


def _resolution(text: str) -> float | str | None:
    try:
        return text if text == "auto" else None if text.lower() == "none" else float(text)
    except ValueError as error:
        raise ArgumentTypeError("give a number, `auto` or `none`") from error
