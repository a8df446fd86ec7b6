"""Covariance functions, and the spectra of the stationary ones.

For a density, a kernel's inputs are the grid's cell centres, scaled to unit variance along each
axis. So a grid is about 3.5 wide whatever the data's units, and `magnitude` is in units of log
density. For a GP-LVM, inputs are latent points of unit mean square, and `magnitude` is in units of
the data's root mean variance. `Linear`, `MLP`, `Bias` and `White` serve the GP-LVM alone.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from credens.core import Specification, Tensor, require_positive
from credens.gp import correlations
from credens.models.priors import HalfT, Setting, require_setting

__all__ = [
    "MLP",
    "Bias",
    "Exponential",
    "Linear",
    "Matern32",
    "Matern52",
    "RationalQuadratic",
    "SquaredExponential",
    "White",
]


class Kernel(Specification, ABC):
    """A covariance function. Kernels add with `+`."""

    @property
    @abstractmethod
    def terms(self) -> tuple["Term", ...]:
        """The summands."""

    def __add__(self, other: "Kernel") -> "Sum":
        if not isinstance(other, Kernel):
            return NotImplemented
        return Sum(self.terms + other.terms)


@dataclass(frozen=True, kw_only=True)
class Term(Kernel):
    """One summand. Its hyperparameters are numbers, which fix them, or priors."""

    def __post_init__(self) -> None:
        for name in {field.name for field in fields(self)} & {"magnitude", "length_scale", "bias"}:
            setting = getattr(self, name)
            if name == "length_scale" and isinstance(setting, list | tuple | np.ndarray):
                object.__setattr__(self, name, tuple(setting))
                for scale in setting:
                    require_setting(name, scale)
            elif setting is not None or name != "magnitude":
                require_setting(name, setting)

    @property
    def terms(self) -> tuple["Term", ...]:
        return (self,)


@dataclass(frozen=True, kw_only=True)
class Stationary(Term):
    """magnitude² times a correlation that depends on distance, measured in length-scales.

    Parameters
    ----------
    magnitude
        The prior standard deviation: a number, which fixes it, or a prior. By default a
        half-Cauchy with scale √10 in one dimension and √1000 in more, or 1 in a GP-LVM.
    length_scale
        A number or a prior, which each axis gets for itself; or a tuple with one for each axis.
        In a GP-LVM the axes share a single one, unless its `ard` is on.
    """

    magnitude: Setting | None = None
    length_scale: Setting | tuple[Setting, ...] = HalfT(1.0)  # noqa: RUF009 (priors are frozen)

    # Half the distance, in length-scales, at which the correlation has become negligible.
    _reach: ClassVar[float] = 2.0
    # The Matérn order ν: the spectrum falls as frequency to the power −(2ν + dimension).
    _order: ClassVar[float] = np.inf

    @abstractmethod
    def _correlation(self, squared_distance: Tensor, xp: Any) -> Tensor:
        """The kernel at unit magnitude and length-scale."""

    @abstractmethod
    def _spectrum(self, squared_frequency: Tensor, ndim: int, xp: Any) -> Tensor:
        """The Fourier transform of `_correlation`, at angular frequencies."""


@dataclass(frozen=True)
class Sum(Kernel, saved_as="+"):
    """Independent processes added together, each with its own hyperparameters."""

    summands: tuple[Term, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.summands


@dataclass(frozen=True, kw_only=True)
class SquaredExponential(Stationary):
    """exp(−r²/2): infinitely smooth, and the cheapest, since its spectrum falls fastest.

    >>> SquaredExponential(magnitude=2.0, length_scale=0.2)
    SquaredExponential(magnitude=2.0, length_scale=0.2)
    """

    def _correlation(self, squared_distance: Tensor, xp: Any) -> Tensor:
        return correlations.squared_exponential(squared_distance, xp)

    def _spectrum(self, squared_frequency: Tensor, ndim: int, xp: Any) -> Tensor:
        return correlations.squared_exponential_spectrum(squared_frequency, ndim, xp)


@dataclass(frozen=True, kw_only=True)
class _Matern(Stationary):
    def _correlation(self, squared_distance: Tensor, xp: Any) -> Tensor:
        return correlations.matern(squared_distance + 1e-30, self._order, xp)[0]

    def _spectrum(self, squared_frequency: Tensor, ndim: int, xp: Any) -> Tensor:
        return correlations.matern_spectrum(squared_frequency, self._order, ndim, xp)


@dataclass(frozen=True, kw_only=True)
class Matern52(_Matern):
    """Matérn 5/2: twice differentiable.

    >>> len((Matern52() + Exponential()).terms)
    2
    """

    _order = 2.5


@dataclass(frozen=True, kw_only=True)
class Matern32(_Matern):
    """Matérn 3/2: once differentiable.

    >>> Matern32(length_scale=(0.5, 1.0)).length_scale
    (0.5, 1.0)
    """

    _order = 1.5


@dataclass(frozen=True, kw_only=True)
class Exponential(_Matern):
    """exp(−r), or Matérn 1/2: continuous but rough, for densities with kinks or steps.

    >>> Exponential(magnitude=1.0).magnitude
    1.0
    """

    _order = 0.5


@dataclass(frozen=True, kw_only=True)
class RationalQuadratic(Stationary):
    """(1 + r²/2α)^−α: squared exponentials of many length-scales. `alpha` is fixed.

    >>> RationalQuadratic(alpha=1.0).alpha
    1.0
    """

    alpha: float = 2.0

    _reach = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_positive("alpha", self.alpha)

    def _correlation(self, squared_distance: Tensor, xp: Any) -> Tensor:
        return correlations.rational_quadratic(squared_distance, self.alpha, xp)

    def _spectrum(self, squared_frequency: Tensor, ndim: int, xp: Any) -> Tensor:
        return correlations.rational_quadratic_spectrum(squared_frequency, self.alpha, ndim, xp)


@dataclass(frozen=True, kw_only=True)
class Linear(Term):
    """The inner product of the inputs, each measured in length-scales.

    >>> len((Linear() + White()).terms)
    2
    """

    length_scale: Setting | tuple[Setting, ...] = HalfT(1.0)  # noqa: RUF009 (priors are frozen)


@dataclass(frozen=True, kw_only=True)
class MLP(Term):
    """The arcsine kernel of an infinitely wide perceptron, which levels off away from the data.

    In Lawrence's terms, w is 1 / length_scale² and b is bias².

    >>> MLP(bias=3.0).bias
    3.0
    """

    magnitude: Setting | None = None
    length_scale: Setting | tuple[Setting, ...] = HalfT(1.0)  # noqa: RUF009 (priors are frozen)
    bias: Setting = HalfT(3.0)  # noqa: RUF009 (priors are frozen)


@dataclass(frozen=True, kw_only=True)
class Bias(Term):
    """A constant, with standard deviation `magnitude`, that all rows share.

    >>> Bias(magnitude=0.5).magnitude
    0.5
    """

    magnitude: Setting | None = None


@dataclass(frozen=True, kw_only=True)
class White(Term):
    """Independent noise, with standard deviation `magnitude`.

    >>> White(magnitude=0.1).magnitude
    0.1
    """

    magnitude: Setting | None = None


BY_NAME: dict[str, type[Stationary]] = {
    "squared_exponential": SquaredExponential,
    "rbf": SquaredExponential,
    "matern52": Matern52,
    "matern32": Matern32,
    "exponential": Exponential,
    "rational_quadratic": RationalQuadratic,
}
