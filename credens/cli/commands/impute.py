"""`credens impute`."""

from argparse import Namespace

import numpy as np

import credens as cr
from credens.cli.answer import Answer, Columns
from credens.cli.destination import Destination
from credens.cli.inputs import exact, read
from credens.cli.tables.wanted import Wanted
from credens.core import Array, require_count


def run(arguments: Namespace) -> None:
    import pandas as pd

    destination, passed = Destination(arguments, "csv"), arguments.exclude
    if arguments.intervals and arguments.draws is not None:
        raise ValueError("--intervals describes one filled table. Leave out --draws.")
    if arguments.draws is not None:
        require_count("--draws", arguments.draws)
    with read(arguments, Wanted(passed, ["text"] * len(passed), "either")) as table:
        frame = pd.DataFrame(exact(table, table.names[len(passed) :]), copy=True)
    filled, gaps = cr.impute(frame, random_seed=arguments.seed), frame.isna().sum()

    def columns() -> Columns:
        tables = [filled.mean] if arguments.draws is None else filled.sample(arguments.draws)
        whole, found = pd.concat(tables), list[tuple[str, Array]]()
        if arguments.draws:
            found.append(("draw", np.repeat(np.arange(len(tables)) + 1, len(frame))))
        ends = (
            dict(zip(("5%", "95%"), filled.interval(), strict=True)) if arguments.intervals else {}
        )
        for name in table.in_file_order:
            found.append(
                (
                    name,
                    whole[name].to_numpy() if name in frame else np.tile(table[name], len(tables)),
                )
            )
            if gaps.get(name) and table[name].dtype.kind != "O":
                found += [(f"{name}_{end}", own[name].to_numpy()) for end, own in ends.items()]
        return found

    facts = {"n": len(frame), "filled": gaps.to_dict(), "warnings": filled._fit.doubts}
    destination.deliver(
        Answer(*filled._summary(), facts, table.account, table=columns), prints_table=True
    )
