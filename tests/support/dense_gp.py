"""The logistic GP as the paper writes it, with dense matrices: slow and plainly right."""

import json
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax

GPSTUFF = json.loads(Path(__file__).with_name("gpstuff.json").read_text())


def squared_exponential(r):
    return np.exp(-(r**2) / 2)


def covariance(shape, magnitude, length_scales, correlation=squared_exponential):
    z = np.indices(shape).reshape(len(shape), -1).T.astype(float)
    z = (z - z.mean(axis=0)) / z.std(axis=0, ddof=1 if len(shape) == 1 else 0)
    distance = np.linalg.norm((z[:, None] - z[None]) / length_scales, axis=-1)
    columns = [z, z**2] + ([z[:, :1] * z[:, 1:]] if len(shape) == 2 else [])
    quadratic = np.hstack(columns)
    return (
        magnitude**2 * correlation(distance) + 1e-6 * np.eye(len(z)) + 100 * quadratic @ quadratic.T
    )


def laplace(counts, prior, n_slices=1):
    """The log marginal likelihood of the counts, and the cell masses at the mode."""
    by_slice = np.reshape(counts, (n_slices, -1))
    totals = by_slice.sum(axis=1)

    def log_masses(f):
        return log_softmax(f.reshape(n_slices, -1), axis=1)

    def objective(a):
        return (by_slice * log_masses(prior @ a)).sum() - a @ prior @ a / 2

    # The latent values are prior @ a, which avoids inverting the prior.
    a = np.zeros(len(prior))
    for _ in range(100):
        masses = np.exp(log_masses(prior @ a))
        w = block_diag(
            *(n * (np.diag(u) - np.outer(u, u)) for n, u in zip(totals, masses, strict=True))
        )
        system = np.eye(len(a)) + w @ prior
        step = np.linalg.solve(system, (by_slice - totals[:, None] * masses).ravel() - a)
        if np.abs(prior @ step).max() < 1e-8:
            break
        while objective(a + step) < objective(a) - 1e-7:
            step /= 2
        a += step
    return objective(a) - np.linalg.slogdet(system)[1] / 2, masses.ravel()
