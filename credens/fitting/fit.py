"""What running a recipe yields."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from credens.data.arrays import Array
from credens.diagnostics.diagnosis import Diagnosis
from credens.distributions.base import Distribution
from credens.distributions.conditional import Conditional
from credens.fitting.recipe import DensityRecipe, Recipe
from credens.inference.method import NamedDraws
from credens.models.model import BoundModel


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


@dataclass(frozen=True, eq=False)
class Undrawn:
    """Where a model's posterior was found to lie, without the costly curvature there."""

    recipe: DensityRecipe
    bound: BoundModel
    hyper: Array | None = None
    mode: Array | None = None
