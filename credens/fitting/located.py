"""Fits one model, in two stages so that an average can stop after the first."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credens.diagnostics.diagnosis import diagnose
from credens.fitting.fit import DensityFit, Undrawn
from credens.fitting.recipe import DensityRecipe
from credens.fitting.recorded import as_recorded_draws, atoms_log_evidence
from credens.fitting.threads import one_thread
from credens.inference.evidence import Slice, climb, maximise_evidence
from credens.inference.exact import Exact
from credens.inference.method import Draws, Method
from credens.models.model import BoundDensity, ClosedForm, DensityTarget, Model


@dataclass(frozen=True, eq=False)
class Rivals:
    """What the other members of an average have found so far."""

    floor: float  # a member whose log evidence is under this is located only roughly
    twin: Slice[DensityTarget] | None  # the same model under other bounds, from which to start


@dataclass(frozen=True, eq=False)
class Located:
    """A model whose posterior has been found, but not yet drawn from."""

    recipe: DensityRecipe
    found: Slice[DensityTarget] | ClosedForm
    log_evidence: float | None = None  # the best guess at the fit's, before anything is drawn

    @classmethod
    def of(cls, recipe: DensityRecipe, rivals: Rivals | None = None) -> Self:
        model, rng = recipe.model, np.random.default_rng([recipe.seed, 2])
        assert isinstance(model, Model)
        seen, atoms = model._sees(recipe.observations), atoms_log_evidence(recipe.observations)
        floor, twin = (rivals.floor - atoms, rivals.twin) if rivals else (-np.inf, None)
        with one_thread():
            if rivals:
                bound = model._bind_as_member(seen, recipe.grid, rng, twin.target if twin else None)
            else:
                bound = model.bind(seen, recipe.grid, rng)
            if isinstance(bound, ClosedForm):
                exact = bound.log_evidence
                return cls(recipe, bound, None if exact is None else exact + atoms)
            starts = twin.hyper[None] if twin else None
            found = maximise_evidence(bound, floor, starts)
            rough = found.mode.log_evidence < floor
            evidence = found.mode.log_evidence if rough else found.integrated_log_evidence
            return cls(recipe, found, evidence + atoms - bound.overstatement)

    @classmethod
    def again(cls, undrawn: Undrawn) -> Self:
        if isinstance(bound := undrawn.bound, ClosedForm):
            return cls(undrawn.recipe, bound)
        assert isinstance(bound, DensityTarget)
        assert undrawn.hyper is not None
        assert undrawn.mode is not None
        with one_thread():
            found = climb(Slice.at(undrawn.hyper, bound, undrawn.mode, adapt=False))
            # The first search may have been given up early, or begun from a twin's optimum.
            if (afresh := maximise_evidence(bound)).mode.log_evidence > found.mode.log_evidence + 1:
                found = afresh
        return cls(undrawn.recipe, found)

    @property
    def handicap(self) -> float:
        return (self.found if isinstance(self.found, ClosedForm) else self.found.target).handicap

    def by(self, method: Method | str) -> Self:
        return replace(self, recipe=replace(self.recipe, method=method))

    def undrawn(self) -> Undrawn:
        if isinstance(found := self.found, ClosedForm):
            return Undrawn(self.recipe, found)
        return Undrawn(self.recipe, found.target, found.hyper, found.mode.position)

    def fit(self) -> DensityFit:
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
            draws = replace(draws, log_evidence=None, log_evidence_error=None)
        spikes = recipe.observations.warnings if posterior.smooth else ()
        warnings = (*spikes, *draws.target.doubts(posterior, draws.hypers), *diagnosis.warnings)
        diagnosis = replace(diagnosis, warnings=warnings)
        named, posterior = as_recorded_draws(draws.named(), posterior, recipe.observations, rng)
        return DensityFit(recipe, draws.target, named, diagnosis, posterior)
