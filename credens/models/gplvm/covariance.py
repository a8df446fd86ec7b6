"""A sum of kernels on latent points: its hyperparameters, its matrices, and their gradients."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credens.core import Array, Tensor
from credens.models import kernels
from credens.models.gplvm.forms import Form, form_of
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
    "own noise": (0.3, (1e-1, 1e1)),
}
# Roughly, each kind's posterior sd in log units, relative to a latent coordinate's and times √N.
LOOSENESS = {"magnitude": 40, "length_scale": 10, "bias": 40, "offset": 150, "noise": 10}


@dataclass(frozen=True)
class Piece:
    """A term that depends on the inputs, and where its settings lie among all the values."""

    form: Form
    magnitude: int | None
    scales: list[int]  # for each latent dimension
    bias: int | None


@dataclass(frozen=True)
class Covariance:
    hyperparameters: Hyperparameters
    pieces: tuple[Piece, ...]
    offset: int | None  # the `Bias` term's place among the values
    noise: int | list[int] | None  # the `White` term's, or that of each column's own

    @classmethod
    def of(
        cls, terms: Sequence[kernels.Term], ndim: int, ard: bool, owners: Sequence[str] = ()
    ) -> Self:
        """`owners` names the noise of each column, where "" is the one that they may share."""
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
            own = {
                k: slot(k + suffix, k, settings[k]) for k in ("magnitude", "bias") if k in settings
            }
            scales = [
                slot(f"length_scale{suffix}{end}", "length_scale", s)
                for end, s in _scales(settings["length_scale"], ndim, ard)
            ]
            pieces.append(
                Piece(
                    form_of(term),
                    own.get("magnitude"),
                    scales * (ndim // len(scales)),
                    own.get("bias"),
                )
            )
        for term in terms:
            if isinstance(term, kernels.Bias):
                offset = slot("offset", "offset", term.magnitude)
            elif isinstance(term, kernels.White):
                slots = {
                    own: slot(f"noise_{own}", "own noise", term.magnitude)
                    if own
                    else slot("noise", "noise", term.magnitude)
                    for own in dict.fromkeys(owners or [""])
                }
                noise = [slots[own] for own in owners] if any(owners) else slots[""]
        return cls(Hyperparameters(tuple(members)), tuple(pieces), offset, noise)

    @property
    def separate_scales(self) -> bool:
        return all(len(set(piece.scales)) > 1 for piece in self.pieces)

    @property
    def looseness(self) -> Array:
        names = (member.name for member in self.hyperparameters.free)
        return np.array(
            [next(LOOSENESS[k] for k in LOOSENESS if n.startswith(k)) for n in names], dtype=float
        )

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
    return [(f"_{a}", own) for a, own in enumerate(setting)]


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
            total = total + variance * piece.form.between(a / scales, b / scales, bias, xp)
        return total

    def differentiable(
        self, a: Array, b: Array
    ) -> tuple[Array, Callable[[Array], tuple[Array, Array, Array]]]:
        """The matrix, and a function from the gradient in it to those in a, b and the values."""
        settings = list(self.settings())
        units = [piece.form.between(a / s, b / s, bias, np) for piece, _, s, bias in settings]
        matrix = units[0] * settings[0][1]
        matrix += self.offset
        for unit, setting in zip(units[1:], settings[1:], strict=True):
            matrix += setting[1] * unit

        def pull_back(gradient: Array) -> tuple[Array, Array, Array]:
            by_a, by_b = np.zeros_like(a), np.zeros_like(b)
            by_values = self.by_values(self.covariance.offset, 2 * self.offset * gradient.sum())
            for (piece, variance, scales, bias), unit in zip(settings, units, strict=True):
                on_a, on_b, on_bias = piece.form.pull_back(
                    a / scales, b / scales, bias, unit, gradient
                )
                on_a, on_b = on_a * variance / scales, on_b * variance / scales
                by_a, by_b = by_a + on_a, by_b + on_b
                by_values -= self.by_values(
                    piece.scales, np.vecdot(on_a.T, a.T) + np.vecdot(on_b.T, b.T)
                )
                by_values += self.by_values(piece.magnitude, 2 * variance * np.vdot(gradient, unit))
                by_values += self.by_values(piece.bias, variance * on_bias)
            return by_a, by_b, by_values

        return matrix, pull_back

    def diagonal(self, a: Array) -> Array:
        terms = (v * piece.form.own(a**2 @ s**-2, bias) for piece, v, s, bias in self.settings())
        return sum(terms, self.offset)

    def diagonal_gradient(self, a: Array, gradient: Array) -> tuple[Array, Array]:
        """From the gradient in `diagonal` to those in a and the values."""
        by_a, step = np.zeros_like(a), 1e-30
        by_values = self.by_values(self.covariance.offset, 2 * self.offset * gradient.sum())
        for piece, variance, scales, bias in self.settings():
            norms, weights = a**2 @ scales**-2, variance * gradient
            nudged = piece.form.own(norms + 1j * step, bias)
            on_a = (2 * weights * nudged.imag / step)[:, None] * a / scales**2
            by_a += on_a
            by_values -= self.by_values(piece.scales, np.vecdot(on_a.T, a.T))
            by_values += self.by_values(piece.magnitude, 2 * weights @ nudged.real)
            if piece.bias is not None:
                on_bias = piece.form.own(norms, bias * (1 + 1j * step)).imag / step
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
