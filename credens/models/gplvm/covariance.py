"""A sum of kernels on latent points: its hyperparameters, its matrices, and their gradients."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credens.core import Array, Tensor
from credens.models import kernels
from credens.models.gplvm.unit_kernels import UnitKernel, unit_kernel
from credens.models.hyperparameters import Hyperparameter, Hyperparameters
from credens.models.priors import HalfT, Prior

# Where each kind of hyperparameter starts, and its limits. The noise's keep matrices factorable.
RANGES = {
    "magnitude": (1.0, (1e-3, 1e2)),
    "length_scale": (0.7, (1e-2, 1e3)),
    "bias": (1.0, (1e-2, 1e2)),
    "offset": (0.3, (1e-3, 1e2)),
    "noise": (0.3, (2e-3, 1e1)),
    # The points can copy any one column, so a noise of its own would gain by vanishing.
    "column noise": (0.3, (1e-1, 1e1)),
}
# Roughly, each kind's posterior sd in log units, relative to a latent coordinate's and times √N.
RELATIVE_SDS = {"magnitude": 40, "length_scale": 10, "bias": 40, "offset": 150, "noise": 10}


@dataclass(frozen=True)
class Piece:
    """A term that depends on the inputs, and where its settings lie among all the values."""

    unit: UnitKernel
    magnitude: int | None
    scales: list[int]  # for each latent dimension
    bias: int | None


@dataclass(frozen=True)
class Covariance:
    hyperparameters: Hyperparameters
    pieces: tuple[Piece, ...]
    offset: int | None  # the `Bias` term's index among the values
    noise: int | list[int] | None  # the `White` term's, or one for each column

    @classmethod
    def of(
        cls, terms: Sequence[kernels.Term], ndim: int, ard: bool, noises: Sequence[str] = ()
    ) -> Self:
        """`noises` names the noise of each column, where "" is the one that they may share."""
        members: list[Hyperparameter] = []

        def slot(name: str, kind: str, setting: Any) -> int:
            start, limits = RANGES[kind]
            members.append(Hyperparameter(name, setting or HalfT(1.0), (start,), limits))
            return len(members) - 1

        varying = [term for term in terms if not isinstance(term, kernels.Bias | kernels.White)]
        pieces, offset = [], None
        noise: int | list[int] | None = None
        for t, term in enumerate(varying):
            suffix, settings = f"_{t}" * (len(varying) > 1), vars(term)
            magnitude, bias = (
                slot(kind + suffix, kind, settings[kind]) if kind in settings else None
                for kind in ("magnitude", "bias")
            )
            scales = [
                slot(f"length_scale{suffix}{end}", "length_scale", s)
                for end, s in _scales(settings["length_scale"], ndim, ard)
            ]
            pieces.append(Piece(unit_kernel(term), magnitude, scales * (ndim // len(scales)), bias))
        for term in terms:
            if isinstance(term, kernels.Bias):
                offset = slot("offset", "offset", term.magnitude)
            elif isinstance(term, kernels.White):
                slots = {}
                for name in dict.fromkeys(noises or [""]):
                    key, kind = (f"noise_{name}", "column noise") if name else ("noise", "noise")
                    slots[name] = slot(key, kind, term.magnitude)
                noise = [slots[name] for name in noises] if any(noises) else slots[""]
        return cls(Hyperparameters(tuple(members)), tuple(pieces), offset, noise)

    @property
    def separate_scales(self) -> bool:
        return all(len(set(piece.scales)) > 1 for piece in self.pieces)

    @property
    def relative_sds(self) -> Array:
        names = (member.name for member in self.hyperparameters.free)
        kinds = (next(kind for kind in RELATIVE_SDS if name.startswith(kind)) for name in names)
        return np.array([RELATIVE_SDS[kind] for kind in kinds], dtype=float)

    def at(self, hyper: Array) -> "Evaluated":
        return Evaluated(self, np.concatenate(self.hyperparameters.values(hyper)))

    def free(self, gradient: Array) -> Array:
        """From a gradient in the logarithms of all the values to that in `hyper`."""
        return gradient[[isinstance(m.setting, Prior) for m in self.hyperparameters.members]]


def _scales(setting: Any, ndim: int, ard: bool) -> list[tuple[str, Any]]:
    if not isinstance(setting, tuple):
        return [(f"_{a}", setting) for a in range(ndim)] if ard else [("", setting)]
    if len(setting) != ndim:
        raise ValueError(
            f"The kernel has {len(setting)} length-scales for {ndim} components. Match them."
        )
    return [(f"_{a}", scale) for a, scale in enumerate(setting)]


@dataclass(frozen=True, eq=False)
class Evaluated:
    """The kernel, without its noise, at given values. Gradients are in their logarithms."""

    covariance: Covariance
    values: Tensor

    @property
    def noise(self) -> Tensor:
        """The noise's variance: one number, or one for each column."""
        return self._value(self.covariance.noise, 0.0) ** 2

    @property
    def offset(self) -> Tensor:
        return self._value(self.covariance.offset, 0.0) ** 2

    def between(self, a: Tensor, b: Tensor, xp: Any = np) -> Tensor:
        total = self.offset
        for piece, variance, scales, bias in self.settings():
            total = total + variance * piece.unit.between(a / scales, b / scales, bias, xp)
        return total

    def differentiable(
        self, a: Array, b: Array
    ) -> tuple[Array, Callable[[Array], tuple[Array, Array, Array]]]:
        """The matrix, and a function from the gradient in it to those in a, b and the values."""
        settings = list(self.settings())
        units = [piece.unit.between(a / s, b / s, bias, np) for piece, _, s, bias in settings]
        matrix = units[0] * settings[0][1]
        matrix += self.offset
        for unit, setting in zip(units[1:], settings[1:], strict=True):
            matrix += setting[1] * unit

        def pullback(gradient: Array) -> tuple[Array, Array, Array]:
            by_a, by_b = np.zeros_like(a), np.zeros_like(b)
            by_values = self.by_values(self.covariance.offset, 2 * self.offset * gradient.sum())
            for (piece, variance, scales, bias), unit in zip(settings, units, strict=True):
                inputs = a / scales, b / scales
                on_a, on_b, on_bias = piece.unit.pullback(*inputs, bias, unit, gradient)
                on_a, on_b = on_a * variance / scales, on_b * variance / scales
                by_a, by_b = by_a + on_a, by_b + on_b
                on_scales = np.vecdot(on_a.T, a.T) + np.vecdot(on_b.T, b.T)
                by_values -= self.by_values(piece.scales, on_scales)
                by_values += self.by_values(piece.magnitude, 2 * variance * np.vdot(gradient, unit))
                by_values += self.by_values(piece.bias, variance * on_bias)
            return by_a, by_b, by_values

        return matrix, pullback

    def diagonal(self, a: Array) -> Array:
        terms = (v * p.unit.diagonal(a**2 @ s**-2, bias) for p, v, s, bias in self.settings())
        return sum(terms, self.offset)

    def diagonal_gradient(self, a: Array, gradient: Array) -> tuple[Array, Array]:
        """From the gradient in `diagonal` to those in a and the values, by the complex step."""
        by_a, step = np.zeros_like(a), 1e-30
        by_values = self.by_values(self.covariance.offset, 2 * self.offset * gradient.sum())
        for piece, variance, scales, bias in self.settings():
            norms, weights = a**2 @ scales**-2, variance * gradient
            perturbed = piece.unit.diagonal(norms + 1j * step, bias)
            on_a = (2 * weights * perturbed.imag / step)[:, None] * a / scales**2
            by_a += on_a
            by_values -= self.by_values(piece.scales, np.vecdot(on_a.T, a.T))
            by_values += self.by_values(piece.magnitude, 2 * weights @ perturbed.real)
            if piece.bias is not None:
                on_bias = piece.unit.diagonal(norms, bias * (1 + 1j * step)).imag / step
                by_values += self.by_values(piece.bias, weights @ on_bias)
        return by_a, by_values

    def by_values(self, slots: int | list[int] | None, amounts: Tensor) -> Array:
        """A gradient that is zero but for these amounts."""
        if slots is None:
            return np.zeros(len(self.values))
        amounts = np.atleast_1d(amounts)
        return np.bincount(np.broadcast_to(slots, amounts.shape), amounts, len(self.values))

    def settings(self) -> Iterator[tuple[Piece, Tensor, Tensor, Tensor]]:
        """Each piece with its variance, length-scales and bias."""
        for piece in self.covariance.pieces:
            variance = self._value(piece.magnitude, 1.0) ** 2
            yield piece, variance, self.values[piece.scales], self._value(piece.bias, 0.0)

    def _value(self, slot: int | list[int] | None, otherwise: float) -> Tensor:
        return otherwise if slot is None else self.values[slot]
