"""A logspline at its chosen knots."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log
from typing import Any

from credens.data.arrays import Array, Tensor
from credens.models.grid.likelihood import Likelihood
from credens.models.grid.target import GridTarget
from credens.models.model import Record


@dataclass(frozen=True, eq=False, kw_only=True)
class LogsplineTarget(GridTarget):
    knots: Array  # in cells
    estimate: Array

    @property
    def start(self) -> Array:
        return self.estimate

    def declare_within(self, counts: Likelihood | None, dim: str) -> Tensor:
        from credens.models.logspline.declaration import declare

        return declare(self.basis, self.likelihood, dim)

    def record(self) -> Record:
        return super().record() | {"knots": self.knots, "estimate": self.estimate}

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        value = float(self.likelihood.value(self.basis.expand(self.estimate)))
        bic = -2 * value + self.basis.size * log(self.likelihood.n)
        return {"knots": self.mesh.axes[0].value(self.knots), "log_likelihood": value, "bic": bic}
