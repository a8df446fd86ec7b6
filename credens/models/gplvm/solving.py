"""Chooses where a GP-LVM's points start, and runs a method from there."""

from dataclasses import replace

import numpy as np

from credens.core import Array, blocks
from credens.data.reading.table import Table
from credens.data.variable import Variable
from credens.inference.nuts import NUTS
from credens.models.gplvm.collapsed import inducing_mapping
from credens.models.gplvm.eigen import Spectrum
from credens.models.gplvm.exact import exact_mapping
from credens.models.gplvm.ivm import fit_ivm
from credens.models.gplvm.latent_posterior import LatentPosterior
from credens.models.gplvm.methods import SUBSET
from credens.models.gplvm.model import GPLVM
from credens.models.gplvm.optimisation import (
    fit_exact,
    fit_inducing,
    fit_labelled,
    fit_points,
    fit_variational,
    root_mean_square,
    sparse_mapping,
)
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.sampling import sample_latent
from credens.models.gplvm.starts import Starts, extended, farthest_points
from credens.models.gplvm.state import LatentState, Solution, Tick

# Starts are laid out and tried on at most this many rows, for this many iterations each.
TRIAL_ROWS, TRIAL_ITERATIONS, TRIAL_INDUCING = 4000, 40, 50
# Noise within this factor of its lower limit has collapsed.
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
    if method != "inducing" or len(problem.values) <= SUBSET:
        start, state = _best_start(problem, model, init, n_inducing, rng)
        return start, _solve(method, problem, state, rng, tick)
    rows = _subsample(problem, rng)
    init = init if isinstance(init, str) else init[rows]
    start, state = _best_start(subset := problem.take(rows), model, init, n_inducing, rng)
    learned = _solve(method, subset, state, rng, lambda share: tick(share / 2))
    return start, _on_all_rows(problem, learned, tick)


def _subsample(problem: Problem, rng: np.random.Generator) -> Array:
    """Random rows, among which a column with few values keeps some of them."""
    keys = rng.random(len(problem.values))
    for seen in problem.seen.T[problem.counts < len(keys) / 100]:
        keys[np.flatnonzero(seen)[:50]] = 0
    return np.sort(np.argsort(keys)[:SUBSET])


def _on_all_rows(problem: Problem, learned: Solution, tick: Tick) -> Solution:
    """A subsample's mapping gives every row a point, and is then conditioned on them all."""
    posterior = LatentPosterior(learned.mapping, problem.noise, learned.state.latent)
    latent = np.empty((len(problem.values), problem.ndim))
    for block in blocks(len(latent), 1, SUBSET):
        latent[block] = posterior.near_fitted(problem.values[block], problem.seen[block])
        tick((block.stop - block.start) / len(latent) / 2)
    working = problem.e_step(*learned.mapping.predict(latent)) if problem.steps else problem
    mapping = inducing_mapping(working, learned.mapping.kernel, latent, learned.state.inducing)
    return Solution(replace(learned.state, latent=latent), mapping)


def noise_collapsed(problem: Problem, state: LatentState) -> bool:
    """Whether the noise is at its limit by overfitting, which repeated or missing values allow."""
    pairs = zip(problem.covariance.hyperparameters.free, np.exp(state.hyper), strict=True)
    if not any(m.name == "noise" and value <= COLLAPSED * m.bounds[0] for m, value in pairs):
        return False
    rows = problem.values
    return not problem.seen.all() or len(np.unique(rows, axis=0)) < 0.9 * len(rows)


