"""From a command's file and flags to the arguments of a fit."""

import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from credens.cli.tables.wanted import Wanted
from credens.data.arrays import Array
from credens.data.grid import Grid
from credens.data.intervals import Intervals
from credens.data.times import kind_of

# Files of this many bytes take long enough to deserve a progress bar.
WATCHED_FROM = 2**23
ENDS = "lower", "upper"


@contextmanager
def read(arguments: Namespace, wanted: Wanted) -> Iterator[dict[str, Array]]:
    from rich.console import Console
    from rich.progress import Progress

    from credens.cli.tables.reading import Hints, open_table

    console = Console(stderr=True)
    progress = Progress(console=console, transient=True, disable=not console.is_terminal)

    def watch(file: IO[bytes]) -> Any:
        size = file.seek(0, 2)
        file.seek(0)
        if size < WATCHED_FROM:
            return file
        progress.start()
        watched: Any = progress.wrap_file(file, size, description="Reading")  # type: ignore[arg-type]
        watched.close_handle = True
        return watched

    hints = Hints(
        arguments.decimal, arguments.dates, arguments.delimiter, arguments.encoding, arguments.sheet
    )
    try:
        with open_table(arguments.file, wanted, hints, watch) as table:
            progress.stop()
            yield table
    finally:
        progress.stop()


@contextmanager
def fit_inputs(arguments: Namespace) -> Iterator[tuple[Any, dict[str, Array], dict[str, Any]]]:
    """The responses, the covariates, and the options that describe them."""
    extras = {
        role: name for role in ("upper", "counts", "weights") if (name := getattr(arguments, role))
    }
    limits = vars(arguments).get("truncated") or []
    extras |= {
        f"truncated {end}": name
        for end, name in zip(ENDS, limits, strict=False)
        if not _is_bound(name)
    }
    if (extras and not arguments.column) or ("upper" in extras and len(arguments.column) > 1):
        raise ValueError(
            f"--{next(iter(extras)).split()[0]} needs a --column to describe; --upper, just one."
        )
    with read(arguments, Wanted([*arguments.given, *arguments.column, *extras.values()])) as table:
        columns = list(table.items())
        extra: dict[str, Any] = {role: columns.pop()[1] for role in reversed(extras)}
        given, responses = (
            dict(columns[: len(arguments.given)]),
            dict(columns[len(arguments.given) :]),
        )
        data: Any = responses
        if "upper" in extra:
            ((name, lower),) = responses.items()
            data = Intervals(_opened(lower, -np.inf), _opened(extra.pop("upper"), np.inf), name)
        if limits:
            ends = zip((f"truncated {end}" for end in ENDS), limits, strict=True)
            extra["truncated"] = tuple(
                extra.pop(k) if k in extra else _bound(text) for k, text in ends
            )
        extra |= _recording(arguments)
        if given and (named := sorted(extra.keys() & {"atoms", "discrete", "truncated"})):
            raise ValueError(f"--{named[0]} describes a column alone. Leave out --given.")
        yield (
            data,
            given,
            extra
            | {
                "bounds": arguments.bounds
                and [tuple(map(_bound, pair)) for pair in arguments.bounds],
                "periodic": arguments.periodic,
                "resolution": arguments.resolution,
                "method": arguments.method,
                "grid": Grid(arguments.cells),
                "missing": "drop",
                "random_seed": arguments.seed,
            },
        )


def _recording(arguments: Namespace) -> dict[str, Any]:
    options: dict[str, Any] = {}
    if atoms := vars(arguments).get("atoms"):
        if wrong := [text for text in atoms if not _is_bound(text)]:
            raise ValueError(f"--atoms takes numbers, ISO dates, or `none`; got {wrong[0]!r}.")
        options["atoms"] = [value for value in map(_bound, atoms) if value is not None] or None
    if discrete := vars(arguments).get("discrete"):
        options["discrete"] = {"yes": True, "no": False}.get(discrete, discrete)
    return options


def _is_bound(text: str) -> bool:
    return bool(re.fullmatch(r"none|[+-]?(inf|[\d.]+(e[+-]?\d+)?)|\d{4}-\d\d-\d\d.*", text.lower()))


def _opened(ends: Array, infinity: float) -> Array:
    return np.where(np.isnan(ends), infinity, ends) if kind_of(ends) == "number" else ends


def _bound(text: str) -> Any:
    if text.lower() == "none":
        return None
    try:
        return np.datetime64(text) if text[4:5] == text[7:8] == "-" else float(text)
    except ValueError as error:
        raise ValueError(
            f"--bounds takes numbers, ISO dates, or `none` for an open end; got {text!r}."
        ) from error
