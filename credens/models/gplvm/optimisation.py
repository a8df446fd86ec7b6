"""Maximises a GP-LVM's objective by L-BFGS, over its points and hyperparameters together."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import log, pi
from typing import Any

import numpy as np
import scipy

from credens.core import Array
from credens.models.gplvm.collapsed import inducing_bound, inducing_mapping
from credens.models.gplvm.covariance import Evaluated
from credens.models.gplvm.exact import exact_likelihood, exact_mapping, left_out_likelihoods
from credens.models.gplvm.latent_posterior import LatentPosterior
from credens.models.gplvm.mapping import GPMapping
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.state import LatentState, Solution, Tick
from credens.models.gplvm.variational import VariationalBound
from credens.models.hyperparameters import derivatives

# From the kernel and the arrays: the value, and its gradients in them and in the kernel's values.
type Objective = Callable[..., tuple[Any, ...]]

MAX_ITERATIONS = 3000
# A search has converged once this many iterations gain under this many nats an observed value.
WINDOW, TOLERANCE = 25, 2e-3
# At most this many rounds of relocation, this many iterations apart, until under this share moves.
RELOCATIONS, BETWEEN_RELOCATIONS, SETTLED = 8, 30, 0.005
MAPPING_ROUNDS = 4
EXACT_RELOCATIONS, BETWEEN_EXACT_RELOCATIONS = 4, 12


def maximise(
    problem: Problem,
    objective: Objective,
    arrays: Sequence[Array],
    hyper: Array,
    units: Sequence[float | Array],
    iterations: int,
    tick: Tick | None = None,
    tolerance: float = TOLERANCE,
) -> tuple[list[Array], Array, float, bool]:
    """The arrays, hyperparameters and log posterior at the maximum, and whether it converged.

    `units` is a diagonal preconditioner: a scale for each array, and last for the hyperparameters.
    """
    covariance, history = problem.covariance, list[float]()
    prior, ends = covariance.hyperparameters, np.cumsum([array.size for array in arrays], dtype=int)
    sizes = [*(array.size for array in arrays), len(hyper)]
    scales = np.concatenate([np.broadcast_to(u, n) for u, n in zip(units, sizes, strict=True)])
    size, (lower, upper) = problem.seen.sum(), prior.bounds.T

    def unpack(flat: Array) -> tuple[list[Array], Array]:
        *parts, free = np.split(flat * scales, ends)
        return [part.reshape(like.shape) for part, like in zip(parts, arrays, strict=True)], free

    def loss(flat: Array) -> tuple[float, Array]:
        parts, free = unpack(flat)
        # A quadratic penalty stands in for box constraints, which would triple L-BFGS's overhead.
        inside = free.clip(lower, upper)
        value, *gradients, by_values = objective(covariance.at(inside), *parts)
        by_hyper = covariance.free(by_values) + derivatives(prior.log_prior, inside)
        by_hyper = by_hyper * (inside == free) - size * (free - inside)
        value += prior.log_prior(inside) - size * np.sum((free - inside) ** 2) / 2
        gradient = np.concatenate([*map(np.ravel, gradients), by_hyper])
        return -value, -gradient * scales

    def callback(intermediate_result: "scipy.optimize.OptimizeResult") -> None:
        history.append(intermediate_result.fun)
        if tick is not None:
            tick(0.004 * 0.99 ** len(history))
        if len(history) > WINDOW and history[-WINDOW - 1] - history[-1] < tolerance * size:
            raise StopIteration

    start = np.concatenate([*map(np.ravel, arrays), hyper]) / scales
    options = {"maxiter": iterations, "maxfun": 2 * iterations + 20, "maxcor": 8}
    result = scipy.optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", callback=callback, options=options
    )
    parts, free = unpack(result.x)
    return parts, free.clip(lower, upper), -float(result.fun), result.status != 1


def root_mean_square(problem: Problem, latent: Array) -> Array:
    """What the points are divided by. Shrinking them and the length-scale together would always
    raise the posterior, so their scale is fixed, along each dimension that has its own."""
    squares = np.mean(latent**2, axis=0 if problem.covariance.separate_scales else None)
    return np.sqrt(np.maximum(squares, 1e-20)) * np.ones(problem.ndim)


def fit_points(
    problem: Problem,
    state: LatentState,
    *,
    exact: bool,
    iterations: int = MAX_ITERATIONS,
    tick: Tick | None = None,
) -> LatentState:
    """The maximum of the exact posterior, or of its bound from inducing points."""
    rows, axis = len(state.latent), 0 if problem.covariance.separate_scales else None
    # At a fixed scale, the points' prior is a constant.
    log_prior = -state.latent.size * (1 + log(2 * pi)) / 2

    def objective(kernel: Evaluated, *raw: Array) -> tuple[Any, ...]:
        size = root_mean_square(problem, raw[0])
        points = [array / size for array in raw]
        evaluate: Objective = exact_likelihood if exact else inducing_bound
        value, *gradients, by_values = evaluate(problem, kernel, *points)
        radial = sum((g * x).sum(axis=axis) for g, x in zip(gradients, points, strict=True))
        gradients[0] = gradients[0] - points[0] * radial / (points[0] ** 2).sum(axis=axis)
        return value + log_prior, *(gradient / size for gradient in gradients), by_values

    arrays = [state.latent] if exact else [state.latent, state.inducing]
    # In a short run the hyperparameters take small steps, so that the points can rearrange before
    # the noise shrinks. The final run scales their steps to their posterior sds, to converge.
    relative_sds = problem.covariance.relative_sds if iterations == MAX_ITERATIONS else 1
    units = [*[1.0] * len(arrays), relative_sds * rows**-0.5]
    found, hyper, value, converged = maximise(
        problem, objective, arrays, state.hyper, units, iterations, tick
    )
    size = root_mean_square(problem, found[0])
    inducing = state.inducing if exact else found[1] / size
    return LatentState(found[0] / size, hyper, inducing, value, converged)


def fit_inducing(problem: Problem, state: LatentState, tick: Tick) -> LatentState:
    """Alternates L-BFGS with relocation, which moves each row to its best point under the mapping.

    Relocation escapes local maxima: a gradient cannot carry a row across a region of low density.
    """
    for _ in range(RELOCATIONS):
        state = fit_points(problem, state, exact=False, iterations=BETWEEN_RELOCATIONS)
        posterior = LatentPosterior(sparse_mapping(problem, state), problem.noise, state.latent)
        state = replace(state, latent=posterior.relocated(problem.values, problem.seen))
        tick(0.6 / RELOCATIONS)
        if (state.latent != posterior.fitted).any(axis=1).mean() < SETTLED:
            break
    return fit_points(problem, state, exact=False, tick=tick)


def fit_labelled(problem: Problem, state: LatentState, tick: Tick) -> Solution:
    """EM for a table with labels, where the missing data are the probits' latent normal values."""
    working = replace(problem, steps=None)
    for _ in range(RELOCATIONS):
        state = fit_points(working, state, exact=False, iterations=BETWEEN_RELOCATIONS)
        mapping = sparse_mapping(problem, state)
        posterior = LatentPosterior(mapping, problem.noise, state.latent)
        latent = posterior.relocated(problem.values, problem.seen)
        working, state = problem.e_step(*mapping.predict(latent)), replace(state, latent=latent)
        tick(1 / RELOCATIONS)
    # Its objective changed at every round, so it cannot be compared with another fit's.
    state = replace(state, objective=np.nan, converged=True)
    return Solution(state, sparse_mapping(problem, state))


