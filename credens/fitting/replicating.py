"""Data sets as the model would make them, under the posterior or under the prior."""

from dataclasses import replace

import numpy as np

from credens.data.arrays import Array, blocks
from credens.data.observations import Observations
from credens.fitting.fit import Fit
from credens.fitting.location_scale import Shifted
from credens.inference.method import Draws
from credens.inference.weights import systematic_counts
from credens.models.average import Average, Pool
from credens.models.posteriors.base import Posterior
from credens.models.posteriors.conditional import Conditional, Predictive, Sliced

# In several dimensions, each draw resamples this many rows of the mean density.
POOL = 20_000


def replicates(predictive: Predictive, rows: Observations, rng: np.random.Generator) -> Array:
    """New responses (draw, row, response), one for each of `rows`, rounded as they are."""
    shape = predictive.n_draws, len(rows.values)
    if isinstance(predictive, Conditional):
        new = predictive.ppf(rng.uniform(1e-12, 1, shape), rows.values[:, :-1])[..., None]
    elif rows.ndim == 1:
        new = _by_inversion(predictive, rng.random(shape))[..., None]
    else:
        new = _by_resampling(predictive, rng.random(shape), rng)
    for a, variable in enumerate(rows.variables[rows.n_given :]):
        if step := variable.resolution:
            origin = rows.values[0, rows.n_given + a]
            new[..., a] = origin + step * np.round((new[..., a] - origin) / step)
    return new


def _by_inversion(posterior: Posterior, levels: Array) -> Array:
    edges = posterior.partition(0)
    cdf = posterior.cdf(edges[:, None])
    if posterior.atoms is not None:
        return edges[(levels[..., None] > cdf[:, None, :-1]).sum(axis=-1)]
    return np.array([np.interp(own, curve, edges) for own, curve in zip(levels, cdf, strict=True)])


def _by_resampling(posterior: Posterior, levels: Array, rng: np.random.Generator) -> Array:
    pool, chosen = posterior.sample(POOL, rng), np.empty(levels.shape, dtype=np.intp)
    mean = np.exp(posterior.mean_logpdf(pool))
    for block in blocks(len(levels), POOL, 2**23):
        draws = np.arange(block.start, block.stop)
        for draw, odds in zip(draws, posterior.take(draws).pdf(pool) / mean, strict=True):
            cumulative = np.cumsum(odds)
            chosen[draw] = np.searchsorted(cumulative, levels[draw] * cumulative[-1])
    return pool[chosen]


def under_the_prior(fit: Fit, size: int, rng: np.random.Generator) -> Fit:
    """The same fit, with draws from its PyMC model's prior in place of the posterior's."""
    target = fit.draws.target
    if isinstance(fit.recipe.model, Average):
        odds = np.array(fit.recipe.model.prior or [1.0] * len(fit.members))
        posteriors = tuple(
            under_the_prior(part.fit(), size, rng).posterior for part in fit.members.values()
        )
        target = Pool(tuple(fit.members), posteriors, odds / odds.sum())
        members = np.repeat(np.arange(len(odds)), systematic_counts(odds, size, rng))
        positions, hypers = (
            np.column_stack([rng.permutation(members), np.arange(size)]),
            np.empty((size, 0)),
        )
    else:
        positions, hypers = target.flatten(target.simulate(size, rng))
    posterior = target.posterior(positions)
    conditional: Conditional | None = Sliced(posterior) if fit.conditional else None
    if isinstance(fit.conditional, Shifted):
        conditional = replace(fit.conditional, residual=Sliced(posterior))
    return replace(
        fit, draws=Draws(target, positions, hypers), posterior=posterior, conditional=conditional
    )
