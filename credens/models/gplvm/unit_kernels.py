"""Each kind of kernel at unit magnitude and length-scale, with its derivatives.

Inputs are rows `a` and `b`. `bias` is the MLP's, and the others ignore it.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from credens.core import Array, Tensor
from credens.gp.correlations import squared_exponential
from credens.models import kernels

# Gradients in a, b and log bias.
type Partials = tuple[Array, Array, float]


class UnitKernel(ABC):
    @abstractmethod
    def between(self, a: Tensor, b: Tensor, bias: Tensor, xp: Any) -> Tensor:
        """The matrix (a, b)."""

    @abstractmethod
    def pullback(self, a: Array, b: Array, bias: float, matrix: Array, gradient: Array) -> Partials:
        """From the gradient in the matrix."""

    def diagonal(self, squared_norms: Array, bias: Tensor) -> Array:
        """k(a, a). It must be analytic, since it is differentiated by the complex step."""
        return np.ones_like(squared_norms)


@dataclass(frozen=True)
class Radial(UnitKernel):
    term: kernels.Stationary

    def between(self, a: Tensor, b: Tensor, bias: Tensor, xp: Any) -> Tensor:
        squared = _squared_distances(a, b, xp)
        if xp is np and isinstance(self.term, kernels.SquaredExponential):
            return squared_exponential(squared, out=squared)  # most of a fit is spent here
        return self.term._correlation(xp.maximum(squared, 0), xp)

    def pullback(self, a: Array, b: Array, bias: float, matrix: Array, gradient: Array) -> Partials:
        if isinstance(self.term, kernels.SquaredExponential):
            weights = gradient * matrix
        else:
            complex_step = np.maximum(_squared_distances(a, b, np), 1e-12) + 1e-40j
            weights = gradient * self.term._correlation(complex_step, np).imag * -2e40
        on_a = weights @ np.column_stack([b, np.ones(len(b))])
        on_b = weights.T @ np.column_stack([a, np.ones(len(a))])
        return on_a[:, :-1] - on_a[:, -1:] * a, on_b[:, :-1] - on_b[:, -1:] * b, 0.0


class Inner(UnitKernel):
    def between(self, a: Tensor, b: Tensor, bias: Tensor, xp: Any) -> Tensor:
        return a @ b.T

    def pullback(self, a: Array, b: Array, bias: float, matrix: Array, gradient: Array) -> Partials:
        return gradient @ b, gradient.T @ a, 0.0

    def diagonal(self, squared_norms: Array, bias: Tensor) -> Array:
        return squared_norms


class Arcsine(UnitKernel):
    """The MLP kernel of Williams (1997)."""

    def between(self, a: Tensor, b: Tensor, bias: Tensor, xp: Any) -> Tensor:
        first, second = ((x**2).sum(axis=1) + bias**2 + 1 for x in (a, b))
        return xp.arcsin((a @ b.T + bias**2) * first[:, None] ** -0.5 * second**-0.5)

    def pullback(self, a: Array, b: Array, bias: float, matrix: Array, gradient: Array) -> Partials:
        first, second = ((x**2).sum(axis=1) + bias**2 + 1 for x in (a, b))
        inner = a @ b.T + bias**2
        weights = gradient / np.sqrt(np.maximum(np.outer(first, second) - inner**2, 1))
        inner *= weights
        on_a, on_b = inner.sum(axis=1) / first, inner.sum(axis=0) / second
        by_bias = bias**2 * (2 * weights.sum() - on_a.sum() - on_b.sum())
        return weights @ b - on_a[:, None] * a, weights.T @ a - on_b[:, None] * b, by_bias

    def diagonal(self, squared_norms: Array, bias: Tensor) -> Array:
        return np.arcsin(1 - 1 / (squared_norms + bias**2 + 1))


def unit_kernel(term: kernels.Term) -> UnitKernel:
    if isinstance(term, kernels.Stationary):
        return Radial(term)
    return Inner() if isinstance(term, kernels.Linear) else Arcsine()


def _squared_distances(a: Tensor, b: Tensor, xp: Any) -> Tensor:
    """Between the rows of a and of b, by one matrix product. Rounding can make one negative."""
    first, second = ((x**2).sum(axis=1, keepdims=True) for x in (a, b))
    left = xp.concatenate([-2 * a, first, xp.ones_like(first)], axis=1)
    return left @ xp.concatenate([b, xp.ones_like(second), second], axis=1).T
