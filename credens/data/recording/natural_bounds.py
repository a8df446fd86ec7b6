"""Bounds that one column suggests, though nobody stated them."""

import numpy as np

from credens.data.observations import Observations
from credens.data.recording.atoms import smooth_part

# Data crowd a bound if, in each of these pairs of quantiles, it is nearer to the first than the
# second is. One pair alone would be misled by a stray row, or by a small cluster.
CROWDING = np.array([[0, 0.1], [0.02, 0.2]])
# This many rows at the last value suggest that a scale of ratings ends there.
CROWDED_END = 3
# It takes this many rows to tell a hard edge from a tail. The bound leaves room for so many more.
EDGES_FROM, EDGE_ROOM = 500, 2.0
# Rows that lie this many times further apart than the central ones are a thin tail in any case.
THIN_TAIL = 4.0
# At a hard edge, the last rows spread at most this many times as far as that many before them.
EDGE_SPREAD = 1.5


def natural_bounds(rows: Observations) -> tuple[float, float]:
    """Where data crowd zero, the end of a share or a percentage, or an atom that comes last; or
    where they stop short."""
    (variable,), (first, last) = rows.variables, rows.quantile(0, [0, 1]).tolist()
    if variable.discrete:
        return _ends_of_a_scale(rows.merged())
    if variable.periodic:
        return -np.inf, np.inf
    rest = smooth_part(rows)
    (least, low), (most, high) = (rest.quantile(0, levels.T) for levels in (CROWDING, 1 - CROWDING))
    floors = {0.0, *{first} & set(variable.atoms)}
    ceilings = {0.0, *([1.0, 100.0] if first >= 0 else []), *{last} & set(variable.atoms)}
    floors = {x for x in floors if variable.lower < x <= first and all(least - x <= low - least)}
    ceilings = {x for x in ceilings if last <= x < variable.upper and all(x - most <= most - high)}
    if variable.kind == "date":
        floors, ceilings = floors - {0.0}, ceilings - {0.0, 1.0, 100.0}
    floors |= {end for end in _hard_edge(rest, -1) if variable.lower < end <= first}
    ceilings |= {end for end in _hard_edge(rest, 1) if last <= end < variable.upper}
    return max(floors, default=-np.inf), min(ceilings, default=np.inf)


def _hard_edge(rows: Observations, side: int) -> list[float]:
    """A bound just past the last rows on this side, if they do not thin out as a tail does."""
    if rows.n < EDGES_FROM or rows.censored or rows.windows is not None:
        return []
    count = min(rows.n**0.5, 0.02 * rows.n + 10)
    shares = np.array([0, 3, count, 2 * count]) / rows.n
    end, third, near, far = side * rows.quantile(0, 1 - shares if side > 0 else shares)
    step = rows.variables[0].resolution or 0
    thinning = end - near > EDGE_SPREAD * (near - far) + step / 2
    if thinning or end - third > 9 * (end - near) / count + step:
        return []
    spacing = (end - far) / (2 * count)
    if spacing * rows.n / 2 > THIN_TAIL * np.ptp(rows.quantile(0, [0.25, 0.75])):
        return []
    room = (np.floor(EDGE_ROOM * spacing / step) + 0.5) * step if step else EDGE_ROOM * spacing
    return [float(side * (end + room))] if room else []


def _ends_of_a_scale(rows: Observations) -> tuple[float, float]:
    (variable,), (least, most) = rows.variables, rows.values[[0, -1], 0].tolist()
    crowded = (rows.weights[[0, -1]] >= CROWDED_END) & (not rows.censored)
    lower = least if crowded[0] and least not in (0, variable.lower) else -np.inf
    return lower, most if crowded[1] and most != variable.upper else np.inf