def _solve(
    method: NUTS | str, problem: Problem, state: LatentState, rng: np.random.Generator, tick: Tick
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
        return Solution(state, sparse_mapping(problem, state))
    state = fit_exact(problem, state, tick)
    return Solution(state, exact_mapping(problem, problem.covariance.at(state.hyper), state.latent))


def _best_start(
    problem: Problem, model: GPLVM, init: Array | str, n_inducing: int, rng: np.random.Generator
) -> tuple[str, LatentState]:
    """Each start is optimised briefly under Gaussian noise, and the best goes on."""
    count = len(problem.values)
    rows = np.sort(rng.permutation(count)[:TRIAL_ROWS])
    trial = problem.take(rows)
    if simplified := problem.binary or isinstance(problem.covariance.noise, list):
        kernel = "rbf" if problem.binary else model.kernel
        gaussian = replace(model, kernel=kernel, likelihood="gaussian", noise="shared")
        # A step that is never reached says no, as far as a layout is concerned.
        absent = np.where(problem.steps.binary, -1, np.nan) if problem.steps else np.nan
        values = np.where(trial.seen, trial.values, absent)
        values = values[:, ~np.isnan(values).all(axis=0)]
        values = _over_residual_sd(values) if model.noise == "column" else values
        unnamed = Table(values, (Variable(""),) * values.shape[1])
        trial = gaussian.bind(unnamed, problem.ndim)
    if isinstance(init, str):
        starts = Starts(_imputed(trial), problem.ndim, rng)
        names = Starts.NAMES if init == "auto" else [init]
        layouts = {name: getattr(starts, name) for name in names}
    else:
        layouts = {"given": init[rows]}
    size = min(n_inducing, TRIAL_INDUCING)
    tried = {name: _tried(trial, layout, size, rng) for name, layout in layouts.items()}
    name = max(tried, key=lambda name: tried[name].objective)
    latent = tried[name].latent
    if len(rows) < count:
        layout = extended(latent, trial.values, problem.values) if isinstance(init, str) else init
        latent = _normalised(problem, layout, rng)
    hyper = problem.covariance.hyperparameters.starts[0] if simplified else tried[name].hyper
    return name, LatentState(latent, hyper, farthest_points(latent[rows], n_inducing))


def _over_residual_sd(values: Array) -> Array:
    """Each column over its residual sd given the others, so that noisy ones count for less."""
    known = np.nan_to_num(values - np.nanmean(values, axis=0))
    covariance = known.T @ known / len(known) + 0.02 * np.eye(known.shape[1])
    return values * np.sqrt(np.diag(np.linalg.inv(covariance)))


def _tried(problem: Problem, layout: Array, inducing: int, rng: np.random.Generator) -> LatentState:
    latent = _normalised(problem, layout, rng)
    hyper, exact = problem.covariance.hyperparameters.starts[0], len(latent) <= 3 * inducing
    state = LatentState(latent, hyper, farthest_points(latent, inducing))
    return fit_points(problem, state, exact=exact, iterations=TRIAL_ITERATIONS)


def _normalised(problem: Problem, layout: Array, rng: np.random.Generator) -> Array:
    """Centred and scaled. A little noise separates equal rows, and opens an unused dimension."""
    layout = layout - layout.mean(axis=0)
    layout = layout / (layout.std() or 1) + 1e-3 * rng.standard_normal(layout.shape)
    return layout / root_mean_square(problem, layout)


def _imputed(problem: Problem) -> Array:
    """The values, with the missing imputed from the nearest rows. Zeros would distort a start."""
    if problem.seen.all():
        return problem.values
    from sklearn.impute import KNNImputer

    values = np.where(problem.seen, problem.values, np.nan)
    return KNNImputer(keep_empty_features=True).fit_transform(values)


def _closed_form(problem: Problem) -> Solution:
    spectrum = Spectrum.of_rows(problem.values, problem.ndim)
    size = np.sqrt(np.mean(spectrum.latent**2))
    latent = spectrum.latent / size
    hyper = np.log([1 / size, np.sqrt(max(spectrum.noise, 1e-12))])
    # The axes are inducing points that lose nothing, since the processes are linear.
    state = LatentState(latent, hyper, np.eye(problem.ndim))
    return Solution(state, sparse_mapping(problem, state))
