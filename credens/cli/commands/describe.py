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
from credens.cli.glance import BARS, BINS, Glance, Settings, of_labels, of_values
from credens.cli.inputs import levels_of, read, response
from credens.cli.tables.reading import FileColumns
from credens.cli.tables.wanted import Reading, Wanted
from credens.core import Array
from credens.inference.progress import progress

# Starting a process costs about as much as this many fits do.
PARALLEL_FROM = 6
WIDTH = 100


def run(arguments: Namespace) -> None:
    destination, names = Destination(arguments, "html"), arguments.column
    others: Reading | None = None if names else "either"
    wanted = Wanted(names, ["either"] * len(names), others, arguments.exclude, lenient=True)
    settings = Settings(levels_of(arguments), arguments.seed, bool(arguments.out), arguments.log)
    with read(arguments, wanted) as table:
        glances = _glances(table, settings)
    columns = {name: glance.facts for name, glance in glances.items()}
    facts = {"n": table.account.rows, "columns": columns}
    title = f"{table.account.name}: {table.account.rows:,} rows of {len(glances):,} columns"
    answer = Answer(title, [], facts, table.account, below=["", *_lines(glances)])

    def page(path: Path) -> None:
        from credens.results.report import doubted, listed, write_page

        parts = [listed(answer.all_rows)]
        for name, glance in glances.items():
            rows = [(glance.facts["type"], glance.summary), ("missing", _missing(glance))]
            rows.append(("found", "; ".join(glance.found)))
            parts += [f"<h2>{escape(name)}</h2>", listed([row for row in rows if row[1]])]
            parts += [doubted(_doubts(glance)), glance.picture]
        write_page(path, title, parts, command_line(arguments))

    answer.page = page
    destination.deliver(answer)


def _glances(table: FileColumns, settings: Settings) -> dict[str, Glance]:
    found = {k: Glance({"type": "unread", "error": fault}) for k, fault in table.faults.items()}
    found |= {
        name: of_labels(name, x, settings) for name, x in table.items() if x.dtype.kind == "O"
    }
    fitted = [name for name in table if name not in found]
    jobs = ((name, table[name], _data(table, name), settings) for name in fitted)
    with _workers(len(fitted)) as each, progress("Columns", len(fitted)) as tick:
        for name, glance in zip(fitted, each(_work, jobs), strict=True):
            found[name] = glance
            tick(1)
    return {name: found[name] for name in table.names}


def _data(table: FileColumns, name: str) -> Any:
    return response(table, name) if table[name].dtype.kind == "f" else {name: table[name]}


def _work(job: tuple[str, Array, Any, Settings]) -> Glance:
    return of_values(*job)


@contextmanager
def _workers(jobs: int) -> Iterator[Any]:
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    if jobs < PARALLEL_FROM or cores == 1:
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
    width = max(50, WIDTH - len(indent))
    blocks = "█".encode(sys.stdout.encoding or "ascii", "ignore")
    yield lead.format("column", "type", "missing", "shape") + "range and quantiles"
    for name, glance in glances.items():
        bars = glance.bars if blocks else glance.bars.translate(str.maketrans(BARS, " .:-=+*#@"))
        first = lead.format(name, glance.facts["type"], _missing(glance), bars)
        texts = [glance.summary, "; ".join(glance.found), *_doubts(glance)]
        lines = [line for text in texts for line in textwrap.wrap(text, width)]
        yield first + f"\n{indent}".join(lines)


def _missing(glance: Glance) -> str:
    return f"{glance.facts['missing']:,}" if glance.facts.get("missing") else ""


def _doubts(glance: Glance) -> list[str]:
    return [text for text in (glance.facts.get("error"), *glance.facts.get("warnings", ())) if text]
