"""Fits one model, in two stages so that an average can stop after the first."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from credens.diagnostics.diagnosis import Diagnosis, diagnose
from credens.fitting.recipe import Recipe
from credens.fitting.threads import one_thread
from credens.inference.evidence import Slice, maximise_evidence
from credens.inference.exact import Exact
from credens.inference.method import Draws, Method
from credens.models.model import BoundModel, ClosedForm, DensityTarget, Model
from credens.models.posteriors.base import Posterior
from credens.models.posteriors.conditional import Conditional


@dataclass(frozen=True, eq=False)
class Fit:
    """What running a recipe yields. Results wrap it."""

    recipe: Recipe
    draws: Draws[BoundModel]
    posterior: Posterior
    diagnosis: Diagnosis
    members: Mapping[str, "Part"] = field(default_factory=dict)
    conditional: Conditional | None = None  # if the observations have covariates


@dataclass(frozen=True, eq=False)
class Part:
    """One member of an average. One without weight is drawn from only when asked."""

    weight: float
    located: "Located"
    drawn: Fit | None

    def fit(self) -> Fit:
        return self.drawn or self.located.fit()


@dataclass(frozen=True, eq=False)
class Located:
    """A model whose posterior has been found, but not yet drawn from."""

    recipe: Recipe
    found: Slice[DensityTarget] | ClosedForm

    @classmethod
    def of(cls, recipe: Recipe) -> Self:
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

    def fit(self) -> Fit:
        return self._fit

    @cached_property
    def _fit(self) -> Fit:
        recipe, engine = self.recipe, self.recipe.engine()
        rng = np.random.default_rng(recipe.seed)
        draws: Draws[BoundModel]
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
        return Fit(recipe, draws, posterior, replace(diagnosis, warnings=warnings))
