"""The contract between a density model and the code that fits it."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from credens.data.arrays import Array
from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.models.posteriors.base import Posterior
from credens.models.target import Declared, Target


class BoundModel(Declared):
    """A model together with its observations."""

    @abstractmethod
    def posterior(self, positions: Array) -> Posterior:
        """The densities that equally weighted draws describe."""

    @abstractmethod
    def parameters(self, positions: Array, hypers: Array) -> dict[str, Any]:
        """Named point estimates."""

    def doubts(self, posterior: Posterior, hypers: Array) -> list[str]:
        """Reasons, in plain words, to distrust this fit that only the model can see."""
        return []


class DensityTarget(Target, BoundModel):
    """A posterior that an engine must explore."""

    # Nats to take from its evidence when models are compared, for what was chosen in binding it.
    handicap: float = 0.0

    @property
    @abstractmethod
    def n_terms(self) -> int:
        """At how many cells or rows the likelihood is evaluated."""


class ClosedForm(BoundModel):
    """A posterior that can be drawn from directly."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Independent positions, a row a draw: `size` of them, or as many as memory allows."""

    @property
    def log_evidence(self) -> float | None:
        return None


class Subtractable(ClosedForm):
    """A posterior whose mean is a sum over the observations, so that one can be taken out."""

    @abstractmethod
    def left_out_logpdf(self, rows: Observations, points: Array, axes: tuple[int, ...]) -> Array:
        """At each point (row, axis), the log density of the marginal on `axes`, had the matching
        row been left out. `rows` and `points` hold only those axes."""


class Model(ABC):
    """A frozen description of a model, free of data."""

    # The engines that can fit it, quickest first.
    methods: ClassVar[tuple[str, ...]] = ("laplace", "langevin", "nuts")
    # The features of observations that it can allow for.
    honours: ClassVar[tuple[str, ...]] = ("bounds", "periodic", "censored", "given")
    # Whether its priors are proper and were not chosen to suit the observations.
    has_evidence: ClassVar[bool] = True
    # Whether it chooses enough from all the observations to flatter importance-sampled LOO.
    flatters_loo: ClassVar[bool] = False
    # Whether it gives probabilities of values, rather than densities.
    discrete: ClassVar[bool] = False

    @abstractmethod
    def bind(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> DensityTarget | ClosedForm:
        """Attach the model to distinct, sorted observations."""

    def require_suited(self, observations: Observations) -> None:
        """Refuse observations with a feature that this model would ignore."""
        variables = observations.variables
        features = {
            "given": (observations.n_given, "has no conditional form"),
            "censored": (observations.censored, "cannot use intervals"),
            "periodic": (any(v.periodic for v in variables), "has no periodic form"),
            "bounds": (any(v.bounded for v in variables), "cannot honour bounds"),
        }
        for feature, (present, fault) in features.items():
            if present and feature not in self.honours:
                able = "cr.KDE()" if len(variables) > 3 else "cr.LogisticGP(), cr.PSpline()"
                raise ValueError(f"{type(self).__name__} {fault}. Use {able} or the default.")
