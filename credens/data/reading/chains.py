"""Draws from Markov chains as rows, and how many independent ones they are worth."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from credens.core import Array

# A chain is stuck if it repeats a value for this share of its length.
STUCK = 0.25
FEWEST_VALUES = 20


def is_chains(data: Any) -> bool:
    return hasattr(data, "coords") and {"chain", "draw"} <= set(data.dims)


def pooled_chains(data: Any) -> tuple[dict[str, Array], float]:
    """A column for each scalar, and the least bulk effective sample size as a share of all."""
    from arviz_stats.base import array_stats

    columns, variables = {}, data if hasattr(data, "data_vars") else {data.name or "x": data}
    for name, variable in variables.items():
        values = variable.transpose("chain", "draw", ...).to_numpy()
        for index in np.ndindex(values.shape[2:]):
            columns[f"{name}{list(index) or ''}"] = values[:, :, *index]
    # Missing and constant values have no ESS, and are refused later with better messages.
    floats = [x.astype(float) for x in columns.values()]
    usable = [x for x in floats if np.isfinite(x).all() and np.ptp(x) > 0]
    shares = [float(array_stats.ess(x, method="bulk")) / x.size for x in usable]
    if len(usable) < len(columns) and any(np.isnan(x).any() for x in columns.values()):
        raise ValueError("The chains hold NaN, so their autocorrelation is unknown. Trim them.")
    return {name: x.ravel() for name, x in columns.items()}, float(np.nanmin([1.0, *shares]))


def accepted_moves(draws: Array) -> Array:
    """The values that chains move to, without the repeats of their staying there."""
    return draws[np.r_[True, draws[1:] != draws[:-1]]].astype(float)


def stuck_warnings(name: str, draws: Array) -> Iterator[str]:
    """A warning of chains (chain, draw) that stay at one value for most of their length."""
    if len(np.unique(draws)) < FEWEST_VALUES:
        return  # a chain over a few states may rightly stay in one
    runs = [np.diff(np.flatnonzero(np.r_[True, x[1:] != x[:-1], True])).max() for x in draws]
    if stuck := [str(k) for k, run in enumerate(runs) if run > max(STUCK * draws.shape[1], 20)]:
        yield (
            f"Chain {', '.join(stuck)} of {name} is stuck at one value, which makes a false peak. "
            "Leave it out, or sample again with a shorter step."
        )
