"""Independent draws from a posterior that has a closed form."""

from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from credens.core import Array
from credens.inference.method import Draws
from credens.inference.target import Declared

DRAWS = 4000


class Conjugate(Declared):
    """A posterior that can be drawn from directly."""

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Independent positions, a row a draw: `size` of them, or as many as memory allows."""

    @property
    def log_evidence(self) -> float | None:
        return None


@dataclass(frozen=True)
class Exact:
    name = "exact"

    def run[T: Conjugate](self, target: T, rng: np.random.Generator) -> Draws[T]:
        positions = target.draw(DRAWS, rng)
        size, evidence = len(positions), target.log_evidence
        draws = Draws(target, positions, np.empty((size, 0)), log_evidence=evidence, ess=size)
        return draws if evidence is None else replace(draws, log_evidence_error=0.0)
