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
from credens.models.logistic_gp.hsgp import TRANSFORM_FROM, Circle, Graded, SineBasis, Sines
from credens.models.logistic_gp.process import POLYNOMIAL_VARIANCE, Process
from credens.models.model import Record

# A basis function is dropped if its prior variance, times the data's precision for it, is below
# this. Both constants go by the number of axes: more axes put far more near the limit.
NEGLIGIBLE = {1: 5e-3, 2: 1e-3, 3: 1e-3}
MAX_FUNCTIONS = {1: 1500, 2: 1500, 3: 1000}
MAX_COMPLETE = 5000
# In one dimension, this many needless functions cost less than making a new basis.
SPARE = 24
# So a new basis is made accurate for log hyperparameters this far from the current ones.
MARGIN = 0.25
# Keeps the precision finite where a spectrum underflows.
MIN_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class SpectralPrior(DiagonalPrior):
    """The HSGP form: the quadratic's coefficients, then those of the chosen basis functions."""

    process: Process
    axes: tuple[Sines, ...]
    functions: Array  # (function, axis): which sine of each axis
    truncated: bool  # whether functions that matter had to be left out

    @property
    def hyperparameters(self) -> Hyperparameters:
        return self.process.hyperparameters

    @classmethod
    def covering(cls, process: Process, hypers: Array, n: float) -> "SpectralPrior":
        """The fewest functions that describe the process at every row of `hypers`, for n data."""
        values = process.hyperparameters.values(hypers)
        axes = [
            Circle(cells, step, 0)
            if process.circles[a]
            else Sines.reaching(cells, step, process.reach(values, a))
            for a, (cells, step) in enumerate(zip(process.mesh.shape, process.steps, strict=True))
        ]
        gain = n / prod(axis.length * axis.step for axis in axes)

        def importance(functions: Array) -> Array:
            frequencies = [axis.frequencies(w) for axis, w in zip(axes, functions.T, strict=True)]
            return gain * process.spectrum(values, frequencies, np, folded=False).max(axis=0)

        # Spectra fall with frequency, so the functions along the axes bound those worth keeping.
        along, least = np.eye(len(axes), dtype=int), NEGLIGIBLE[len(axes)]
        box = [
            max(2, int((importance(np.outer(np.arange(axis.length), unit)) > least).sum()))
            for axis, unit in zip(axes, along, strict=True)
        ]
        excess = max(1.0, prod(box) / (50 * MAX_FUNCTIONS[len(box)])) ** (1 / len(box))
        candidates = all_columns([max(2, int(size / excess)) for size in box])
        scores = importance(candidates)
        ranked = np.argsort(-scores, kind="stable")
        count = min(max(2, int((scores > least).sum())), MAX_FUNCTIONS[len(box)])
        truncated = bool(count < len(ranked) and scores[ranked[count]] > 1)
        return cls(process, tuple(axes), candidates[np.sort(ranked[:count])], truncated)

    @classmethod
    def with_margin(cls, process: Process, hypers: Array, n: float) -> "SpectralPrior":
        """A basis that is also accurate at hyperparameters nearby, if it is not much larger."""
        if process.mesh.ndim == 1:
            prior = cls.covering(process, np.vstack([hypers - MARGIN, hypers + MARGIN]), n)
            if prior.is_adequate(hypers, n):
                return prior
        return cls.covering(process, hypers, n)

    def is_adequate(self, hypers: Array, n: float) -> bool:
        """Whether, in one dimension, this basis is enough for `hypers` and not much too large."""
        if len(self.axes) > 1 or self.graded:
            return False
        (axis,), count, process = self.axes, len(self.functions), self.process
        values = process.hyperparameters.values(hypers)
        frequencies = axis.frequencies(np.array([max(0, count - SPARE), count]))
        spectrum = process.spectrum(values, [frequencies], np, folded=False).max(axis=0)
        needed, omitted = n / (axis.length * axis.step) * spectrum > NEGLIGIBLE[1]
        padded = process.circles[0] or axis.padding * axis.step >= process.reach(values, 0)
        return bool(padded and needed and (count == axis.length or not omitted))

    @classmethod
    def complete(cls, process: Process) -> "SpectralPrior | None":
        """A basis for any hyperparameters, unless it would be too large."""
        sides = zip(process.circles, process.mesh.shape, process.steps, strict=True)
        axes = tuple((Circle if circle else Graded)(m, step, 0) for circle, m, step in sides)
        sizes = [axis.length for axis in axes]
        if prod(sizes) > MAX_COMPLETE:
            return None
        return cls(process, axes, all_columns(sizes), False)

    @classmethod
    def restored(cls, process: Process, record: Record) -> "SpectralPrior":
        if record.get("graded") and (complete := cls.complete(process)):
            return complete
        padding = record["padding"]
        sides = zip(process.circles, process.mesh.shape, process.steps, padding, strict=True)
        axes = tuple((Circle if circle else Sines)(m, step, pad) for circle, m, step, pad in sides)
        return cls(process, axes, record["waves"], record["truncated"])

    def record(self) -> Record:
        return {
            "padding": [axis.padding for axis in self.axes],
            "waves": self.functions,
            "truncated": self.truncated,
            "graded": self.graded,
        }

    @property
    def graded(self) -> bool:
        return any(isinstance(axis, Graded) for axis in self.axes)

    def basis(self) -> Basis:
        inputs, powers = self.process.inputs, self.process.powers
        plain = self.process.warped is None and self.process.circles == [False]
        if plain and not self.graded and len(self.functions) >= TRANSFORM_FROM:
            return SineBasis.of(inputs[0][:, None] ** powers.T, self.axes[0], len(self.functions))
        sides = zip(inputs, self.axes, self.functions.T, self.process.coordinates, strict=True)
        factors = [
            np.hstack([np.vander(z, 3, increasing=True), axis.matrix(index.max() + 1, u)])
            for z, axis, index, u in sides
        ]
        return product_basis(factors, np.vstack([powers, self.functions + 3]))

    def variances(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        frequencies, weight = self._layout
        fixed = np.where(weight > 0, MIN_VARIANCE, POLYNOMIAL_VARIANCE)
        return weight * self.process.spectrum(values, frequencies, xp, folded=True) + fixed

    def spectrum(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        """The variances without those of the quadratic's coefficients."""
        return self.variances(values, xp)[..., len(self.process.powers) :]

    def centring(self, hyper: Array, covariance: Array) -> Array:
        # The likelihood couples the coefficients, so centring helps only at far larger magnitudes.
        is_sine = self._layout[1] > 0
        return is_sine * 0.5 / self.variances_at(hyper)[is_sine].max()

    @cached_property
    def _layout(self) -> tuple[list[Array], Array]:
        """Frequencies for every coefficient, and its weight, which is zero for the quadratic's."""
        indices = np.vstack([self.process.powers, self.functions])
        pairs = list(zip(self.axes, indices.T, strict=True))
        weight = np.prod([axis.weights(index) for axis, index in pairs], axis=0)
        weight[: len(self.process.powers)] = 0
        return [axis.frequencies(index) for axis, index in pairs], weight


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
