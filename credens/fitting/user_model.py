"""Draws from a user's own PyMC model."""

import logging
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from credens.core import one_thread, require_choice
from credens.inference.laplace import Laplace
from credens.inference.method import Draws
from credens.inference.nested.compiled import Compiled
from credens.inference.nested.engine import nested_laplace
from credens.inference.nested.split import hyperparameters
from credens.inference.nested.target import PyMCTarget

MAX_HYPERPARAMETERS = 12
# PyMC prints what its samplers chose, and so do we, through its handler.
LOG = logging.getLogger("pymc").getChild("credens")


def run_user_model(
    model: Any, latent: str | Sequence[Any], laplace: Laplace, rng: np.random.Generator
) -> tuple[Draws[PyMCTarget], list[str], dict[str, Any]]:
    """The draws, doubts about how the variables were split, and facts about the run."""
    if model.discrete_value_vars or not model.free_RVs:
        names = ", ".join(value.name for value in model.discrete_value_vars) or "no free ones"
        raise ValueError(
            f"Laplace's method needs continuous variables, and the model has {names}. "
            "Marginalise discrete ones, or use pm.sample."
        )
    point = model.initial_point(0)
    sizes = {rv: point[model.rvs_to_values[rv].name].size for rv in model.free_RVs}
    outer, doubts = _split(model, latent, sizes)
    inner = [rv for rv in sizes if rv not in outer]
    facts: dict[str, Any] = {"latent": _names(inner), "hyperparameters": _names(outer)}
    LOG.info("Laplace's method over [%(latent)s], integrating over [%(hyperparameters)s]", facts)
    compiled = Compiled(model, [*outer, *inner], point)
    start = time.perf_counter()
    with one_thread():
        target = PyMCTarget.of(model, compiled, sum(sizes[rv] for rv in outer), rng)
        draws = nested_laplace(target, laplace, rng)
    engine = "smc" if laplace.importance and draws.pareto_k is None else "laplace"
    return draws, doubts, facts | {"method": engine, "sampling_time": time.perf_counter() - start}


def _split(model: Any, latent: Any, sizes: dict[Any, int]) -> tuple[list[Any], list[str]]:
    if automatic := isinstance(latent, str) and latent == "auto":
        outer = hyperparameters(model, sizes)
    else:
        wanted = latent if isinstance(latent, list | tuple | set) else [latent]
        names = [getattr(rv, "name", rv) for rv in wanted]
        for name in names or [None]:
            require_choice("Each of latent", name, tuple(rv.name for rv in sizes))
        outer = [rv for rv in sizes if rv.name not in names]
    if (count := sum(sizes[rv] for rv in outer)) <= MAX_HYPERPARAMETERS:
        return (outer if len(outer) < len(sizes) else []), []
    fault = (
        f"The {count:,} hyperparameters in {_names(outer)} are too many to integrate over; "
        f"the limit is {MAX_HYPERPARAMETERS}."
    )
    if not automatic:
        raise ValueError(f"{fault} Name more variables in `latent`, or use pm.sample.")
    return [], [f"{fault} They were taken as latent, which fails where they make a funnel."]


def _names(variables: list[Any]) -> str:
    return ", ".join(rv.name for rv in variables)
