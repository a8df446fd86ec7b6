"""`credens compare`."""

from argparse import Namespace
from functools import partial
from typing import Any

import credens as cr
from credens.cli.answer import Answer
from credens.cli.destination import Destination
from credens.cli.inputs import fit_inputs, model_named
from credens.cli.messages import in_flags

EXPLANATION = (
    "Each value is predicted from all the others. A model's shortfall is how far the log\n"
    "probability of its predictions is below the best model's. Within two errors, it may be chance."
)


def run(arguments: Namespace) -> None:
    destination = Destination(arguments, "png", "csv")
    with fit_inputs(arguments, arguments.given) as (data, given, options, account):
        usual = ["default", "gp", "pspline"]
        if not given and not isinstance(data, cr.Intervals):
            usual.append("kde")
        fitter: Any = partial(cr.conditional_density, given=given) if given else cr.density
        fits = {
            name: fitter(data, **options | {"model": model_named(name)})
            for name in dict.fromkeys(arguments.model or usual)
        }
    table, rows = cr.compare(fits), next(iter(fits.values()))._observations
    doubts = [
        f"{name}: {in_flags(text)}"
        for name, fit in fits.items()
        for text in fit.diagnose().warnings
    ]
    facts = {
        "n": rows.size,
        "dropped": rows.provenance.dropped,
        "models": table.to_dict("index"),
        "warnings": doubts,
    }
    lines = ["", f"  {'model':<10}{'shortfall':>10}{'error':>8}  verdict"]
    for name, row in table.iterrows():
        gap, error = abs(row["elpd_diff"]), row["dse"]
        verdict = "worse" if gap > max(2 * error, 2) else "about as good" if row["rank"] else "best"
        lines.append(f"  {name:<10}{gap:>10.1f}{error:>8.1f}  {verdict}")
    answer = Answer(
        f"Models of {', '.join(rows.names[rows.n_given :])}, best first",
        [("warning", doubt) for doubt in doubts],
        facts,
        account,
        rows.provenance.dropped,
        lambda: [(name, own.to_numpy()) for name, own in table.reset_index(names="model").items()],
        lambda ax: cr.violin(cr.differences(fits, random_seed=arguments.seed), ax=ax),
        below=[*lines, "", EXPLANATION],
    )
    destination.deliver(answer)
