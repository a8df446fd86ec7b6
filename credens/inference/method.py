"""What every engine takes and returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from credens.data.arrays import Array
from credens.models.target import Target


@dataclass(frozen=True, eq=False)
class Draws[T: Target]:
    """Equally weighted posterior draws, and what the engine knows about their quality."""

    target: T  # as the engine adapted it: the positions belong to this one
    positions: Array  # (draw, size)
    hypers: Array  # (draw, hyperparameter)
    chains: int | None = None  # for Markov chains, which lie one after another in the rows
    statistics: dict[str, Array] = field(default_factory=dict)  # each (draw,)
    log_evidence: float | None = None
    pareto_k: float | None = None
    ess: float | None = None
    warnings: tuple[str, ...] = ()


class Method(ABC):
    """A frozen description of how to explore a posterior."""

    name: ClassVar[str]

    @abstractmethod
    def run[T: Target](self, target: T, rng: np.random.Generator) -> Draws[T]:
        """Draw from the target."""
