"""Runs the recipe of an embedding."""

from dataclasses import dataclass, replace

import numpy as np

from credens.core import Array, Stream, one_thread
from credens.data.reading.table import Table
from credens.diagnostics.diagnosis import Diagnosis, diagnose_chains
from credens.fitting.fit import Fit
from credens.fitting.recipe import Recipe
from credens.inference.method import NamedDraws
from credens.inference.nuts import NUTS
from credens.inference.progress import progress
from credens.models.gplvm.checking import table_doubts
from credens.models.gplvm.embedded import Embedded, LatentMap
from credens.models.gplvm.methods import choose_method
from credens.models.gplvm.model import GPLVM
from credens.models.gplvm.optimisation import MAX_ITERATIONS
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.scaling import Projection
from credens.models.gplvm.solving import noise_collapsed, solve
from credens.models.model import Record

# Fewer values than this fit too quickly for a progress bar to help.
PROGRESS_FROM = 3000


@dataclass(frozen=True, eq=False)
class EmbeddingRecipe(Recipe[Table, GPLVM]):
    n_components: int
    input: str
    init: Array | str
    n_inducing: int
    standardise: bool = False

    def problem(self) -> Problem:
        table = self.observations
        return self.model.bind(
            replace(table, values=table.values[table.informative]),
            self.n_components,
            ard_by_default=self.method == "variational",
            standardise=self.standardise,
        )

    def restore(self, record: Record) -> Embedded:
        if self.input == "data":
            return LatentMap.restored(self.problem(), self.observations.informative, record)
        return Projection.restored(record, self.input == "distance")


type EmbeddingFit = Fit[EmbeddingRecipe, Embedded]


def run_embedding(recipe: EmbeddingRecipe) -> EmbeddingFit:
    if recipe.input == "data":
        return _of_rows(recipe)
    matrix = recipe.observations
    found = Projection.of(matrix.values, recipe.n_components, recipe.input == "distance")
    # The matrix is far larger than the fit, which needs only its names.
    recipe = replace(recipe, observations=replace(matrix, values=np.empty((0, len(matrix.names)))))
    return Fit(recipe, found, NamedDraws({}, 1), Diagnosis(tuple(found.doubts())))


def _of_rows(recipe: EmbeddingRecipe) -> EmbeddingFit:
    problem, informative = recipe.problem(), recipe.observations.informative
    name = choose_method(recipe.method, problem, recipe.n_inducing)
    method: NUTS | str = NUTS(draws=1000, target_accept=0.9) if name == "nuts" else name
    method = recipe.method if isinstance(recipe.method, NUTS) else method
    init = recipe.init if isinstance(recipe.init, str) else recipe.init[informative]
    rng = Stream.POSTERIOR.generator(recipe.seed)
    shown = problem.values.size >= PROGRESS_FROM and name not in ("nuts", "eigen")
    with one_thread(), progress(f"GP-LVM, {name}", 1, shown) as tick:
        start, solution = solve(problem, recipe.model, method, init, recipe.n_inducing, rng, tick)
    found = LatentMap(problem, informative, solution, name, start)
    return Fit(recipe, found, found.draws(), _diagnosis(recipe, found))


def _diagnosis(recipe: EmbeddingRecipe, found: LatentMap) -> Diagnosis:
    diagnosis, draws, state = Diagnosis(), found.draws(), found.solution.state
    if draws.chains:
        identified = [named for name, named in draws.variables.items() if name != "latent"]
        diagnosis = diagnose_chains(identified, draws.chains, draws.statistics)
    doubts = [*table_doubts(recipe.observations, recipe.standardise), *diagnosis.warnings]
    if noise_collapsed(found.problem, state):
        doubts.append(
            "The noise has shrunk to nothing, as it can with repeated rows or missing values, so "
            'the map follows them too closely. Use method="variational", or lower n_components.'
        )
    if not state.converged:
        doubts.append(
            f"The fit was still improving after {MAX_ITERATIONS:,} iterations. Continue it with "
            "init=embedding.latent, or try another start."
        )
    return replace(diagnosis, warnings=tuple(doubts))
