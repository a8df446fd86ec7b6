"""Known densities for scoring. Most are no mixture of normals, which would flatter mixtures."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

OPEN, POSITIVE, UNIT = (None, None), (0, None), (0, 1)


@dataclass(frozen=True)
class Truth:
    """A mixture of SciPy distributions, as pairs of a weight and a distribution."""

    parts: list[tuple[float, Any]]
    bounds: Any = OPEN

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return sum(weight * part.pdf(x) for weight, part in self.parts)

    def sample(self, n: int, rng: np.random.Generator) -> np.ndarray:
        counts = rng.multinomial(n, [weight for weight, _ in self.parts])
        pairs = zip(self.parts, counts, strict=True)
        return np.concatenate([part.rvs(count, random_state=rng) for (_, part), count in pairs])


def distance(estimate: np.ndarray, true: np.ndarray) -> float:
    """Total variation, from both densities at a sample of the true one."""
    return float(np.maximum(1 - estimate / true, 0).mean())


LINE = {
    "normal": Truth([(1, stats.norm())]),
    "t, 3 df": Truth([(1, stats.t(3))]),
    "Cauchy": Truth([(1, stats.cauchy())]),
    "Laplace": Truth([(1, stats.laplace())]),
    "Gumbel": Truth([(1, stats.gumbel_r())]),
    "flat-topped": Truth([(1, stats.gennorm(6))]),
    "two normals": Truth([(0.6, stats.norm()), (0.4, stats.norm(3, 0.6))]),
    "peak on a plain": Truth([(0.7, stats.norm()), (0.3, stats.norm(0.5, 0.1))]),
    "two gammas": Truth([(0.6, stats.gamma(3)), (0.4, stats.gamma(40, scale=0.25))], POSITIVE),
    "exponential": Truth([(1, stats.expon())], POSITIVE),
    "half-normal": Truth([(1, stats.halfnorm())], POSITIVE),
    "Pareto": Truth([(1, stats.lomax(2))], POSITIVE),
    "uniform": Truth([(1, stats.uniform())], UNIT),
    "triangle": Truth([(1, stats.triang(0.3))], UNIT),
    "step": Truth([(0.5, stats.uniform()), (0.5, stats.uniform(0, 0.4))], UNIT),
    "U-shaped": Truth([(1, stats.beta(0.7, 0.7))], UNIT),
}


class Banana:
    def rvs(self, n: int, random_state: np.random.Generator) -> np.ndarray:
        x = random_state.normal(0, 10, n)
        return np.column_stack([x, random_state.normal(x**2 / 50 - 0.2)])

    def pdf(self, rows: np.ndarray) -> np.ndarray:
        x, y = rows.T
        return stats.norm.pdf(x, 0, 10) * stats.norm.pdf(y, x**2 / 50 - 0.2)


class Ring:
    """A point on a circle of radius 1.5, plus normal noise."""

    def rvs(self, n: int, random_state: np.random.Generator) -> np.ndarray:
        angle = random_state.uniform(0, 2 * np.pi, n)
        return random_state.normal(1.5 * np.column_stack([np.cos(angle), np.sin(angle)]), 0.2)

    def pdf(self, rows: np.ndarray) -> np.ndarray:
        radius = np.linalg.norm(rows, axis=1)
        return stats.rice.pdf(radius, 7.5, scale=0.2) / (2 * np.pi * radius)


# Riihimäki and Vehtari (2014), section 4.4.
PLANE = {
    "t, 8 df": Truth([(1, stats.multivariate_t([0, 0], [[1, 0.7], [0.7, 1]], df=8))]),
    "two normals": Truth(
        [(0.5, stats.multivariate_normal([0, 0])), (0.5, stats.multivariate_normal([2, 2], 0.5))]
    ),
    "banana": Truth([(1, Banana())]),
    "ring": Truth([(1, Ring())]),
}
