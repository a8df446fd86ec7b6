"""Points and volumes for integrating a posterior's densities."""

import numpy as np

from credens.core import Array
from credens.core.arrays import product_points
from credens.distributions.base import Distribution

# Nodes along each axis, by the number of axes. Beyond these, Monte Carlo takes over.
NODES = {1: 800, 2: 64}
MONTE_CARLO_POINTS = 4096


def resample_edges(edges: Array, count: int) -> Array:
    """`count` cells that are crowded where those of `edges` are."""
    return np.interp(np.linspace(0, len(edges) - 1, count + 1), np.arange(len(edges)), edges)


def quadrature(posterior: Distribution, ndim: int) -> tuple[Array, Array]:
    """Points (point, axis), and the volume that each stands for."""
    if posterior.smooth is None:
        return posterior.atoms[:, None], np.gradient(posterior.atoms)
    if ndim not in NODES:
        points = posterior.sample(MONTE_CARLO_POINTS, np.random.default_rng(0))
        return points, np.exp(-posterior.mean_logpdf(points)) / len(points)
    partitions = [posterior.partition(axis) for axis in range(ndim)]
    # Splitting cells evenly keeps their edges, at which a histogram jumps.
    edges = [resample_edges(p, (len(p) - 1) * -(-NODES[ndim] // (len(p) - 1))) for p in partitions]
    points = product_points([e[:-1] + np.diff(e) / 2 for e in edges])
    return points, product_points([np.diff(e) for e in edges]).prod(axis=1)


def mass_above(posterior: Distribution, ndim: int) -> tuple[Array, Array]:
    """Decreasing levels of the mean log density, and the mass where it exceeds each."""
    if ndim == 1:
        points, volumes = quadrature(posterior, ndim)
        log_density = posterior.mean_logpdf(points)
        masses = np.exp(log_density) * volumes
    else:
        log_density = posterior.mean_logpdf(posterior.sample(50_000, np.random.default_rng(0)))
        masses = np.ones(len(log_density))
    order = np.argsort(-log_density)[: np.isfinite(log_density).sum()]
    levels, ranked = log_density[order], masses[order]
    first, last = (np.searchsorted(-levels, -levels, side) for side in ("left", "right"))
    # A node stands for a cell, half of which lies higher. No part of an atom or a plateau does.
    flat, before = (last - first > 2) | (posterior.smooth is None), np.cumsum(ranked) - ranked
    return levels, np.where(flat, before[first], before + ranked / 2) / masses.sum()
