"""`credens describe`."""

import multiprocessing
import os
import signal
import sys
import textwrap
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

from credens.cli.answer import Answer, command_line
from credens.cli.destination import Destination
from credens.cli.glance import BARS, BINS, Glance, Wishes, of_labels, of_values
from credens.cli.inputs import levels_of, read, response
from credens.cli.tables.reading import Table
from credens.cli.tables.wanted import Wanted
from credens.core import Array
from credens.inference.progress import progress

# Starting a process costs about as much as this many fits do.
SHARED_FROM = 6
WIDTH = 100


def run(arguments: Namespace) -> None:
    destination, names = Destination(arguments, "html"), arguments.column
    wanted = Wanted(
        names, ["either"] * len(names), None if names else "either", arguments.exclude, lenient=True
    )
    wishes = Wishes(levels_of(arguments), arguments.seed, bool(arguments.out), arguments.log)
    with read(arguments, wanted) as table:
        glances = _glances(table, wishes)
    facts = {"n": table.account.rows, "columns": {name: own.facts for name, own in glances.items()}}
    title = f"{table.account.name}: {table.account.rows:,} rows of {len(glances):,} columns"
    answer = Answer(title, [], facts, table.account, below=["", *_lines(glances)])

    def page(path: Path) -> None:
        from credens.results.report import doubted, listed, write_page

        parts = [listed(answer.all_rows)]
        for name, own in glances.items():
            rows = [
                (own.facts["type"], own.summary),
                ("missing", _gaps(own)),
                ("found", "; ".join(own.found)),
            ]
            parts += [
                f"<h2>{escape(name)}</h2>",
                listed([row for row in rows if row[1]]),
                doubted(_doubts(own)),
                own.picture,
            ]
        write_page(path, title, parts, command_line(arguments))

    answer.page = page
    destination.deliver(answer)


def _glances(table: Table, wishes: Wishes) -> dict[str, Glance]:
    found = {
        name: Glance({"type": "unread", "error": fault}) for name, fault in table.faults.items()
    }
    found |= {name: of_labels(name, x, wishes) for name, x in table.items() if x.dtype.kind == "O"}
    fitted = [name for name in table if name not in found]
    jobs = (
        (
            name,
            table[name],
            response(table, name) if table[name].dtype.kind == "f" else {name: table[name]},
            wishes,
        )
        for name in fitted
    )
    with _workers(len(fitted)) as each, progress("Columns", len(fitted)) as tick:
        for name, glance in zip(fitted, each(_work, jobs), strict=True):
            found[name] = glance
            tick(1)
    return {name: found[name] for name in table.names}


def _work(job: tuple[str, Array, Any, Wishes]) -> Glance:
    return of_values(*job)


@contextmanager
def _workers(jobs: int) -> Iterator[Any]:
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    if jobs < SHARED_FROM or cores == 1:
        yield map
        return
    # Processes that start while Ctrl-C is ignored go on ignoring it, and this one ends them.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        pool = multiprocessing.get_context("spawn").Pool(min(cores, jobs // 2))
    finally:
        signal.signal(signal.SIGINT, handler)
    with pool:
        yield pool.imap


def _lines(glances: dict[str, Glance]) -> Iterator[str]:
    margin = min(24, max(6, *map(len, glances)))
    lead = f"  {{:<{margin}}}  {{:<8}} {{:>7}}  {{:<{BINS}}}  "
    indent = " " * len(lead.format("", "", "", ""))
    blocks = "█".encode(sys.stdout.encoding or "ascii", "ignore")
    yield lead.format("column", "type", "missing", "shape") + "range and quantiles"
    for name, own in glances.items():
        bars = own.bars if blocks else own.bars.translate(str.maketrans(BARS, " .:-=+*#@"))
        first = lead.format(name, own.facts["type"], _gaps(own), bars)
        texts = [own.summary, "; ".join(own.found), *_doubts(own)]
        lines = [
            line for text in texts for line in textwrap.wrap(text, max(50, WIDTH - len(indent)))
        ]
        yield first + f"\n{indent}".join(lines)


def _gaps(glance: Glance) -> str:
    return f"{glance.facts['missing']:,}" if glance.facts.get("missing") else ""


def _doubts(glance: Glance) -> list[str]:
    return [own for own in (glance.facts.get("error"), *glance.facts.get("warnings", ())) if own]
