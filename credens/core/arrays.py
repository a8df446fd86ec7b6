"""Array types, and the few array helpers that every layer uses."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

type Array = NDArray[Any]
# A NumPy array or a PyTensor variable: formulas that serve both take the module as `xp`.
type Tensor = Any

# Numbers in a working block. At 1 MB it stays in the processor's cache.
BLOCK = 2**17


def blocks(length: int, width: int, size: int = BLOCK) -> Iterator[slice]:
    """Split `length` rows of `width` numbers into slices of about `size` numbers."""
    step = max(1, size // max(1, width))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def log_sum(logs: Array, axis: int = -1) -> Array:
    """log Σ exp along an axis. SciPy's `logsumexp` takes ten times as long on small arrays."""
    peak = logs.max(axis=axis, keepdims=True)
    peak[~np.isfinite(peak)] = 0
    with np.errstate(divide="ignore"):
        return np.log(np.exp(logs - peak).sum(axis=axis)) + peak.squeeze(axis)


def weighted_quantile(values: Array, weights: Array, levels: ArrayLike) -> Array:
    """Quantiles that treat an integer weight exactly like that many repeats."""
    order = np.argsort(values)
    cumulative = np.cumsum(weights[order])
    index = np.searchsorted(cumulative, np.asarray(levels) * cumulative[-1] * (1 - 1e-12))
    return values[order[index]]


def systematic_rows(weights: Array, count: int, offset: Array | float = 0.5) -> Array:
    """A systematic sample: `count` indices at even steps through the total weight.

    With an `offset` for each step, it is a stratified sample.
    """
    cumulative = np.cumsum(weights)
    return np.searchsorted(cumulative, (np.arange(count) + offset) / count * cumulative[-1])


def typical(weights: Array, count: int = 64) -> Array:
    """The distinct indices of a systematic sample."""
    return np.unique(systematic_rows(weights, count))


def group_rows(rows: Array) -> tuple[Array, Array]:
    """An order that sorts the rows, and where in that order each run of equal rows begins."""
    order = np.lexsort(rows.T[::-1])
    later, earlier = rows[order[1:]], rows[order[:-1]]
    differ = (later != earlier) & ~(np.isnan(later) & np.isnan(earlier))
    return order, np.flatnonzero(np.r_[True, differ.any(axis=1)])


def distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows in sorted order, and where among them each row is. NaNs are alike."""
    if not rows.size:
        return rows[:1], np.zeros(len(rows), dtype=np.intp)
    order, first = group_rows(rows)
    which = np.empty(len(order), dtype=np.intp)
    which[order] = np.repeat(np.arange(len(first)), np.diff(first, append=len(order)))
    return rows[order[first]], which


def kronecker_product(factors: Sequence[Array], vectors: Array) -> Array:
    """(F₁ ⊗ … ⊗ F_d) v along the last axis of `vectors`."""
    batch = vectors.shape[:-1]
    trailing = vectors.shape[-1]
    for factor in factors[:-1]:
        trailing //= factor.shape[1]
        vectors = factor @ vectors.reshape(-1, factor.shape[1], trailing)
    return (vectors.reshape(-1, trailing) @ factors[-1].T).reshape(*batch, -1)


def product_points(nodes: list[Array]) -> Array:
    """Every combination of one node from each axis, in C order: (point, axis)."""
    return np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(nodes))
