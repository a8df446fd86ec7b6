"""A fit's draws as those of its PyMC model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from credens.core import Stream, one_thread
from credens.distributions.margin_corrected import MarginCorrected
from credens.distributions.pooled import Pooled
from credens.fitting.fit import DensityFit
from credens.fitting.policy import drawn
from credens.inference.target import Named


def exported(fit: DensityFit) -> tuple[DensityFit, dict[str, Named]]:
    """The fit that `pymc_model` declares, and a draw of its variables for each of `fit`'s draws."""
    rng = Stream.EXPORT.generator(fit.recipe.seed)
    if not fit.members:
        with one_thread():
            variables = fit.bound.exported(fit.draws.variables, rng) if fit.draws.variables else {}
            return replace(fit, bound=fit.bound.widened()), variables
    member, variables = exported(drawn(fit.members[fit.heaviest]))
    pool = fit.posterior.joint if isinstance(fit.posterior, MarginCorrected) else fit.posterior
    assert isinstance(pool, Pooled)
    # Where the pool has one of this member's draws, the variables are that draw's.
    index = pool.origins[:, 1] % member.draws.size
    return member, {name: Named(x.values[index], x.dims) for name, x in variables.items()}


def log_prior(model: Any, variables: Mapping[str, Named]) -> dict[str, Named]:
    """Each free variable's log density given its parents, for all draws at once."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import graph_replace, vectorize_graph

    values = {variable: variable.type() for variable in model.free_RVs}
    terms = [pm.logp(rv, value, warn_rvs=False) for rv, value in values.items()]
    terms = graph_replace(terms, values, strict=False)
    draws = [variables[variable.name].values.astype(float) for variable in values]
    inputs = [pt.tensor(shape=x.shape, dtype="float64") for x in draws]
    outputs = vectorize_graph(terms, dict(zip(values.values(), inputs, strict=True)))
    # Compiling would take longer than it saves.
    found = pytensor.function(inputs, outputs, mode="FAST_COMPILE")(*draws)
    return {
        variable.name: Named(term, variables[variable.name].dims[: term.ndim - 1])
        for variable, term in zip(values, found, strict=True)
    }
