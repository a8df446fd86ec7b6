"""A model's positive hyperparameters, some fixed and some free, as engines see them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import exp

import numpy as np

from credens.core import Array, Tensor
from credens.models.priors import LogNormal, Prior, Setting


@dataclass(frozen=True)
class Hyperparameter:
    """One scalar. A search begins from each of `starts` and stays within `bounds`."""

    name: str
    setting: Setting
    starts: tuple[float, ...]
    bounds: tuple[float, float]

    @property
    def typical(self) -> float | None:
        """The one start that a narrow prior calls for."""
        prior = self.setting
        return exp(prior.mu) if isinstance(prior, LogNormal) and prior.sigma <= 1 else None

    @property
    def variable(self) -> str:
        """Its name in PyMC and xarray, which refuse the slash of a column such as km/h."""
        return self.name.replace("/", "_")


@dataclass(frozen=True)
class Hyperparameters:
    """Maps `hyper`, the logarithms of the free members, to the values of all of them."""

    members: tuple[Hyperparameter, ...] = ()

    @cached_property
    def free(self) -> tuple[Hyperparameter, ...]:
        return tuple(member for member in self.members if isinstance(member.setting, Prior))

    @cached_property
    def starts(self) -> Array:
        if not self.free:
            return np.empty((1, 0))
        columns = (m.starts if m.typical is None else (m.typical,) for m in self.free)
        starts = np.log(np.column_stack(np.broadcast_arrays(*columns)))
        return np.clip(starts, *self.bounds.T)

    @cached_property
    def bounds(self) -> Array:
        return np.log([member.bounds for member in self.free]).reshape(-1, 2)

    def values(self, hyper: Array) -> list[Array]:
        """Each member's value, shaped (..., 1) to broadcast against coefficients."""
        values, shape = np.exp(hyper), (*hyper.shape[:-1], 1)
        free = (values[..., i, None] for i in range(len(self.free)))
        return [
            next(free) if isinstance(m.setting, Prior) else np.full(shape, m.setting, float)
            for m in self.members
        ]

    def log_prior(self, hyper: Array) -> Array:
        priors = (member.setting for member in self.members if isinstance(member.setting, Prior))
        terms = (prior._log_density(hyper[..., i]) for i, prior in enumerate(priors))
        return sum(terms, np.zeros(hyper.shape[:-1]))

    def declare(self) -> list[Tensor]:
        """Each member's value in the current PyMC model."""
        return [
            m.setting._declare(m.variable)
            if isinstance(m.setting, Prior)
            else np.float64(m.setting)
            for m in self.members
        ]

    def named(self, hypers: Array) -> dict[str, Array]:
        return {member.variable: np.exp(hypers[:, i]) for i, member in enumerate(self.free)}

    def flatten(self, variables: Mapping[str, Array], draws: int) -> Array:
        columns = [variables[member.variable] for member in self.free]
        return np.log(columns).reshape(len(columns), draws).T

    def medians(self, hypers: Array) -> dict[str, float]:
        """Posterior medians, and the fixed values."""
        values = zip(self.members, self.values(hypers), strict=True)
        return {member.name: float(np.median(value)) for member, value in values}


def derivatives(function: Callable[[Array], Array], point: Array) -> Array:
    """The derivatives (len(point), ...) of an analytic function that maps rows to rows.

    Complex-step differentiation (Squire and Trapp, 1998) involves no subtraction, so this is exact
    to rounding, and each formula needs writing only once.
    """
    step = 1e-30
    return function(point + 1j * step * np.eye(len(point))).imag / step