def sparse_mapping(problem: Problem, state: LatentState) -> GPMapping:
    """The mapping through the inducing points. With labels, by EM on the processes alone."""
    kernel = problem.covariance.at(state.hyper)
    mapping = inducing_mapping(problem, kernel, state.latent, state.inducing)
    for _ in range(MAPPING_ROUNDS if problem.steps else 0):
        working = problem.e_step(*mapping.predict(state.latent))
        mapping = inducing_mapping(working, kernel, state.latent, state.inducing)
    return mapping


def fit_exact(problem: Problem, state: LatentState, tick: Tick) -> LatentState:
    """As `fit_inducing`, but by the exact posterior, whose steps cost far more."""
    for _ in range(EXACT_RELOCATIONS):
        state = fit_points(problem, state, exact=True, iterations=BETWEEN_EXACT_RELOCATIONS)
        mapping = exact_mapping(problem, problem.covariance.at(state.hyper), state.latent)
        posterior = LatentPosterior(mapping, problem.noise, state.latent)
        left_out = left_out_likelihoods(problem, mapping)
        state = replace(state, latent=posterior.relocated(problem.values, problem.seen, left_out))
        tick(0.2 / EXACT_RELOCATIONS)
        if np.array_equal(state.latent, posterior.fitted):
            break
    return fit_points(problem, state, exact=True, tick=tick)


def fit_variational(problem: Problem, state: LatentState, tick: Tick) -> Solution:
    """Maximises the ELBO over the points' means and log variances, and the inducing points."""

    def objective(kernel: Evaluated, means: Array, logs: Array, inducing: Array) -> tuple[Any, ...]:
        variances = np.exp(logs.clip(-30, 5))
        bound = VariationalBound(problem, kernel, means, variances, inducing)
        by_means, by_variances, by_inducing, by_values = bound.gradients()
        divergence = (means**2 + variances - logs - 1).sum() / 2
        by_logs = variances * (by_variances - 0.5) + 0.5
        return bound.bound.value - divergence, by_means - means, by_logs, by_inducing, by_values

    arrays = [state.latent, np.full(state.latent.shape, log(0.02)), state.inducing]
    units = [1.0, 8.0, 1.0, problem.covariance.relative_sds * len(state.latent) ** -0.5]
    found, hyper, value, converged = maximise(
        problem, objective, arrays, state.hyper, units, MAX_ITERATIONS, tick, TOLERANCE / 2
    )
    means, variances, inducing = found[0], np.exp(found[1].clip(-30, 5)), found[2]
    bound = VariationalBound(problem, problem.covariance.at(hyper), means, variances, inducing)
    state = LatentState(means, hyper, inducing, value, converged)
    return Solution(state, bound.mapping(), np.sqrt(variances))
