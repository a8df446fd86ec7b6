"""The process as a basis and a prior on its coefficients, in reduced or in full rank."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from credens.core import Array, Tensor
from credens.models.grid.bases import Basis, all_columns, product_basis
from credens.models.grid.coefficient_priors import DensePrior, DiagonalPrior
from credens.models.hyperparameters import Hyperparameters
from credens.models.logistic_gp.process import POLYNOMIAL_VARIANCE, Process
from credens.models.logistic_gp.spectral import TRANSFORM_FROM, Circle, Graded, SineBasis, Sines
from credens.models.model import Record

# A wave is dropped if its prior variance, times the precision the data can give it, is below this.
# Both constants go by the number of axes. With more of them, far more waves are near the limit.
NEGLIGIBLE = {1: 5e-3, 2: 1e-3, 3: 1e-3}
MAX_WAVES = {1: 1500, 2: 1500, 3: 1000}
MAX_COMPLETE = 5000
# On a line, this many needless waves cost less than making a new basis.
SPARE = 24
# So a new one serves log hyperparameters this far from those that it is made for.
ROOM = 0.25
# Keeps the precision finite where a spectrum underflows.
MIN_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class SpectralPrior(DiagonalPrior):
    """The reduced-rank form: the quadratic's coefficients, then the amplitudes of chosen waves."""

    process: Process
    axes: tuple[Sines, ...]
    waves: Array  # (wave, axis): which sine of each axis
    truncated: bool  # whether waves that matter had to be left out

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.process.hyperparameters

    @classmethod
    def covering(cls, process: Process, hypers: Array, n: float) -> "SpectralPrior":
        """The fewest waves that describe the process at every row of `hypers`, for n data."""
        values = process.hyperparameters.values(hypers)
        axes = [
            Circle(cells, step, 0)
            if process.circles[a]
            else Sines.reaching(cells, step, process.reach(values, a))
            for a, (cells, step) in enumerate(zip(process.mesh.shape, process.steps, strict=True))
        ]
        gain = n / prod(axis.length * axis.step for axis in axes)

        def importance(waves: Array) -> Array:
            frequencies = [axis.frequencies(w) for axis, w in zip(axes, waves.T, strict=True)]
            return gain * process.spectrum(values, frequencies, np, folded=False).max(axis=0)

        # Spectra fall with frequency, so the waves along the axes bound those worth keeping.
        along, least = np.eye(len(axes), dtype=int), NEGLIGIBLE[len(axes)]
        box = [
            max(2, int((importance(np.outer(np.arange(axis.length), unit)) > least).sum()))
            for axis, unit in zip(axes, along, strict=True)
        ]
        excess = max(1.0, prod(box) / (50 * MAX_WAVES[len(box)])) ** (1 / len(box))
        candidates = all_columns([max(2, int(size / excess)) for size in box])
        scores = importance(candidates)
        ranked = np.argsort(-scores, kind="stable")
        count = min(max(2, int((scores > least).sum())), MAX_WAVES[len(box)])
        truncated = bool(count < len(ranked) and scores[ranked[count]] > 1)
        return cls(process, tuple(axes), candidates[np.sort(ranked[:count])], truncated)

    @classmethod
    def roomy(cls, process: Process, hypers: Array, n: float) -> "SpectralPrior":
        """Waves that also serve hyperparameters nearby, if that takes few more of them."""
        if process.mesh.ndim == 1:
            prior = cls.covering(process, np.vstack([hypers - ROOM, hypers + ROOM]), n)
            if prior.serves(hypers, n):
                return prior
        return cls.covering(process, hypers, n)

    def serves(self, hypers: Array, n: float) -> bool:
        """Whether, on a line, these waves are enough for `hypers` and few of them are needless."""
        if len(self.axes) > 1 or self.graded:
            return False
        (axis,), count, process = self.axes, len(self.waves), self.process
        values = process.hyperparameters.values(hypers)
        frequencies = axis.frequencies(np.array([max(0, count - SPARE), count]))
        spectrum = process.spectrum(values, [frequencies], np, folded=False).max(axis=0)
        held, omitted = n / (axis.length * axis.step) * spectrum > NEGLIGIBLE[1]
        padded = process.circles[0] or axis.padding * axis.step >= process.reach(values, 0)
        return bool(padded and held and (count == axis.length or not omitted))

    @classmethod
    def complete(cls, process: Process) -> "SpectralPrior | None":
        """Waves for any hyperparameters, unless they would be too many."""
        sides = zip(process.circles, process.mesh.shape, process.steps, strict=True)
        axes = tuple((Circle if circle else Graded)(m, step, 0) for circle, m, step in sides)
        sizes = [axis.length for axis in axes]
        return (
            cls(process, axes, all_columns(sizes), False) if prod(sizes) <= MAX_COMPLETE else None
        )

    @classmethod
    def restored(cls, process: Process, record: Record) -> "SpectralPrior":
        if record.get("graded") and (complete := cls.complete(process)):
            return complete
        sides = zip(
            process.circles, process.mesh.shape, process.steps, record["padding"], strict=True
        )
        axes = tuple((Circle if circle else Sines)(m, step, pad) for circle, m, step, pad in sides)
        return cls(process, axes, record["waves"], record["truncated"])

    def record(self) -> Record:
        padding = [axis.padding for axis in self.axes]
        return {
            "padding": padding,
            "waves": self.waves,
            "truncated": self.truncated,
            "graded": self.graded,
        }

    @property
    def graded(self) -> bool:
        return any(isinstance(axis, Graded) for axis in self.axes)

    def basis(self) -> Basis:
        inputs, powers = self.process.inputs, self.process.powers
        plain = self.process.stretched is None and self.process.circles == [False]
        if plain and not self.graded and len(self.waves) >= TRANSFORM_FROM:
            return SineBasis.of(inputs[0][:, None] ** powers.T, self.axes[0], len(self.waves))
        factors = [
            np.hstack([np.vander(z, 3, increasing=True), axis.matrix(waves.max() + 1, places)])
            for z, axis, waves, places in zip(
                inputs, self.axes, self.waves.T, self.process.places, strict=True
            )
        ]
        return product_basis(factors, np.vstack([powers, self.waves + 3]))

    def variances(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        frequencies, weight = self._layout
        fixed = np.where(weight > 0, MIN_VARIANCE, POLYNOMIAL_VARIANCE)
        return weight * self.process.spectrum(values, frequencies, xp, folded=True) + fixed

    def spectrum(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        """The variances of the waves alone."""
        return self.variances(values, xp)[..., len(self.process.powers) :]

    def centring(self, hyper: Array, covariance: Array) -> Array:
        # The data tie the waves together, so centring helps only at magnitudes far above this one.
        is_wave = self._layout[1] > 0
        return is_wave * 0.5 / self.variances_at(hyper)[is_wave].max()

    @cached_property
    def _layout(self) -> tuple[list[Array], Array]:
        """Frequencies for every coefficient, and its weight, which is zero for the quadratic's."""
        leading = len(self.process.powers)
        waves = np.vstack([self.process.powers, self.waves])
        frequencies = [axis.frequencies(w) for axis, w in zip(self.axes, waves.T, strict=True)]
        weight = np.prod(
            [axis.weights(w) for axis, w in zip(self.axes, waves.T, strict=True)], axis=0
        )
        return frequencies, weight * (np.arange(len(waves)) >= leading)


@dataclass(frozen=True, eq=False)
class FullRankPrior(DensePrior):
    """The exact form: one coefficient a cell, with the kernel's own covariance."""

    process: Process

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.process.hyperparameters

    def basis(self) -> Basis:
        shape = self.process.mesh.shape
        return product_basis([np.eye(cells) for cells in shape], all_columns(shape))

    def covariance(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        monomials = self.process.monomials
        return self.process.covariance(values, xp) + POLYNOMIAL_VARIANCE * monomials @ monomials.T
