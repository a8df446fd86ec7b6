"""The contract between a density model and the code that fits it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from credens.data.arrays import Array
from credens.data.atoms import smooth_part
from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.data.specification import Specification
from credens.distributions.base import Distribution
from credens.inference.exact import Conjugate
from credens.inference.target import Declared, Named, Target

if TYPE_CHECKING:
    import pymc as pm

# What a bound model saves: numbers, text, arrays, meshes, and lists and dictionaries of them.
type Record = dict[str, Any]


class BoundModel(ABC):
    """A model together with its observations."""

    @abstractmethod
    def declare(self, rows: Observations | None = None) -> "pm.Model":
        """The posterior as a PyMC model, whose observed variable has an entry for each of `rows`.

        Without them it has what the model counted, which is all that our own chains need.
        """

    def widened(self) -> Self:
        """The form that users get in PyMC: one that is accurate wherever the prior reaches."""
        return self

    def exported(self, draws: Mapping[str, Named], rng: np.random.Generator) -> dict[str, Named]:
        """The draws as variables of `widened().declare()`, with every free one among them."""
        return dict(draws)

    @property
    def shortfalls(self) -> tuple[str, ...]:
        """Why `widened` is not all that it should be."""
        return ()

    @abstractmethod
    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """Named point estimates."""

    @abstractmethod
    def record(self) -> Record:
        """All that was counted or chosen, from which the model's `_restore` makes this again.

        The keys are part of the saved format.
        """

    @property
    def coords(self) -> dict[str, Any]:
        """Labels for the dimensions of the draws."""
        return {}


class BoundDensity(BoundModel, Declared):
    """One whose positions describe densities."""

    # Nats to take from its evidence when models are compared, for what was chosen in binding it.
    handicap: float = 0.0

    @abstractmethod
    def posterior(self, positions: Array) -> Distribution:
        """The densities that equally weighted draws describe."""

    def free_variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        """Those of the declaration that `variables` leaves out, since they follow from it."""
        return {}

    def exported(self, draws: Mapping[str, Named], rng: np.random.Generator) -> dict[str, Named]:
        values = {name: own.values for name, own in draws.items()}
        return dict(draws) | self.free_variables(*self.flatten(values))

    def doubts(self, posterior: Distribution, hypers: Array) -> list[str]:
        """Reasons, in plain words, to distrust this fit that only the model can see."""
        return []


class DensityTarget(BoundDensity, Target):
    """A posterior that an engine must explore."""

    # Nats by which Laplace's approximation to its evidence is thought to be too high.
    overstatement: float = 0.0


class ClosedForm(BoundDensity, Conjugate):
    """A posterior that needs no engine."""


class ModelOptions(Specification, ABC):
    """A frozen description of a model, free of data."""

    # The engines that can fit it, quickest first.
    methods: ClassVar[tuple[str, ...]] = ("laplace", "smc", "langevin", "nuts")
    # The features of observations that it can allow for.
    honours: ClassVar[tuple[str, ...]] = (
        "bounds",
        "periodic",
        "censored",
        "truncated",
        "atoms",
        "given",
    )
    # Whether its priors are proper and were not chosen to suit the observations.
    has_evidence: ClassVar[bool] = True
    # Whether it chooses enough from all the observations to flatter importance-sampled LOO.
    flatters_loo: ClassVar[bool] = False
    # Whether LOO may fit it again, where importance sampling fails.
    refits: ClassVar[bool] = True
    # Whether it is bound to the observations themselves, rather than to something made of them.
    sees_rows: ClassVar[bool] = True
    # Whether it gives probabilities of values, rather than densities.
    discrete: ClassVar[bool] = False

    def _sees(self, observations: Observations) -> Observations:
        """The distinct, sorted observations that it is bound to."""
        return smooth_part(observations)

    @abstractmethod
    def _restore(self, observations: Observations, record: Record) -> BoundModel:
        """The bound model that made this record. It fits nothing."""

    def require_suited(self, observations: Observations) -> None:
        """Refuse observations with a feature that this model would ignore."""
        variables = observations.variables
        features = {
            "given": (observations.n_given, "has no conditional form"),
            "censored": (observations.censored, "cannot use intervals"),
            "truncated": (observations.windows is not None, "cannot allow for truncation"),
            "atoms": (variables[0].atoms or variables[0].discrete, "cannot hold atoms or counts"),
            "periodic": (any(v.periodic for v in variables), "has no periodic form"),
            "bounds": (any(v.bounded for v in variables), "cannot honour bounds or truncation"),
        }
        for feature, (present, fault) in features.items():
            if present and feature not in self.honours:
                able = "cr.KDE()" if len(variables) > 3 else "cr.LogisticGP(), cr.PSpline()"
                raise ValueError(f"{type(self).__name__} {fault}. Use {able} or the default.")


class Model(ModelOptions):
    """One whose posterior the engines explore, and which may be a member of an average."""

    @abstractmethod
    def bind(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> DensityTarget | ClosedForm:
        """Attach the model to distinct, sorted observations."""

    def _bind_as_member(
        self,
        observations: Observations,
        grid: Grid,
        rng: np.random.Generator,
        twin: BoundDensity | None,
    ) -> DensityTarget | ClosedForm:
        """`bind`, in an average, where other members can take over what this one finds hard.

        `twin` is what this model has already found in the same data under other bounds.
        """
        return self.bind(observations, grid, rng)

    def _restore(self, observations: Observations, record: Record) -> DensityTarget | ClosedForm:
        raise TypeError(f"{type(self).__name__} cannot be restored from a file.")
