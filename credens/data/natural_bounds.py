"""Bounds that one column suggests, though nobody stated them."""

import numpy as np

from credens.data.atoms import smooth_part
from credens.data.observations import Observations

# Data crowd a bound if this share of them reach further from their end than the bound lies from it.
CROWDING = 0.1
# This many rows at the last value suggest that a scale of ratings ends there.
CROWDED_END = 3


def natural_bounds(rows: Observations) -> tuple[float, float]:
    """Where data crowd zero, the end of a share or a percentage, or an atom that comes last."""
    (variable,), (first, last) = rows.variables, rows.quantile(0, [0, 1]).tolist()
    if variable.discrete:
        return _ends_of_a_scale(rows.merged())
    if variable.kind == "date" or variable.periodic:
        return -np.inf, np.inf
    least, low, high, most = smooth_part(rows).quantile(0, [0, CROWDING, 1 - CROWDING, 1])
    floors = {0.0, *{first} & set(variable.atoms)}
    ceilings = {0.0, *([1.0, 100.0] if first >= 0 else []), *{last} & set(variable.atoms)}
    floors = {end for end in floors if variable.lower < end <= first and least - end <= low - least}
    ceilings = {
        end for end in ceilings if last <= end < variable.upper and end - most <= most - high
    }
    return max(floors, default=-np.inf), min(ceilings, default=np.inf)


def _ends_of_a_scale(rows: Observations) -> tuple[float, float]:
    (variable,), (least, most) = rows.variables, rows.values[[0, -1], 0].tolist()
    crowded = (rows.weights[[0, -1]] >= CROWDED_END) & (not rows.censored)
    return (
        least if crowded[0] and least not in (0, variable.lower) else -np.inf,
        most if crowded[1] and most != variable.upper else np.inf,
    )
