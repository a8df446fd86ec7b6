"""Credible bands from draws of a curve."""

from math import gcd
from numbers import Real

import numpy as np

from credens.data.arrays import Array, blocks

RUNS = 16


def require_prob(prob: object) -> None:
    if not isinstance(prob, Real) or not 0 < float(prob) < 1:
        raise ValueError(f"prob must lie strictly between 0 and 1, such as 0.9; got {prob!r}.")


def pointwise(draws: Array, prob: float) -> Array:
    """The (2, ...) edges that hold `prob` of the draws (draw, ...) at each point."""
    rows, place = draws.reshape(len(draws), -1).T, (1 - prob) / 2 * (len(draws) - 1)
    edges, count = np.empty((2, len(rows))), gcd(len(draws), RUNS)
    for block in blocks(len(rows), len(draws)):
        # Sorting short runs is several times quicker than np.quantile, and on some processors
        # than np.partition. They interleave, so that each spans the whole of a Markov chain.
        runs = rows[block].reshape(-1, len(draws) // count, count).mT.copy()
        runs.sort()
        edges[:, block] = _at_rank(runs, place, 1), -_at_rank(runs[..., ::-1], place, -1)
    return edges.reshape(2, *draws.shape[1:])


def _at_rank(runs: Array, place: float, sign: int) -> Array:
    """The value at a fractional rank among sign × runs (point, run, draw), each of which rises."""
    rank = int(place)
    # The heads of the runs nearly always hold that rank. If they may not, take the runs whole.
    for length in 3 * rank // (2 * runs.shape[-2]) + 14, None:
        heads = sign * runs[..., :length]
        merged = np.sort(heads.reshape(*heads.shape[:-2], -1))[..., rank : rank + 2]
        low, high = merged[..., 0], merged[..., -1]
        if (high <= heads[..., -1].min(axis=-1)).all():
            break
    return low + (high - low) * (place - rank)


def simultaneous(draws: Array, prob: float) -> Array:
    """The (2, point) edges that hold `prob` of the curves (draw, point) whole.

    This is the rank envelope of Besag, Green, Higdon and Mengersen (1995).
    """
    ordered = np.sort(draws, axis=0)
    depth = np.full(len(draws), (len(draws) - 1) // 2)
    for column, values in zip(ordered.T, draws.T, strict=True):
        # Counting ties in a curve's favour lets a point where all curves agree exclude none.
        from_below = np.searchsorted(column, values, side="right") - 1
        from_above = len(draws) - 1 - np.searchsorted(column, values, side="left")
        depth = np.minimum(depth, np.minimum(from_below, from_above))
    rank = int(np.quantile(depth, 1 - prob, method="lower"))
    return ordered[[rank, -1 - rank]]
