"""A fitted GP-LVM: its latent points, and the map from them to the data."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from credens.core import Array
from credens.data.observations import Observations
from credens.inference.method import NamedDraws
from credens.inference.target import Named
from credens.models.gplvm.calibration import inflation
from credens.models.gplvm.latent_posterior import LatentPosterior
from credens.models.gplvm.mapping import GPMapping
from credens.models.gplvm.problem import Problem
from credens.models.gplvm.state import LatentState, Solution
from credens.models.model import BoundModel, Record

if TYPE_CHECKING:
    import pymc as pm


class Embedded(BoundModel):
    """Points in a few dimensions for the rows of a table."""

    method: str

    @property
    @abstractmethod
    def latent(self) -> Array:
        """(row, component)."""

    @abstractmethod
    def place(self, rows: Array) -> Array:
        """The points of new rows."""

    @property
    @abstractmethod
    def mapped(self) -> "LatentMap":
        """The map back to the data. Raises if there is none."""

    @property
    def objective(self) -> float | None:
        return None

    @property
    def relevance(self) -> Array:
        """How much each component matters."""
        return np.ones(self.latent.shape[1])

    def precision(self, latent: Array) -> Array | None:
        """The mapping's log predictive precision at each point, if there is a mapping."""
        return None


@dataclass(frozen=True, eq=False)
class LatentMap(Embedded):
    problem: Problem
    informative: Array  # which rows have any value; the problem and the solution have only those
    solution: Solution
    method: str
    start: str
    # Of the noise's variance, for new rows. None until it is first needed.
    known_inflation: float | None = None

    @classmethod
    def restored(cls, problem: Problem, informative: Array, record: Record) -> Self:
        inducing = record["anchors"]
        state = LatentState(record["latent"], record["hyper"], inducing, record["objective"])
        kernel, whitening = problem.covariance.at(state.hyper), record["whitening"]
        weights, factors, groups = record["weights"], list(record["spreads"]), record["groups"]
        mapping = GPMapping(kernel, inducing, whitening, weights, factors, groups)
        solution = Solution(state, mapping, record["latent_sd"])
        inflation = record.get("inflation", 1.0)
        return cls(problem, informative, solution, record["method"], record["start"], inflation)

    def record(self) -> Record:
        state, mapping = self.solution.state, self.solution.mapping
        return {
            "method": self.method,
            "start": self.start,
            "inflation": self.inflation,
            "latent": state.latent,
            "latent_sd": self.solution.latent_sd,
            "hyper": state.hyper,
            "objective": state.objective,
            "anchors": mapping.inducing,
            "whitening": mapping.whitening,
            "weights": mapping.weights,
            "spreads": mapping.factors,
            "groups": mapping.groups,
        }

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        from credens.models.gplvm.declaration import declare

        return declare(self.problem)

    @property
    def coords(self) -> dict[str, Any]:
        return {"row": np.flatnonzero(self.informative)}

    def draws(self) -> NamedDraws:
        """The engine's, or else its estimate as a single draw."""
        state, prior = self.solution.state, self.problem.covariance.hyperparameters
        estimate = {name: Named(values) for name, values in prior.named(state.hyper[None]).items()}
        estimate["latent"] = Named(state.latent[None], ("row", "component"))
        return self.solution.draws or NamedDraws(estimate, 1)

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        found = self.problem.covariance.hyperparameters.medians(self.solution.state.hyper[None])
        problem, steps = self.problem, self.problem.steps
        scales = problem.scale[~steps.binary] if steps else problem.scale
        shared = float(scales[0]) if len(set(scales)) == 1 and not problem.binary else 1.0
        units = {n: shared for n in found if n.startswith(("magnitude", "offset", "noise"))}
        if isinstance(slots := problem.covariance.noise, list):
            pairs = zip((list(found)[slot] for slot in slots), problem.scale.tolist(), strict=True)
            units |= {name: scale for name, scale in pairs if name != "noise"}
        return {name: value * units.get(name, 1) for name, value in found.items()}

    @cached_property
    def inflation(self) -> float:
        return self.known_inflation or inflation(self.problem, self.solution.state, self.method)

    @property
    def mapped(self) -> Self:
        return self

    @property
    def latent(self) -> Array:
        return self._for_all_rows(self.solution.state.latent, 0.0)

    @property
    def latent_sd(self) -> Array:
        sd, problem = self.solution.latent_sd, self.problem
        if sd is None:
            points = self.solution.state.latent
            information = self._calibrated.derivatives(problem.values, problem.seen, points)[2]
            sd = np.sqrt(np.diagonal(np.linalg.inv(information), axis1=1, axis2=2))
        return self._for_all_rows(sd, 1.0)

    @property
    def objective(self) -> float | None:
        value = self.solution.state.objective
        return float(value) if np.isfinite(value) else None

    @property
    def relevance(self) -> Array:
        settings = self.solution.mapping.kernel.settings()
        return np.sum([scales**-2.0 for _, _, scales, _ in settings], axis=0)

    def precision(self, latent: Array) -> Array:
        return -np.log(self.solution.mapping.predict(latent)[1].mean(axis=1))

    def place(self, rows: Array) -> Array:
        values, seen = self.problem.standardise(rows)
        return self._posterior.place(values, seen) * seen.any(axis=1, keepdims=True)

    def moments(self, latent: Array) -> tuple[Array, Array]:
        """The mean and sd (point, column) of a new row at each point, in the data's units."""
        mean, variance = self.problem.noise.moments(*self._calibrated.mapping.predict(latent))
        return self._in_users_columns(mean, np.sqrt(variance))

    def integrate(self, rows: Array) -> tuple[Array, Array]:
        """Each row's log density, and its expected values, in the data's units."""
        values, seen = self.problem.standardise(rows)
        log_density, expected = self._calibrated.integrate(values, seen)
        if not self.problem.binary:
            log_density = log_density - seen @ np.log(self.problem.scale)
        return log_density, self._in_users_columns(expected, expected)[0]

    def _in_users_columns(self, mean: Array, sd: Array) -> tuple[Array, Array]:
        problem = self.problem
        moments = problem.centre + problem.scale * mean, problem.scale * sd
        return problem.steps.collapse(*moments) if problem.steps else moments

    @cached_property
    def _calibrated(self) -> LatentPosterior:
        """With the noise inflated, for uncertainties. `place` keeps the fit's noise."""
        mapping = replace(self.solution.mapping, inflation=self.inflation)
        return replace(self._posterior, mapping=mapping)

    @cached_property
    def _posterior(self) -> LatentPosterior:
        solution = self.solution
        return LatentPosterior(solution.mapping, self.problem.noise, solution.state.latent)

    def _for_all_rows(self, informative: Array, otherwise: float) -> Array:
        whole = np.full((len(self.informative), informative.shape[1]), otherwise)
        whole[self.informative] = informative
        return whole
