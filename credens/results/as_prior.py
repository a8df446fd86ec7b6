"""A fitted density as a random variable of PyMC's."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from credens.core import Array, Tensor
from credens.data.variable import Variable
from credens.distributions.base import Distribution
from credens.distributions.quadrature import NODES, quadrature, resample_edges

# The log density is floored this many nats below its peak, so that it is finite where f is zero.
DEPTH = 60.0


def declare_variable(
    name: str, posterior: Distribution, variable: Variable, options: dict[str, Any]
) -> Tensor:
    """The log density is interpolated linearly, and goes on falling linearly in the tails."""
    import pymc as pm
    import pytensor.tensor as pt

    if posterior.smooth is None:
        return _discrete(name, posterior.atoms, posterior.masses_in_mean(), options)
    if len(posterior.atoms):
        return _through_a_normal_score(name, posterior, options)
    nodes = quadrature(posterior, 1)[0]
    log_densities, nodes = posterior.mean_logpdf(nodes), nodes[:, 0]
    log_densities = np.maximum(log_densities, log_densities.max() - DEPTH)
    # A histogram's support ends with its bins, bounds or no bounds.
    ends = posterior.partition(0)[[0, -1]]
    beyond = posterior.mean_logpdf((ends + 1e-6 * np.ptp(ends) * np.array([-1, 1]))[:, None])
    lower, upper = np.where(np.isfinite(beyond), [variable.lower, variable.upper], ends)
    slopes, least = np.diff(log_densities) / np.diff(nodes), 10 / np.ptp(ends)
    slopes[0] = slopes[0] if np.isfinite(lower) else max(slopes[0], least)
    slopes[-1] = slopes[-1] if np.isfinite(upper) else min(slopes[-1], -least)
    median = posterior.mean_ppf(np.array([0.5])).item()

    def logp(value: Tensor) -> Tensor:
        piece = pt.searchsorted(nodes[1:-1], value.ravel()).reshape(value.shape)
        start, at_start, slope = (pt.as_tensor(x)[piece] for x in (nodes, log_densities, slopes))
        outside = (value < lower) | (value > upper)
        return pt.where(outside, -np.inf, at_start + slope * (value - start))

    def random(rng: np.random.Generator, size: tuple[int, ...] | None = None) -> Array:
        return posterior.sample(int(np.prod(size or ())), rng).reshape(size or ())

    limits = [float(end) if np.isfinite(end) else None for end in (lower, upper)]
    transform = pm.distributions.transforms.Interval(*limits) if limits != [None, None] else None
    return pm.CustomDist(
        name,
        logp=logp,
        random=random,
        support_point=lambda rv, size: pt.full_like(rv, median),
        default_transform=transform,
        **options,
    )


def _discrete(name: str, values: Array, masses: Array, options: dict[str, Any]) -> Tensor:
    import pymc as pm
    import pytensor.tensor as pt

    if values.tolist() == [0, 1]:
        return pm.Bernoulli(name, masses[1], **options)
    whole = values.astype(np.int64)

    def logp(value: Tensor) -> Tensor:
        index = pt.searchsorted(whole[:-1], value.ravel()).reshape(value.shape)
        possible = pt.eq(pt.as_tensor(whole)[index], value)
        return pt.where(possible, pt.as_tensor(np.log(masses))[index], -np.inf)

    return pm.CustomDist(
        name,
        logp=logp,
        random=lambda rng, size=None: rng.choice(whole, size, p=masses),
        support_point=lambda rv, size: pt.full_like(rv, whole[masses.argmax()]),
        dtype="int64",
        **options,
    )


def _through_a_normal_score(name: str, posterior: Distribution, options: dict[str, Any]) -> Tensor:
    """The quantile function of a normal score, which is flat at each atom."""
    import pymc as pm
    import pytensor.tensor as pt

    atoms, edges = posterior.atoms, resample_edges(posterior.partition(0), NODES[1])
    values = np.sort(np.r_[np.setdiff1d(edges, atoms), atoms, atoms])
    levels = posterior.mean_cdf(values[:, None])
    levels[np.searchsorted(values, atoms)] -= posterior.masses_in_mean()
    scores = np.maximum.accumulate(ndtri(levels.clip(1e-15, 1 - 1e-15)))
    slopes = np.diff(values) / np.maximum(np.diff(scores), 1e-12)
    score = pt.clip(pm.Normal(f"{name}_score", **options), scores[0], scores[-1])
    piece = pt.searchsorted(scores[1:-1], score.ravel(), "right").reshape(score.shape)
    start, value, slope = (pt.as_tensor(table)[piece] for table in (scores, values, slopes))
    return pm.Deterministic(name, value + slope * (score - start), dims=options.get("dims"))
