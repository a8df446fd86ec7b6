"""Everything that determines a fit, as plain data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.inference.exact import Exact
from credens.inference.langevin import Langevin
from credens.inference.laplace import Laplace
from credens.inference.method import Method
from credens.inference.nuts import NUTS
from credens.inference.smc import SMC
from credens.models.average import Average
from credens.models.model import BoundModel, ModelOptions, Record

METHODS: dict[str, type[Method | Exact]] = {
    "laplace": Laplace,
    "smc": SMC,
    "langevin": Langevin,
    "nuts": NUTS,
    "exact": Exact,
}
# The method of a fit whose draws were made elsewhere. Its recipe cannot be run.
GIVEN = "given draws"


@dataclass(frozen=True, eq=False)
class Recipe[D, M](ABC):
    """Running the same recipe gives the same fit."""

    observations: D
    model: M
    method: Method | str
    seed: int

    @property
    def method_name(self) -> str:
        return self.method if isinstance(self.method, str) else self.method.name

    @abstractmethod
    def restore(self, record: Record) -> BoundModel:
        """The bound model that made this record, without fitting anything."""


@dataclass(frozen=True, eq=False)
class DensityRecipe(Recipe[Observations, ModelOptions | Average]):
    grid: Grid
    # Members share their work, so only the whole average makes one again: its model, its method,
    # and this member's name.
    member_of: tuple[Average, Method | str, str] | None = None

    def __post_init__(self) -> None:
        if self.method == GIVEN:
            return
        models = self.model._models if isinstance(self.model, Average) else [self.model]
        for model in models:
            model.require_suited(self.observations)
        able = dict.fromkeys(name for model in models for name in model.methods)
        if self.method_name not in ("auto", *able):
            raise ValueError(
                f"{type(self.model).__name__} cannot be fitted by {self.method_name!r}. "
                f"Use {' or '.join(map(repr, able))}."
            )

    def restore(self, record: Record) -> BoundModel:
        model, rows = self.model, self.observations
        return model._restore(
            model._sees(rows) if isinstance(model, ModelOptions) else rows, record
        )

    def engine(self) -> Method | Exact:
        """The method as an object, for a single model."""
        assert isinstance(self.model, ModelOptions)
        if isinstance(self.method, Method):
            return self.method
        return METHODS[self.model.methods[0] if self.method == "auto" else self.method]()
