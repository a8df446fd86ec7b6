"""Independent draws from a posterior that has a closed form."""

from dataclasses import dataclass

import numpy as np

from credens.inference.method import Draws
from credens.models.model import ClosedForm

DRAWS = 4000


@dataclass(frozen=True)
class Exact:
    name = "exact"

    def run[T: ClosedForm](self, target: T, rng: np.random.Generator) -> Draws[T]:
        positions = target.draw(DRAWS, rng)
        size = len(positions)
        return Draws(
            target, positions, np.empty((size, 0)), log_evidence=target.log_evidence, ess=size
        )
