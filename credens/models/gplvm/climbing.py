"""L-BFGS over several arrays at once, and the fits that it makes."""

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
from credens.models.gplvm.expectations import VariationalBound
from credens.models.gplvm.mapping import Mapping
from credens.models.gplvm.placing import Placer
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.state import Solution, State, Tick
from credens.models.hyperparameters import derivatives

# From the kernel and the arrays: the value, and its gradients in them and in the kernel's values.
type Objective = Callable[..., tuple[Any, ...]]

MAX_ITERATIONS = 3000
# A climb has converged once this many iterations gain under this many nats an observed value.
WINDOW, TOLERANCE = 25, 2e-3
# Rows are moved at most this often, with this many iterations between, until so few move.
RELOCATIONS, BETWEEN_RELOCATIONS, SETTLED = 8, 30, 0.005
MAPPING_ROUNDS = 4
EXACT_RELOCATIONS, BETWEEN_EXACT_RELOCATIONS = 4, 12


def climb(
    problem: Problem,
    objective: Objective,
    arrays: Sequence[Array],
    hyper: Array,
    units: Sequence[float | Array],
    iterations: int,
    tick: Tick | None = None,
    tolerance: float = TOLERANCE,
) -> tuple[list[Array], Array, float, bool]:
    """The arrays, hyperparameters and log posterior at the top, and whether it was reached.

    `units` scales the steps in each array, and last in the hyperparameters, to their curvature.
    """
    covariance, history = problem.covariance, list[float]()
    prior, ends = covariance.hyperparameters, np.cumsum([array.size for array in arrays], dtype=int)
    sizes = [*(array.size for array in arrays), len(hyper)]
    scales = np.concatenate(
        [np.broadcast_to(unit, n) for unit, n in zip(units, sizes, strict=True)]
    )
    size, (lower, upper) = problem.seen.sum(), prior.bounds.T

    def unpack(flat: Array) -> tuple[list[Array], Array]:
        *parts, own = np.split(flat * scales, ends)
        return [part.reshape(like.shape) for part, like in zip(parts, arrays, strict=True)], own

    def loss(flat: Array) -> tuple[float, Array]:
        parts, free = unpack(flat)
        # A quadratic wall stands in for the limits, which would triple the optimiser's own cost.
        own = free.clip(lower, upper)
        value, *gradients, by_values = objective(covariance.at(own), *parts)
        by_hyper = (covariance.free(by_values) + derivatives(prior.log_prior, own)) * (own == free)
        value += prior.log_prior(own) - size * np.sum((free - own) ** 2) / 2
        gradient = np.concatenate([*map(np.ravel, gradients), by_hyper - size * (free - own)])
        return -value, -gradient * scales

    def watch(intermediate_result: "scipy.optimize.OptimizeResult") -> None:
        history.append(intermediate_result.fun)
        if tick is not None:
            tick(0.004 * 0.99 ** len(history))
        if len(history) > WINDOW and history[-WINDOW - 1] - history[-1] < tolerance * size:
            raise StopIteration

    start = np.concatenate([*map(np.ravel, arrays), hyper]) / scales
    options = {"maxiter": iterations, "maxfun": 2 * iterations + 20, "maxcor": 8}
    result = scipy.optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", callback=watch, options=options
    )
    parts, free = unpack(result.x)
    return parts, free.clip(lower, upper), -float(result.fun), result.status != 1


def root_mean_square(problem: Problem, latent: Array) -> Array:
    """What the points are divided by. Shrinking them and the length-scale together would always
    raise the posterior, so their scale is pinned, along each dimension that has its own."""
    squares = np.mean(latent**2, axis=0 if problem.covariance.separate_scales else None)
    return np.sqrt(np.maximum(squares, 1e-20)) * np.ones(problem.ndim)


def fit_points(
    problem: Problem,
    state: State,
    *,
    exact: bool,
    iterations: int = MAX_ITERATIONS,
    tick: Tick | None = None,
) -> State:
    """The maximum of the exact posterior, or of its bound from inducing points."""
    rows, axis = len(state.latent), 0 if problem.covariance.separate_scales else None
    # At a pinned scale, the points' prior is a constant.
    log_prior = -state.latent.size * (1 + log(2 * pi)) / 2

    def objective(kernel: Evaluated, *raw: Array) -> tuple[Any, ...]:
        size = root_mean_square(problem, raw[0])
        points = [array / size for array in raw]
        evaluate: Objective = exact_likelihood if exact else inducing_bound
        value, *gradients, by_values = evaluate(problem, kernel, *points)
        outwards = sum((g * x).sum(axis=axis) for g, x in zip(gradients, points, strict=True))
        gradients[0] = gradients[0] - points[0] * outwards / (points[0] ** 2).sum(axis=axis)
        return value + log_prior, *(gradient / size for gradient in gradients), by_values

    arrays = [state.latent] if exact else [state.latent, state.inducing]
    # Sluggish hyperparameters anneal a brief climb, and a last one needs them to move freely.
    pace = problem.covariance.looseness if iterations == MAX_ITERATIONS else 1
    units = [*[1.0] * len(arrays), pace * rows**-0.5]
    found, hyper, value, converged = climb(
        problem, objective, arrays, state.hyper, units, iterations, tick
    )
    size = root_mean_square(problem, found[0])
    return State(
        found[0] / size, hyper, state.inducing if exact else found[1] / size, value, converged
    )


