"""Everything that determines a fit, as plain data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from credens.data.grids.grid import Grid
from credens.data.observations import Messages, Observations
from credens.inference.exact import Exact
from credens.inference.langevin import Langevin
from credens.inference.laplace import Laplace
from credens.inference.method import Method
from credens.inference.nuts import NUTS
from credens.inference.smc import SMC
from credens.models.average import Average
from credens.models.model import BoundModel, Model, Record

METHODS: dict[str, type[Method | Exact]] = {
    "laplace": Laplace,
    "smc": SMC,
    "langevin": Langevin,
    "nuts": NUTS,
    "exact": Exact,
}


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
class DensityRecipe(Recipe[Observations, Model | Average]):
    grid: Grid
    messages: Messages = Messages()  # noqa: RUF009 (it is frozen)
    # Members share their work, so only the whole average makes one again: its model, its method,
    # and this member's name.
    member_of: tuple[Average, Method | str, str] | None = None
    draws_replaced: bool = False  # by draws that were made elsewhere, which no refit could match

    def __post_init__(self) -> None:
        if self.draws_replaced:
            return
        models = self.model.member_models if isinstance(self.model, Average) else [self.model]
        for model in models:
            model.require_suited(self.observations)
        able = dict.fromkeys(name for model in models for name in model.methods)
        if self.method_name not in ("auto", *able):
            raise ValueError(
                f"{type(self.model).__name__} cannot be fitted by {self.method_name!r}. "
                f"Use {' or '.join(map(repr, able))}."
            )
        if self.observations.provenance.sampled_from and self.method_name == "nuts":
            raise ValueError("NUTS needs all rows in memory. Leave `method` out, or pass a sample.")

    def restore(self, record: Record) -> BoundModel:
        model, rows = self.model, self.observations
        return model.restore(model.rows_to_bind(rows) if isinstance(model, Model) else rows, record)

    def engine(self) -> Method | Exact:
        """The method as an object, for a single model."""
        assert isinstance(self.model, Model)
        if isinstance(self.method, Method):
            return self.method
        name = self.model.methods[0] if self.method == "auto" else self.method
        return self.model.engines.get(name) or METHODS[name]()
