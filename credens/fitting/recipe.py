"""Everything that determines a fit, as plain data."""

from dataclasses import dataclass

from credens.data.arrays import require_choice
from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.inference.langevin import Langevin
from credens.inference.laplace import Laplace
from credens.inference.method import Method
from credens.inference.nuts import NUTS
from credens.models.model import Model

METHODS: dict[str, type[Method]] = {"laplace": Laplace, "langevin": Langevin, "nuts": NUTS}


@dataclass(frozen=True, eq=False)
class Recipe:
    """Running the same recipe gives the same fit."""

    observations: Observations
    model: Model
    method: Method | str
    grid: Grid
    seed: int

    def engine(self) -> Method:
        """The method as an object, checked against the model."""
        method = self.method
        if not isinstance(method, Method):
            require_choice("method", method, ("auto", *METHODS))
            method = METHODS[self.model.methods[0] if method == "auto" else method]()
        if method.name not in self.model.methods:
            raise ValueError(
                f"{type(self.model).__name__} cannot be fitted by {method.name!r}. "
                f"Use {' or '.join(map(repr, self.model.methods))}."
            )
        return method