def fit_inducing(problem: Problem, state: State, tick: Tick) -> State:
    """Climbs by turns with moving every row to its best place on the map as it then is.

    A gradient cannot carry a row across a region that suits it badly, and such a jump can.
    """
    for _ in range(RELOCATIONS):
        state = fit_points(problem, state, exact=False, iterations=BETWEEN_RELOCATIONS)
        mapping = inducing_mapping(
            problem, problem.covariance.at(state.hyper), state.latent, state.inducing
        )
        placer = Placer(mapping, problem.noise, state.latent)
        state = replace(state, latent=placer.relocated(problem.values, problem.seen))
        tick(0.6 / RELOCATIONS)
        if (state.latent != placer.fitted).any(axis=1).mean() < SETTLED:
            break
    return fit_points(problem, state, exact=False, tick=tick)


def fit_labelled(problem: Problem, state: State, tick: Tick) -> Solution:
    """EM, in which the process behind each step is missing, and only its sign is known."""
    working = replace(problem, steps=None)
    for _ in range(RELOCATIONS):
        state = fit_points(working, state, exact=False, iterations=BETWEEN_RELOCATIONS)
        mapping = labelled_mapping(problem, state)
        latent = Placer(mapping, problem.noise, state.latent).relocated(
            problem.values, problem.seen
        )
        working, state = problem.working(*mapping.predict(latent)), replace(state, latent=latent)
        tick(1 / RELOCATIONS)
    # Its objective changed at every round, so it cannot be compared with another fit's.
    state = replace(state, objective=np.nan, converged=True)
    return Solution(state, labelled_mapping(problem, state))


def labelled_mapping(problem: Problem, state: State) -> Mapping:
    """The map at given points. With labels, by the EM of `fit_labelled` on the processes alone."""
    kernel = problem.covariance.at(state.hyper)
    mapping = inducing_mapping(problem, kernel, state.latent, state.inducing)
    for _ in range(MAPPING_ROUNDS if problem.steps else 0):
        working = problem.working(*mapping.predict(state.latent))
        mapping = inducing_mapping(working, kernel, state.latent, state.inducing)
    return mapping


def fit_exact(problem: Problem, state: State, tick: Tick) -> State:
    """As `fit_inducing`, but by the exact posterior, whose steps cost far more."""
    for _ in range(EXACT_RELOCATIONS):
        state = fit_points(problem, state, exact=True, iterations=BETWEEN_EXACT_RELOCATIONS)
        mapping = exact_mapping(problem, problem.covariance.at(state.hyper), state.latent)
        placer = Placer(mapping, problem.noise, state.latent)
        staying = left_out_likelihoods(problem, mapping)
        state = replace(state, latent=placer.relocated(problem.values, problem.seen, staying))
        tick(0.2 / EXACT_RELOCATIONS)
        if np.array_equal(state.latent, placer.fitted):
            break
    return fit_points(problem, state, exact=True, tick=tick)


def fit_variational(problem: Problem, state: State, tick: Tick) -> Solution:
    def objective(kernel: Evaluated, means: Array, logs: Array, inducing: Array) -> tuple[Any, ...]:
        variances = np.exp(logs.clip(-30, 5))
        bound = VariationalBound(problem, kernel, means, variances, inducing)
        by_means, by_variances, by_inducing, by_values = bound.gradients()
        divergence = (means**2 + variances - logs - 1).sum() / 2
        by_logs = variances * (by_variances - 0.5) + 0.5
        return bound.bound.value - divergence, by_means - means, by_logs, by_inducing, by_values

    arrays = [state.latent, np.full(state.latent.shape, log(0.02)), state.inducing]
    units = [1.0, 8.0, 1.0, problem.covariance.looseness * len(state.latent) ** -0.5]
    found, hyper, value, converged = climb(
        problem, objective, arrays, state.hyper, units, MAX_ITERATIONS, tick, TOLERANCE / 2
    )
    means, variances, inducing = found[0], np.exp(found[1].clip(-30, 5)), found[2]
    mapping = VariationalBound(
        problem, problem.covariance.at(hyper), means, variances, inducing
    ).mapping()
    return Solution(State(means, hyper, inducing, value, converged), mapping, np.sqrt(variances))
