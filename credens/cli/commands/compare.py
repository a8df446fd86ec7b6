"""`credens compare`."""

from argparse import Namespace
from functools import partial
from typing import Any

import credens as cr
from credens.cli.answer import Answer, sample_size
from credens.cli.destination import Destination
from credens.cli.inputs import fit_inputs, model_named
from credens.cli.messages import in_flags
from credens.results import internal

EXPLANATION = (
    "Each value is predicted from all the others (leave-one-out cross-validation). elpd loss is\n"
    "how far a model's total log predictive density is below the best model's. A loss within two\n"
    "standard errors (s.e.) may be chance."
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
    table, rows = cr.compare(fits), internal.observations(next(iter(fits.values())))
    doubts = []
    for name, fit in fits.items():
        doubts += [f"{name}: {in_flags(text)}" for text in fit.diagnose().warnings]
    facts = sample_size(rows) | {"models": table.to_dict("index"), "warnings": doubts}
    lines = ["", f"  {'model':<10}{'elpd loss':>10}{'s.e.':>8}  verdict"]
    for name, row in table.iterrows():
        loss, se = abs(row["elpd_diff"]), row["dse"]
        verdict = "worse" if loss > max(2 * se, 2) else "about as good" if row["rank"] else "best"
        lines.append(f"  {name:<10}{loss:>10.1f}{se:>8.1f}  {verdict}")
    answer = Answer(
        f"Models of {', '.join(rows.names[rows.n_given :])}, best first",
        [("warning", doubt) for doubt in doubts],
        facts,
        account,
        rows.provenance.dropped,
        lambda: [(name, x.to_numpy()) for name, x in table.reset_index(names="model").items()],
        lambda ax: cr.violin(cr.differences(fits, random_seed=arguments.seed), ax=ax),
        below=[*lines, "", EXPLANATION],
    )
    destination.deliver(answer)
