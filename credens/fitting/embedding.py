"""Chooses a GP-LVM's method and start, and runs them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credens.data.arrays import Array
from credens.data.matrix import Matrix
from credens.diagnostics.diagnosis import Diagnosis, diagnose_chains
from credens.fitting.embedding_methods import choose_method
from credens.fitting.threads import one_thread
from credens.inference.latent.chains import sample_latent
from credens.inference.latent.climbing import (
    MAX_ITERATIONS,
    fit_exact,
    fit_inducing,
    fit_points,
    fit_variational,
    root_mean_square,
)
from credens.inference.latent.ivm import fit_ivm
from credens.inference.latent.starts import Starts, extended, spread_out
from credens.inference.latent.state import Solution, State, Tick
from credens.inference.nuts import NUTS
from credens.inference.progress import progress
from credens.models.gplvm import GPLVM
from credens.models.latent.collapsed import inducing_mapping
from credens.models.latent.eigen import Spectrum
from credens.models.latent.exact import exact_mapping
from credens.models.latent.problem import Problem

# Starts are laid out and tried on at most this many rows, for this many iterations each.
TRIAL_ROWS, TRIAL_ITERATIONS, TRIAL_INDUCING = 4000, 40, 50
# Fewer values than this fit too quickly for a progress bar to help.
WATCHED_FROM = 3000
# Noise within this factor of the least that it may be has collapsed.
COLLAPSED = 1.5


@dataclass(frozen=True, eq=False)
class EmbeddingRecipe:
    matrix: Matrix
    n_components: int
    model: GPLVM
    method: NUTS | str
    init: Array | str
    n_inducing: int
    seed: int

    def problem(self) -> Problem:
        rows = self.matrix.values[self.matrix.informative]
        return self.model._bind(rows, self.n_components, self.method == "variational")


@dataclass(frozen=True, eq=False)
class EmbeddingFit:
    recipe: EmbeddingRecipe
    problem: Problem
    solution: Solution  # for the informative rows
    method: str
    start: str
    diagnosis: Diagnosis


def run_embedding(recipe: EmbeddingRecipe) -> EmbeddingFit:
    problem, rng = recipe.problem(), np.random.default_rng(recipe.seed)
    method = choose_method(recipe.method, problem, recipe.n_inducing)
    watched = problem.values.size >= WATCHED_FROM and method not in ("nuts", "eigen")
    with one_thread(), progress(f"GP-LVM, {method}", 1, watched) as tick:
        if method == "eigen":
            start, solution = "none needed", _closed_form(problem)
        else:
            start, state = _best_start(recipe, problem, rng)
            solution = _solve(recipe, method, problem, state, rng, tick)
    diagnosis = Diagnosis()
    if solution.chains:
        identified = [draws for name, draws in solution.draws.items() if name != "latent"]
        diagnosis = diagnose_chains(identified, solution.chains, solution.statistics)
    warnings = [*recipe.matrix.doubts(), *diagnosis.warnings]
    # A dominant column shrinks the noise too, and has its own warning.
    if not warnings and _noise_collapsed(problem, solution.state):
        warnings.append(
            "The noise has shrunk to nothing, as it can with repeated rows or missing values, so "
            'logpdf, impute and latent_sd are too sure. Use method="variational", or lower '
            "n_components."
        )
    if not solution.state.converged:
        warnings.append(
            f"The fit was still improving after {MAX_ITERATIONS:,} iterations. Continue it with "
            "init=embedding.latent, or try another start."
        )
    return EmbeddingFit(
        recipe, problem, solution, method, start, replace(diagnosis, warnings=tuple(warnings))
    )


def _noise_collapsed(problem: Problem, state: State) -> bool:
    """Complete, distinct rows may truly have no noise. Others let the points explain it away."""
    pairs = zip(problem.covariance.hyperparameters.free, np.exp(state.hyper), strict=True)
    if not any(m.name == "noise" and value <= COLLAPSED * m.bounds[0] for m, value in pairs):
        return False
    rows = problem.values
    return not problem.seen.all() or len(np.unique(rows, axis=0)) < 0.9 * len(rows)


def _solve(
    recipe: EmbeddingRecipe,
    method: str,
    problem: Problem,
    state: State,
    rng: np.random.Generator,
    tick: Tick,
) -> Solution:
    if method == "variational":
        return fit_variational(problem, state, tick)
    if method == "ivm":
        return fit_ivm(problem, state, tick)
    if method == "nuts":
        engine = (
            recipe.method
            if isinstance(recipe.method, NUTS)
            else NUTS(draws=1000, target_accept=0.9)
        )
        return sample_latent(problem, state, engine, rng)
    if method == "inducing" or len(state.latent) > 3 * len(state.inducing):
        # The bound also does the exact method's early work, at a fraction of the cost.
        state = fit_inducing(problem, state, tick)
    if method == "inducing":
        kernel = problem.covariance.at(state.hyper)
        return Solution(state, inducing_mapping(problem, kernel, state.latent, state.inducing))
    state = fit_exact(problem, state, tick)
    return Solution(state, exact_mapping(problem, problem.covariance.at(state.hyper), state.latent))


def _best_start(
    recipe: EmbeddingRecipe, problem: Problem, rng: np.random.Generator
) -> tuple[str, State]:
    """Each start climbs briefly under Gaussian noise, and the highest goes on."""
    count = len(problem.values)
    rows = np.sort(rng.permutation(count)[:TRIAL_ROWS])
    trial = problem.take(rows)
    if problem.binary:
        gaussian = replace(recipe.model, kernel="rbf", likelihood="gaussian")
        trial = gaussian._bind(np.where(trial.seen, trial.values, np.nan), problem.ndim)
    complete = _filled(trial)
    layouts: dict[str, Any]
    if isinstance(recipe.init, str):
        starts = Starts(complete, problem.ndim, rng)
        names = Starts.NAMES if recipe.init == "auto" else [recipe.init]
        layouts = {name: getattr(starts, name) for name in names}
    else:
        layouts = {"given": recipe.init[recipe.matrix.informative][rows]}
    tried = {
        name: _tried(trial, layout, min(recipe.n_inducing, TRIAL_INDUCING), rng)
        for name, layout in layouts.items()
    }
    name = max(tried, key=lambda name: tried[name].objective)
    latent = tried[name].latent
    if len(rows) < count:
        given = None if isinstance(recipe.init, str) else recipe.init[recipe.matrix.informative]
        latent = _pinned(
            problem, extended(latent, trial.values, problem.values) if given is None else given, rng
        )
    hyper = problem.covariance.hyperparameters.starts[0] if problem.binary else tried[name].hyper
    return name, State(latent, hyper, spread_out(latent[rows], recipe.n_inducing))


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
