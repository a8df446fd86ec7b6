"""Stationary kernels at unit magnitude and length-scale, and their spectral densities.

They are those of Rasmussen and Williams (2006), section 4.2. Each takes squared distances or
squared angular frequencies, as arrays of `xp`, which is NumPy or PyTensor.
"""

from math import gamma, lgamma, pi, sqrt
from typing import Any

import numpy as np

from credens.core import Array, Tensor


def squared_exponential(squared: Tensor, xp: Any = np, out: Array | None = None) -> Tensor:
    """With `out` it works in place, and clear of underflow, where exp is slow."""
    if out is None:
        return xp.exp(-0.5 * squared)
    return np.exp(np.multiply(squared, -0.5, out=out).clip(-80, 0, out=out), out=out)


def squared_exponential_spectrum(squared: Tensor, ndim: int, xp: Any) -> Tensor:
    return (2 * pi) ** (ndim / 2) * xp.exp(-squared / 2)


def matern(squared: Tensor, order: float, xp: Any = np) -> tuple[Tensor, Tensor]:
    """Of order ν = 1/2, 3/2 or 5/2, with its derivative in the squared distance.

    The root has no derivative at zero, so callers add a little to the squared distances.
    """
    r = xp.sqrt(2 * order * squared)
    decay = xp.exp(-r)
    if order == 0.5:
        return decay, -0.5 * decay / r
    first = decay + r * decay
    if order == 1.5:
        return first, -1.5 * decay
    return first + r * r * decay / 3, -5 / 6 * first


def matern_spectrum(squared: Tensor, order: float, ndim: int, xp: Any) -> Tensor:
    power = order + ndim / 2
    constant = (2 * sqrt(pi)) ** ndim * gamma(power) / gamma(order) * (2 * order) ** order
    return constant * xp.exp(-power * xp.log(2 * order + squared))


def rational_quadratic(squared: Tensor, alpha: float, xp: Any) -> Tensor:
    return xp.exp(-alpha * xp.log(1 + squared / (2 * alpha)))


def rational_quadratic_spectrum(squared: Tensor, alpha: float, ndim: int, xp: Any) -> Tensor:
    # The kernel is a Gamma(α, α) mixture over the precision of a squared exponential. The
    # trapezoid rule in log precision converges geometrically and needs no Bessel function.
    log_precision = np.linspace(-16, 6, 56) / sqrt(max(alpha, 1.0))
    precision = np.exp(log_precision)
    mixing = np.exp(alpha * np.log(alpha) - lgamma(alpha) + alpha * (log_precision - precision))
    weights = mixing * np.diff(log_precision)[0] * (2 * pi / precision) ** (ndim / 2)
    return xp.exp(-squared[..., None] / (2 * precision)) @ weights
