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

    columns = {}
    for name, variable in (
        data if hasattr(data, "data_vars") else {data.name or "x": data}
    ).items():
        values = variable.transpose("chain", "draw", ...).to_numpy()
        for index in np.ndindex(values.shape[2:]):
            columns[f"{name}{list(index) or ''}"] = values[:, :, *index]
    # Missing and constant values have no ESS, and are refused later with better messages.
    floats = [own.astype(float) for own in columns.values()]
    usable = [own for own in floats if np.isfinite(own).all() and np.ptp(own) > 0]
    shares = [float(array_stats.ess(own, method="bulk")) / own.size for own in usable]
    if len(usable) < len(columns) and any(np.isnan(own).any() for own in columns.values()):
        raise ValueError("The chains hold NaN, so their autocorrelation is unknown. Trim them.")
    return {name: own.ravel() for name, own in columns.items()}, float(np.nanmin([1.0, *shares]))


def arrivals(draws: Array) -> Array:
    """The values that chains move to, without the repeats of their staying there."""
    return draws[np.r_[True, draws[1:] != draws[:-1]]].astype(float)


def stuck_warnings(name: str, draws: Array) -> Iterator[str]:
    """A warning of chains (chain, draw) that stay at one value for most of their length."""
    if len(np.unique(draws)) < FEWEST_VALUES:
        return  # a chain over a few states may rightly stay in one
    runs = [np.diff(np.flatnonzero(np.r_[True, own[1:] != own[:-1], True])).max() for own in draws]
    if stuck := [str(k) for k, run in enumerate(runs) if run > max(STUCK * draws.shape[1], 20)]:
        yield (
            f"Chain {', '.join(stuck)} of {name} is stuck at one value, which makes a false peak. "
            "Leave it out, or sample again with a shorter step."
        )
