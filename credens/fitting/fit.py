"""Fits one model, in two stages so that an average can stop after the first."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from credens.data.arrays import Array
from credens.diagnostics.diagnosis import Diagnosis, diagnose
from credens.distributions.base import Distribution
from credens.distributions.conditional import Conditional
from credens.fitting.recipe import DensityRecipe, Recipe
from credens.fitting.threads import one_thread
from credens.inference.evidence import Slice, maximise_evidence
from credens.inference.exact import Exact
from credens.inference.method import Draws, Method, NamedDraws
from credens.models.model import BoundDensity, BoundModel, ClosedForm, DensityTarget, Model


@dataclass(frozen=True, eq=False)
class Fit[R: Recipe[Any, Any], B: BoundModel]:
    """What running a recipe yields. Results wrap it."""

    recipe: R
    bound: B
    draws: NamedDraws
    diagnosis: Diagnosis

    def parameters(self) -> dict[str, Any]:
        return self.bound.parameters(self.draws.values)


@dataclass(frozen=True, eq=False)
class DensityFit(Fit[DensityRecipe, BoundModel]):
    posterior: Distribution
    members: Mapping[str, "Part"] = field(default_factory=dict)
    conditional: Conditional | None = None  # if the observations have covariates


@dataclass(frozen=True, eq=False)
class Part:
    """One member of an average. One without weight is drawn from only when asked."""

    weight: float
    state: "DensityFit | Undrawn"

    def fit(self) -> DensityFit:
        return self.state.fit if isinstance(self.state, Undrawn) else self.state


@dataclass(frozen=True, eq=False)
class Undrawn:
    """Where a model's posterior was found to lie, without the costly curvature there."""

    recipe: DensityRecipe
    bound: BoundModel
    hyper: Array | None = None
    mode: Array | None = None

    def located(self) -> "Located":
        if isinstance(self.bound, ClosedForm):
            return Located(self.recipe, self.bound)
        assert isinstance(self.bound, DensityTarget)
        assert self.hyper is not None
        assert self.mode is not None
        with one_thread():
            return Located(self.recipe, Slice.at(self.hyper, self.bound, self.mode, adapt=False))

    @cached_property
    def fit(self) -> DensityFit:
        return self.located().fit()


@dataclass(frozen=True, eq=False)
class Located:
    """A model whose posterior has been found, but not yet drawn from."""

    recipe: DensityRecipe
    found: Slice[DensityTarget] | ClosedForm

    @classmethod
    def of(cls, recipe: DensityRecipe) -> Self:
        assert isinstance(recipe.model, Model)
        rng = np.random.default_rng([recipe.seed, 2])
        with one_thread():
            bound = recipe.model.bind(recipe.observations.merged(), recipe.grid, rng)
            return cls(recipe, bound if isinstance(bound, ClosedForm) else maximise_evidence(bound))

    @property
    def log_evidence(self) -> float | None:
        """With any hyperparameters integrated out."""
        if isinstance(self.found, ClosedForm):
            return self.found.log_evidence
        return self.found.integrated_log_evidence - self.found.target.handicap

    def by(self, method: Method | str) -> Self:
        return replace(self, recipe=replace(self.recipe, method=method))

    def undrawn(self) -> Undrawn:
        if isinstance(found := self.found, ClosedForm):
            return Undrawn(self.recipe, found)
        return Undrawn(self.recipe, found.target, found.hyper, found.mode.position)

    def fit(self) -> DensityFit:
        return self._fit

    @cached_property
    def _fit(self) -> DensityFit:
        recipe, engine = self.recipe, self.recipe.engine()
        rng = np.random.default_rng(recipe.seed)
        draws: Draws[BoundDensity]
        with one_thread():
            if isinstance(self.found, ClosedForm):
                draws = Exact().run(self.found, rng)
            else:
                assert isinstance(engine, Method)
                draws = engine.explore(self.found, rng)
            posterior = draws.target.posterior(draws.positions)
            diagnosis = diagnose(draws)
        if isinstance(recipe.model, Model) and not recipe.model.has_evidence:
            draws = replace(draws, log_evidence=None)
        spikes = () if posterior.atoms is not None else recipe.observations.warnings
        warnings = (*spikes, *draws.target.doubts(posterior, draws.hypers), *diagnosis.warnings)
        diagnosis = replace(diagnosis, warnings=warnings)
        return DensityFit(recipe, draws.target, draws.named(), diagnosis, posterior)
