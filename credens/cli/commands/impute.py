"""`credens impute`."""

from argparse import Namespace

import numpy as np

import credens as cr
from credens.cli.answer import Answer
from credens.cli.destination import Destination
from credens.cli.inputs import exact, read
from credens.cli.tables.wanted import Wanted
from credens.core import Array, require_count
from credens.results import internal
from credens.results.curves import Columns


def run(arguments: Namespace) -> None:
    import pandas as pd

    destination, passed = Destination(arguments, "csv"), arguments.exclude
    if arguments.intervals and arguments.draws is not None:
        raise ValueError("--intervals describes one imputed table. Leave out --draws.")
    if arguments.draws is not None:
        require_count("--draws", arguments.draws)
    with read(arguments, Wanted(passed, ["text"] * len(passed), "either")) as table:
        frame = pd.DataFrame(exact(table, table.names[len(passed) :]), copy=True)
    imputed, missing = cr.impute(frame, random_seed=arguments.seed), frame.isna().sum()

    def columns() -> Columns:
        tables = [imputed.mean] if arguments.draws is None else imputed.sample(arguments.draws)
        whole, found = pd.concat(tables), list[tuple[str, Array]]()
        if arguments.draws:
            found.append(("draw", np.repeat(np.arange(len(tables)) + 1, len(frame))))
        interval = imputed.interval() if arguments.intervals else ()
        ends = dict(zip(("5%", "95%"), interval, strict=False))
        for name in table.in_file_order:
            values = whole[name].to_numpy() if name in frame else np.tile(table[name], len(tables))
            found.append((name, values))
            if missing.get(name) and table[name].dtype.kind != "O":
                found += [(f"{name}_{level}", end[name].to_numpy()) for level, end in ends.items()]
        return found

    title, rows = internal.summary(imputed)
    doubts = [text for label, text in rows if label == "warning"]
    facts = {"n": len(frame), "filled": missing.to_dict(), "warnings": doubts}
    destination.deliver(Answer(title, rows, facts, table.account, table=columns), prints_table=True)
