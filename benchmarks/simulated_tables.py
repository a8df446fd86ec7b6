"""Tables whose true quantiles are known."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

# From a number of rows to covariates, and the response's distribution at each row.
type Table = Callable[[int, np.random.Generator], tuple[pd.DataFrame, Any]]


def _uniform(n: int, columns: int, rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(rng.random((n, columns)), columns=[f"x{j}" for j in range(columns)])


def linear(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
    x = _uniform(n, 5, rng)
    return x, stats.norm(2 * x.x0 - x.x1, 0.5)


def wave(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
    x = _uniform(n, 1, rng)
    return x, stats.norm(np.sin(8 * x.x0), 0.2 + 0.5 * x.x0)


def friedman(n: int, rng: np.random.Generator, columns: int = 8) -> tuple[pd.DataFrame, Any]:
    """The first test function of Friedman (1991). Only five columns matter."""
    x = _uniform(n, columns, rng)
    mean = 10 * np.sin(np.pi * x.x0 * x.x1) + 20 * (x.x2 - 0.5) ** 2 + 10 * x.x3 + 5 * x.x4
    return x, stats.norm(mean, 1)


def skewed(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
    x = _uniform(n, 3, rng)
    return x, stats.gamma(3, scale=np.exp(x.x0 + np.sin(3 * x.x1)))


def mixed(n: int, rng: np.random.Generator) -> tuple[pd.DataFrame, Any]:
    """Twelve categories beside two numbers, with heavy tails."""
    x, level = _uniform(n, 2, rng), rng.integers(12, size=n)
    mean = np.cos(2.4 * level) + 2 * x.x0**2
    return x.assign(kind=[f"k{k}" for k in level]), stats.t(4, mean, 0.3 * np.exp(x.x1))


TABLES: dict[str, Table] = {make.__name__: make for make in (linear, wave, friedman, skewed, mixed)}
