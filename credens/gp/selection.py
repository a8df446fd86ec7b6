"""Chooses inducing points among the inputs, as many as a process's detail calls for.

This is a block form of the randomly pivoted Cholesky factorisation of Chen, Epperly, Tropp and
Webber (2025). Pivots are drawn in proportion to their residual variance over its tolerance.
"""

import numpy as np
from scipy.linalg import lapack, solve_triangular

from credens.core import Array
from credens.gp.additive import JITTER, AdditiveKernel
from credens.gp.encoding import Encoded
from credens.gp.inducing import Nystrom

MAX_BATCH = 128


def select_inducing_points(
    kernel: AdditiveKernel, inputs: Encoded, tolerances: Array, most: int, rng: np.random.Generator
) -> tuple[Array, Nystrom]:
    """Add inputs until no residual variance exceeds its tolerance, or there are `most`.

    Returns their indices, and the approximation that they give at all the inputs.
    """
    residual, chosen = kernel.diagonal(inputs), list[int]()
    tolerances = np.maximum(tolerances, 10 * JITTER * residual)
    features = np.empty((len(inputs), min(most, len(inputs))), order="F")
    while len(chosen) < features.shape[1]:
        excess = residual / tolerances
        if not (wanted := np.count_nonzero(excess > 1)) and chosen:
            break
        size = max(1, min(MAX_BATCH, 16 + len(chosen), features.shape[1] - len(chosen), wanted))
        # The first exponential clocks to ring are a weighted sample without replacement.
        clocks = rng.exponential(size=len(excess)) / (excess * (excess > 1) + 1e-300)
        batch, known = np.argsort(clocks)[:size], features[:, : len(chosen)]
        columns = kernel(inputs, inputs[batch]) - known @ known[batch].T
        # Pivoting within the batch drops any point that the others in it make redundant.
        units = np.sqrt(tolerances[batch])
        square = columns[batch] + np.diag(JITTER * kernel.diagonal(inputs[batch]))
        scaled = square / units / units[:, None]
        factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=0.5, lower=True)
        kept = pivots[:rank] - 1
        new = solve_triangular(factor[:rank, :rank], (columns / units)[:, kept].T, lower=True).T
        features[:, len(chosen) : len(chosen) + rank] = new
        residual = Nystrom.of(new, residual).residual_variance
        chosen += batch[kept].tolist()
        residual[chosen] = 0
    return np.array(chosen), Nystrom(features[:, : len(chosen)], residual)
