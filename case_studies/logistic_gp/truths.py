"""The paper's simulated densities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats


@dataclass(frozen=True)
class Truncated:
    """A mixture of SciPy distributions, cut off at its bounds."""

    parts: list[tuple[float, Any]]
    bounds: tuple[float, float] = (-np.inf, np.inf)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        mass = sum(weight * np.ptp(part.cdf(self.bounds)) for weight, part in self.parts)
        return sum(weight * part.pdf(x) for weight, part in self.parts) / mass

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        draws = np.array([part.rvs(3 * n, random_state=rng) for _, part in self.parts])
        x = draws[rng.choice(len(draws), 3 * n, p=[w for w, _ in self.parts]), range(3 * n)]
        return x[(self.bounds[0] <= x) & (x <= self.bounds[1])][:n]


GAMMA = stats.expon(scale=1 / 3)
LINE = {
    "t4": Truncated([(1, stats.t(4))]),
    "two t4": Truncated([(3 / 4, stats.t(4)), (1 / 4, stats.t(4, 3, 1 / 8))]),
    "gamma": Truncated([(1, GAMMA)], (0, np.inf)),
    "gamma and normal": Truncated([(3 / 4, GAMMA), (1 / 4, stats.norm(3 / 4, 1 / 8))], (0, 1)),
}
COVARIATE = Truncated(
    [(0.45, stats.norm(-1.2, 0.6)), (0.45, stats.norm(1.2, 0.6)), (0.1, stats.norm(0, 0.25))]
)


def regression(z: np.ndarray) -> Any:
    """The response's distribution given z, after Kundu and Dunson."""
    logistic = 1 / (1 + np.exp(-z))
    return stats.norm(3 * np.exp(-logistic), logistic)
