"""Chooses the rows on which a field is expanded, as many as its detail calls for."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack, solve_triangular

from credens.data.arrays import Array
from credens.distributions.regression.inputs import Encoded
from credens.distributions.regression.kernel import JITTER, Kernel

BATCH = 128


@dataclass(frozen=True, eq=False)
class Basis:
    """A field is `features` times standard normal coefficients, plus an unresolved remainder."""

    anchors: Array  # (coefficient,): indices of places
    features: Array  # (place, coefficient)
    unresolved: Array  # (place,): the remainder's variance


def choose_basis(
    kernel: Kernel, places: Encoded, tolerances: Array, most: int, rng: np.random.Generator
) -> Basis:
    """Add places until no remainder exceeds its tolerance, or there are `most`.

    This is the randomly pivoted Cholesky factorisation of Chen, Epperly, Tropp and Webber (2025).
    """
    left, anchors = kernel.diagonal(places), list[int]()
    tolerances = np.maximum(tolerances, 10 * JITTER * left)
    features = np.empty((len(places), min(most, len(places))), order="F")
    while len(anchors) < features.shape[1]:
        odds = left / tolerances
        if not (wanted := np.count_nonzero(odds > 1)) and anchors:
            break
        size = max(1, min(BATCH, 16 + len(anchors), features.shape[1] - len(anchors), wanted))
        batch = np.argsort(rng.exponential(size=len(odds)) / (odds * (odds > 1) + 1e-300))[:size]
        known = features[:, : len(anchors)]
        columns = kernel(places, places[batch]) - known @ known[batch].T
        roots = np.sqrt(tolerances[batch])
        square = columns[batch] + np.diag(JITTER * kernel.diagonal(places[batch]))
        scaled = square / roots / roots[:, None]
        factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=0.5, lower=True)
        kept = pivots[:rank] - 1
        new = solve_triangular(factor[:rank, :rank], (columns / roots)[:, kept].T, lower=True).T
        features[:, len(anchors) : len(anchors) + rank] = new
        left = np.maximum(left - np.vecdot(new, new), 0)
        anchors += batch[kept].tolist()
        left[anchors] = 0
    return Basis(np.array(anchors), features[:, : len(anchors)], left)
