"""Priors on positive hyperparameters, each in a NumPy and a PyMC form."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from functools import cached_property
from math import lgamma, log, pi

import numpy as np
from scipy.special import gammaln

from credens.core import Array, Specification, Tensor, require_count, require_positive

__all__ = ["Gamma", "GammaMixture", "HalfT", "LogNormal"]


@dataclass(frozen=True)
class Prior(Specification, ABC):
    """A distribution on the positive numbers."""

    def __post_init__(self) -> None:
        for field in fields(self):
            require_positive(f"{type(self).__name__}'s {field.name}", getattr(self, field.name))

    @abstractmethod
    def _log_density(self, log_value: Array) -> Array:
        """The log density of the *logarithm*. Must be analytic, for complex-step derivatives."""

    @abstractmethod
    def _declare(self, name: str) -> Tensor:
        """Add the variable to the current PyMC model."""


@dataclass(frozen=True)
class HalfT(Prior):
    """The positive half of Student's t. With one degree of freedom it is the half-Cauchy.

    >>> HalfT(2.0, df=4)
    HalfT(scale=2.0, df=4)
    """

    scale: float = 1.0
    df: float = 1

    def _log_density(self, log_value: Array) -> Array:
        df, scaled = self.df, log_value - log(self.scale)
        constant = log(2) + lgamma((df + 1) / 2) - lgamma(df / 2) - log(df * pi) / 2
        return constant + scaled - (df + 1) / 2 * np.log(1 + np.exp(2 * scaled) / df)

    def _declare(self, name: str) -> Tensor:
        import pymc as pm

        return pm.HalfStudentT(name, nu=float(self.df), sigma=np.float64(self.scale))


@dataclass(frozen=True)
class LogNormal(Prior):
    """The logarithm is normal, with mean `mu` and standard deviation `sigma`.

    >>> LogNormal(-1.0, 0.5)
    LogNormal(mu=-1.0, sigma=0.5)
    """

    mu: float = 0.0
    sigma: float = 1.0

    def __post_init__(self) -> None:
        require_positive("LogNormal's sigma", self.sigma)
        if not np.isfinite(self.mu):
            raise ValueError(f"LogNormal's mu must be finite, not {self.mu}.")

    def _log_density(self, log_value: Array) -> Array:
        return -(((log_value - self.mu) / self.sigma) ** 2 + log(2 * pi * self.sigma**2)) / 2

    def _declare(self, name: str) -> Tensor:
        import pymc as pm

        return pm.LogNormal(name, mu=np.float64(self.mu), sigma=np.float64(self.sigma))


@dataclass(frozen=True)
class Gamma(Prior):
    """The gamma distribution, with mean `shape / rate`.

    >>> Gamma(2.0, 0.5)
    Gamma(shape=2.0, rate=0.5)
    """

    shape: float
    rate: float

    @property
    def _gammas(self) -> tuple["Gamma", ...]:
        return (self,)

    def _log_density(self, log_value: Array) -> Array:
        scaled = log_value + log(self.rate)
        return self.shape * scaled - np.exp(scaled) - lgamma(self.shape)

    def _declare(self, name: str) -> Tensor:
        import pymc as pm

        return pm.Gamma(name, alpha=np.float64(self.shape), beta=np.float64(self.rate))


@dataclass(frozen=True)
class GammaMixture(Prior):
    """Equal parts of Gamma(a, a) for each a in `shapes`: the robust prior of Lambert and Eilers.

    No single vague gamma suits all data, and the mixture lets the data choose. Draws from the
    smallest shapes underflow to zero, so this prior cannot be simulated.

    >>> GammaMixture().shapes
    (0.1, 0.01, 0.001, 0.0001)
    """

    shapes: tuple[float, ...] = (1e-1, 1e-2, 1e-3, 1e-4)

    def __post_init__(self) -> None:
        object.__setattr__(self, "shapes", tuple(np.ravel(self.shapes).tolist()))
        require_count("The number of shapes", len(self.shapes), 2)
        for shape in self.shapes:
            require_positive("Each of GammaMixture's shapes", shape)

    @cached_property
    def _gammas(self) -> tuple[Gamma, ...]:
        return tuple(Gamma(shape, shape) for shape in self.shapes)

    def _log_terms(self, log_value: Array) -> Array:
        shapes = np.array(self.shapes)
        scaled = log_value[..., None] + np.log(shapes)
        return shapes * scaled - np.exp(scaled) - gammaln(shapes) - log(len(shapes))

    def _log_density(self, log_value: Array) -> Array:
        terms = self._log_terms(log_value)
        peak = terms.real.max(axis=-1)
        return peak + np.log(np.exp(terms - peak[..., None]).sum(axis=-1))

    def _declare(self, name: str) -> Tensor:
        import pymc as pm

        shapes = np.array(self.shapes)
        weights = np.full(len(shapes), 1 / len(shapes))
        return pm.Mixture(name, w=weights, comp_dists=pm.Gamma.dist(alpha=shapes, beta=shapes))


type Setting = float | Prior


def require_setting(name: str, setting: object) -> None:
    """Refuse a hyperparameter that is neither a positive number nor a prior."""
    if not isinstance(setting, Prior):
        require_positive(f"{name}, unless it is one of cr.priors,", setting)
