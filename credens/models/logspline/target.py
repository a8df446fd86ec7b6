"""A logspline at its chosen knots."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import TYPE_CHECKING, Any

from credens.core import Array, Tensor
from credens.models.grid.target import GridTarget
from credens.models.model import Record

if TYPE_CHECKING:
    from credens.models.grid.declaration import Observe


@dataclass(frozen=True, eq=False, kw_only=True)
class LogsplineTarget(GridTarget):
    knots: Array  # in cells
    estimate: Array

    @property
    def start(self) -> Array:
        return self.estimate

    def declare_within(self, multinomial: "Observe | None", dim: str) -> Tensor:
        from credens.models.logspline.declaration import declare

        assert multinomial
        return declare(self.basis, multinomial, dim)

    def record(self) -> Record:
        return super().record() | {"knots": self.knots, "estimate": self.estimate}

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        value = float(self.likelihood.value(self.basis.expand(self.estimate)))
        bic = -2 * value + self.basis.size * log(self.likelihood.n)
        return {"knots": self.mesh.axes[0].value(self.knots), "log_likelihood": value, "bic": bic}
