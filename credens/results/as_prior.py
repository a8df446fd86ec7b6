"""A fitted density as a random variable of PyMC's."""

from typing import Any

import numpy as np

from credens.data.arrays import Array, Tensor
from credens.data.observations import Variable
from credens.distributions.base import Distribution
from credens.distributions.quadrature import quadrature

# In a gap the log density stops this far below its peak, so that it keeps a gradient.
DEPTH = 60.0


def declare_variable(
    name: str, posterior: Distribution, variable: Variable, options: dict[str, Any]
) -> Tensor:
    """The log density is interpolated linearly, and goes on falling linearly in the tails."""
    import pymc as pm
    import pytensor.tensor as pt

    if posterior.atoms is not None:
        return pm.Bernoulli(
            name, np.exp(posterior.mean_logpdf(posterior.atoms[1:])).item(), **options
        )
    nodes = quadrature(posterior, 1)[0]
    heights, nodes = posterior.mean_logpdf(nodes), nodes[:, 0]
    heights = np.maximum(heights, heights.max() - DEPTH)
    # A histogram's support ends with its bins, bounds or no bounds.
    ends = posterior.partition(0)[[0, -1]]
    beyond = posterior.mean_logpdf((ends + 1e-6 * np.ptp(ends) * np.array([-1, 1]))[:, None])
    lower, upper = np.where(np.isfinite(beyond), [variable.lower, variable.upper], ends)
    slopes, least = np.diff(heights) / np.diff(nodes), 10 / np.ptp(ends)
    slopes[0] = slopes[0] if np.isfinite(lower) else max(slopes[0], least)
    slopes[-1] = slopes[-1] if np.isfinite(upper) else min(slopes[-1], -least)
    median = posterior.mean_ppf(np.array([0.5])).item()

    def logp(value: Tensor) -> Tensor:
        piece = pt.searchsorted(nodes[1:-1], value.ravel()).reshape(value.shape)
        start, height, slope = (pt.as_tensor(table)[piece] for table in (nodes, heights, slopes))
        return pt.where(
            (value < lower) | (value > upper), -np.inf, height + slope * (value - start)
        )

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
