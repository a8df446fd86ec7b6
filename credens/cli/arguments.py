"""The command line's grammar."""

from argparse import ArgumentParser
from importlib.metadata import version
from pathlib import Path

from credens.cli import commands
from credens.fitting.recipe import METHODS


def parser() -> ArgumentParser:
    root = ArgumentParser(prog="credens", description="Densities with credible bands.")
    root.add_argument("--version", action="version", version=f"credens {version('credens')}")
    subcommands = root.add_subparsers(required=True, metavar="COMMAND")

    density = subcommands.add_parser("density", help="estimate the density of columns of a table")
    density.add_argument(
        "--column", action="append", metavar="NAME", help="repeat it for a joint density"
    )
    _add_shared(density)
    density.set_defaults(run=commands.density)

    regress = subcommands.add_parser("regress", help="estimate a column's quantiles given others")
    regress.add_argument("--column", required=True, metavar="NAME", help="the response")
    regress.add_argument(
        "--given", action="append", required=True, metavar="NAME", help="a covariate; at most two"
    )
    _add_shared(regress)
    regress.set_defaults(run=commands.regress)
    return root


def _add_shared(command: ArgumentParser) -> None:
    add = command.add_argument
    add("file", type=Path, metavar="FILE", help="a CSV file with a header")
    add(
        "--bounds",
        nargs=2,
        action="append",
        metavar=("LOWER", "UPPER"),
        help="the support, with `none` for an open end; once for each column",
    )
    add("--model", choices=commands.MODELS, default="default")
    add("--method", choices=["auto", *METHODS], default="auto")
    add("--cells", type=int, metavar="N", help="grid cells along each axis")
    add("--seed", type=int, default=0, metavar="N")
    add("--out", type=Path, metavar="DIR", help="write the plot and a table here")
    add("--json", action="store_true", help="print the summary as JSON")
