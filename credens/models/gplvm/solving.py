"""Chooses where a GP-LVM's points start, and runs a method from there."""

from dataclasses import replace
from typing import Any

import numpy as np

from credens.core import Array, blocks
from credens.data.reading.table import Table
from credens.data.variable import Variable
from credens.inference.nuts import NUTS
from credens.models.gplvm.chains import sample_latent
from credens.models.gplvm.climbing import (
    fit_exact,
    fit_inducing,
    fit_labelled,
    fit_points,
    fit_variational,
    root_mean_square,
)
from credens.models.gplvm.collapsed import inducing_mapping
from credens.models.gplvm.eigen import Spectrum
from credens.models.gplvm.exact import exact_mapping
from credens.models.gplvm.ivm import fit_ivm
from credens.models.gplvm.methods import SUBSET
from credens.models.gplvm.model import GPLVM
from credens.models.gplvm.placing import Placer
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.starts import Starts, extended, spread_out
from credens.models.gplvm.state import Solution, State, Tick

# Starts are laid out and tried on at most this many rows, for this many iterations each.
TRIAL_ROWS, TRIAL_ITERATIONS, TRIAL_INDUCING = 4000, 40, 50
# Noise within this factor of the least that it may be has collapsed.
COLLAPSED = 1.5


def solve(
    problem: Problem,
    model: GPLVM,
    method: NUTS | str,
    init: Array | str,
    n_inducing: int,
    rng: np.random.Generator,
    tick: Tick,
) -> tuple[str, Solution]:
    """The name of the start that was taken, and where it led."""
    if method == "eigen":
        return "none needed", _closed_form(problem)
    if method == "inducing" and len(problem.values) > SUBSET:
        return _from_a_subset(problem, model, init, n_inducing, rng, tick)
    start, state = _best_start(problem, model, init, n_inducing, rng)
    return start, _solve(method, problem, state, rng, tick)


def _from_a_subset(
    problem: Problem,
    model: GPLVM,
    init: Array | str,
    n_inducing: int,
    rng: np.random.Generator,
    tick: Tick,
) -> tuple[str, Solution]:
    """The map is learned on some rows, places all of them, and is then conditioned on them all."""
    # A column with few values keeps some of them.
    urgency = rng.random(len(problem.values))
    for own in problem.seen.T[problem.counts < len(urgency) / 100]:
        urgency[np.flatnonzero(own)[:50]] = 0
    chosen = np.sort(np.argsort(urgency)[:SUBSET])
    given = init if isinstance(init, str) else init[chosen]
    start, learned = solve(
        problem.take(chosen),
        model,
        "inducing",
        given,
        n_inducing,
        rng,
        lambda share: tick(share / 2),
    )
    placer, state = Placer(learned.mapping, problem.noise, learned.state.latent), learned.state
    latent = np.empty((len(urgency), problem.ndim))
    for block in blocks(len(latent), 1, SUBSET):
        latent[block] = placer.near_fitted(problem.values[block], problem.seen[block])
        tick((block.stop - block.start) / len(latent) / 2)
    working = problem.working(*learned.mapping.predict(latent)) if problem.steps else problem
    mapping = inducing_mapping(working, learned.mapping.kernel, latent, state.inducing)
    return start, Solution(replace(state, latent=latent), mapping)


def noise_collapsed(problem: Problem, state: State) -> bool:
    """Complete, distinct rows may truly have no noise. Others let the points explain it away."""
    pairs = zip(problem.covariance.hyperparameters.free, np.exp(state.hyper), strict=True)
    if not any(m.name == "noise" and value <= COLLAPSED * m.bounds[0] for m, value in pairs):
        return False
    rows = problem.values
    return not problem.seen.all() or len(np.unique(rows, axis=0)) < 0.9 * len(rows)


def _solve(
    method: NUTS | str,
    problem: Problem,
    state: State,
    rng: np.random.Generator,
    tick: Tick,
) -> Solution:
    if method == "variational":
        return fit_variational(problem, state, tick)
    if method == "ivm":
        return fit_ivm(problem, state, tick)
    if problem.steps:
        labelled = fit_labelled(problem, state, tick)
        if not isinstance(method, NUTS):
            return labelled
        state = labelled.state
    if isinstance(method, NUTS):
        return sample_latent(problem, state, method, rng)
    if method == "inducing" or len(state.latent) > 3 * len(state.inducing):
        # The bound also does the exact method's early work, at a fraction of the cost.
        state = fit_inducing(problem, state, tick)
    if method == "inducing":
        kernel = problem.covariance.at(state.hyper)
        return Solution(state, inducing_mapping(problem, kernel, state.latent, state.inducing))
    state = fit_exact(problem, state, tick)
    return Solution(state, exact_mapping(problem, problem.covariance.at(state.hyper), state.latent))


def _best_start(
    problem: Problem, model: GPLVM, init: Array | str, n_inducing: int, rng: np.random.Generator
) -> tuple[str, State]:
    """Each start climbs briefly under Gaussian noise, and the highest goes on."""
    count = len(problem.values)
    rows = np.sort(rng.permutation(count)[:TRIAL_ROWS])
    trial = problem.take(rows)
    if plainer := problem.binary or isinstance(problem.covariance.noise, list):
        kernel = "rbf" if problem.binary else model.kernel
        gaussian = replace(model, kernel=kernel, likelihood="gaussian", noise="shared")
        # A step that is never reached says no, as far as a layout is concerned.
        absent = np.where(problem.steps.binary, -1, np.nan) if problem.steps else np.nan
        values = np.where(trial.seen, trial.values, absent)
        values = values[:, ~np.isnan(values).all(axis=0)]
        values = _over_their_noise(values) if model.noise == "column" else values
        unnamed = Table(values, (Variable(""),) * values.shape[1])
        trial = gaussian.bind(unnamed, problem.ndim)
    complete = _filled(trial)
    layouts: dict[str, Any]
    if isinstance(init, str):
        starts = Starts(complete, problem.ndim, rng)
        names = Starts.NAMES if init == "auto" else [init]
        layouts = {name: getattr(starts, name) for name in names}
    else:
        layouts = {"given": init[rows]}
    tried = {
        name: _tried(trial, layout, min(n_inducing, TRIAL_INDUCING), rng)
        for name, layout in layouts.items()
    }
    name = max(tried, key=lambda name: tried[name].objective)
    latent = tried[name].latent
    if len(rows) < count:
        given = None if isinstance(init, str) else init
        latent = _pinned(
            problem, extended(latent, trial.values, problem.values) if given is None else given, rng
        )
    hyper = problem.covariance.hyperparameters.starts[0] if plainer else tried[name].hyper
    return name, State(latent, hyper, spread_out(latent[rows], n_inducing))


def _over_their_noise(values: Array) -> Array:
    """Each column over what a regression on the others leaves, so that noise lays nothing out."""
    known = np.nan_to_num(values - np.nanmean(values, axis=0))
    covariance = known.T @ known / len(known) + 0.02 * np.eye(known.shape[1])
    return values * np.sqrt(np.diag(np.linalg.inv(covariance)))


def _tried(problem: Problem, layout: Array, inducing: int, rng: np.random.Generator) -> State:
    latent = _pinned(problem, layout, rng)
    state = State(
        latent, problem.covariance.hyperparameters.starts[0], spread_out(latent, inducing)
    )
    return fit_points(
        problem, state, exact=len(latent) <= 3 * inducing, iterations=TRIAL_ITERATIONS
    )


def _pinned(problem: Problem, layout: Array, rng: np.random.Generator) -> Array:
    """Centred and scaled. A little noise separates equal rows, and opens an unused dimension."""
    layout = layout - layout.mean(axis=0)
    layout = layout / (layout.std() or 1) + 1e-3 * rng.standard_normal(layout.shape)
    return layout / root_mean_square(problem, layout)


def _filled(problem: Problem) -> Array:
    """The values, with gaps filled from the nearest rows, so that holes do not bend the starts."""
    if problem.seen.all():
        return problem.values
    from sklearn.impute import KNNImputer

    holed = np.where(problem.seen, problem.values, np.nan)
    return KNNImputer(keep_empty_features=True).fit_transform(holed)


def _closed_form(problem: Problem) -> Solution:
    spectrum = Spectrum.of_rows(problem.values, problem.ndim)
    size = np.sqrt(np.mean(spectrum.latent**2))
    latent = spectrum.latent / size
    hyper = np.log([1 / size, np.sqrt(max(spectrum.noise, 1e-12))])
    # The axes are inducing points that lose nothing, since the processes are linear.
    axes, kernel = np.eye(problem.ndim), problem.covariance.at(hyper)
    return Solution(State(latent, hyper, axes), inducing_mapping(problem, kernel, latent, axes))
