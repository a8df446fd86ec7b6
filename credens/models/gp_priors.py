"""A Gaussian process on a mesh, as a basis and a prior on its coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import pi, prod, sqrt
from typing import Any

import numpy as np

from credens.data.arrays import Array, Tensor
from credens.data.mesh import Mesh
from credens.models.bases import Basis, all_columns, product_basis
from credens.models.coefficient_priors import DensePrior, DiagonalPrior
from credens.models.hyperparameters import Hyperparameter, Hyperparameters
from credens.models.kernels import Stationary
from credens.models.priors import HalfT
from credens.models.spectral import TRANSFORM_FROM, Circle, SineBasis, Sines

POLYNOMIAL_VARIANCE = 100.0
JITTER = 1e-6
# A wave is dropped if its prior variance, times the precision the data can give it, is below this.
NEGLIGIBLE = 1e-3
# By the number of axes.
MAX_WAVES = {1: 1500, 2: 1500, 3: 1000}
# Keeps the precision finite where a spectrum underflows.
MIN_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Process:
    """A kernel and an optional quadratic, on cell centres scaled to unit variance."""

    terms: tuple[Stationary, ...]
    mesh: Mesh
    polynomial: bool
    # Where the kernel sees each axis's cell centres, in cells, if it does not see them evenly.
    stretched: tuple[Array, ...] | None = None

    @cached_property
    def places(self) -> tuple[Array, ...]:
        return self.stretched or tuple(np.arange(cells) + 0.5 for cells in self.mesh.shape)

    @cached_property
    def circles(self) -> list[bool]:
        return [axis.variable.periodic for axis in self.mesh.axes]

    @cached_property
    def steps(self) -> list[float]:
        # The divisor follows GPstuff, so that hyperparameters carry over from it.
        ddof = int(self.mesh.ndim == 1)
        return [float(1 / np.arange(cells).std(ddof=ddof)) for cells in self.mesh.shape]

    @cached_property
    def inputs(self) -> list[Array]:
        pairs = zip(self.mesh.shape, self.steps, strict=True)
        return [(np.arange(cells) - (cells - 1) / 2) * step for cells, step in pairs]

    @cached_property
    def powers(self) -> Array:
        """The quadratic's monomials (term, axis), without those that normalising removes."""
        powers = all_columns([3] * self.mesh.ndim)
        useful = (powers.sum(axis=1) <= 2) & powers[:, self.mesh.n_given :].any(axis=1)
        return powers[useful & self.polynomial & ~powers[:, self.circles].any(axis=1)]

    @cached_property
    def hyperparameters(self) -> Hyperparameters:
        terms = self.terms
        members: list[Hyperparameter] = []
        for t, term in enumerate(terms):
            members += self._hyperparameters_of(term, f"_{t}" if len(terms) > 1 else "", 2.0**-t)
        return Hyperparameters(tuple(members))

    def _hyperparameters_of(
        self, term: Stationary, suffix: str, shrink: float
    ) -> Iterator[Hyperparameter]:
        ndim = self.mesh.ndim
        scales = term.length_scale
        scales = scales if isinstance(scales, tuple) else (scales,) * ndim
        if len(scales) != ndim:
            raise ValueError(
                f"The kernel has {len(scales)} length-scales but the data have {ndim} axes. "
                "Give one for each axis, or a single one."
            )
        magnitude = term.magnitude or HalfT(sqrt(10 if ndim == 1 else 1000))
        yield Hyperparameter(f"magnitude{suffix}", magnitude, (2 * shrink,), (1e-3, 1e3))
        starts = (1.0 * shrink, (0.15, 0.4, 0.6)[ndim - 1] * shrink)
        for a, scale in enumerate(scales):
            name = f"length_scale{suffix}" + (f"_{self.mesh.names[a]}" if ndim > 1 else "")
            yield Hyperparameter(name, scale, starts, (self.steps[a] / 2, 30.0))

    def split(self, values: Sequence[Tensor]) -> Iterator[tuple[Stationary, Tensor, list[Tensor]]]:
        """Each term of the kernel, with its magnitude and length-scales."""
        width = 1 + self.mesh.ndim
        for t, term in enumerate(self.terms):
            magnitude, *scales = values[t * width : (t + 1) * width]
            yield term, magnitude, scales

    def spectrum(
        self, values: Sequence[Tensor], frequencies: Sequence[Array], xp: Any, *, folded: bool
    ) -> Tensor:
        """The kernel's spectral density, given an array of frequencies for each axis."""
        total = 0.0
        for term, magnitude, scales in self.split(values):
            if folded and term._order < np.inf:
                shape = self._folded(term, scales, frequencies, xp)
            else:
                squared = sum((s * f) ** 2 for s, f in zip(scales, frequencies, strict=True))
                shape = term._spectrum(squared, self.mesh.ndim, xp)
            total += magnitude**2 * prod(scales) * shape
        return total

    def _folded(
        self, term: Stationary, scales: list[Tensor], frequencies: Sequence[Array], xp: Any
    ) -> Tensor:
        """A rough kernel's spectrum, with the frequencies that the cells mistake for these.

        The nearest aliases are summed. The rest follow a power law, whose integral outside the box
        that the nearest ones fill is a multiple of its mean over the box's faces.
        """
        ndim, periods = self.mesh.ndim, 2 * pi / np.array(self.steps)

        def at(points: Sequence[Array]) -> Tensor:
            squared = sum((s[..., None] * p) ** 2 for s, p in zip(scales, points, strict=True))
            return term._spectrum(squared, ndim, xp).sum(axis=-1)

        shifts = (all_columns([3] * ndim) - 1) * periods
        face = (all_columns([1] + [4] * (ndim - 1)) + 0.5) / 4
        face[:, 0] = 1
        faces = 1.5 * periods * np.vstack([np.roll(face, a, axis=1) for a in range(ndim)])
        near = at([np.add.outer(f, shift) for f, shift in zip(frequencies, shifts.T, strict=True)])
        return near + at(list(faces.T)) / len(face) * 3**ndim / (2 * term._order)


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
        terms = list(process.split(values))
        axes = []
        for a, (cells, step) in enumerate(zip(process.mesh.shape, process.steps, strict=True)):
            reach = max(term._reach * scales[a].max() for term, _, scales in terms)
            axes.append(
                Circle(cells, step, 0) if process.circles[a] else Sines.reaching(cells, step, reach)
            )
        gain = n / prod(axis.length * axis.step for axis in axes)

        def importance(waves: Array) -> Array:
            frequencies = [axis.frequencies(w) for axis, w in zip(axes, waves.T, strict=True)]
            return gain * process.spectrum(values, frequencies, np, folded=False).max(axis=0)

        # Spectra fall with frequency, so the waves along the axes bound those worth keeping.
        along = np.eye(len(axes), dtype=int)
        box = [
            max(2, int((importance(np.outer(np.arange(axis.length), unit)) > NEGLIGIBLE).sum()))
            for axis, unit in zip(axes, along, strict=True)
        ]
        excess = max(1.0, prod(box) / (50 * MAX_WAVES[len(box)])) ** (1 / len(box))
        candidates = all_columns([max(2, int(size / excess)) for size in box])
        scores = importance(candidates)
        ranked = np.argsort(-scores, kind="stable")
        count = min(max(2, int((scores > NEGLIGIBLE).sum())), MAX_WAVES[len(box)])
        truncated = bool(count < len(ranked) and scores[ranked[count]] > 1)
        return cls(process, tuple(axes), candidates[np.sort(ranked[:count])], truncated)

    def basis(self) -> Basis:
        inputs, powers = self.process.inputs, self.process.powers
        plain = self.process.stretched is None and self.process.circles == [False]
        if plain and len(self.waves) >= TRANSFORM_FROM:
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
        process, cells = self.process, all_columns(self.process.mesh.shape).T
        points = np.column_stack([z[c] for z, c in zip(process.inputs, cells, strict=True)])
        seen = [
            p[c] * step for p, c, step in zip(process.places, cells, process.steps, strict=True)
        ]
        monomials = (points[:, None] ** self.process.powers).prod(axis=-1)
        total = POLYNOMIAL_VARIANCE * monomials @ monomials.T + JITTER * np.eye(len(points))
        for term, magnitude, scales in self.process.split(values):
            gaps = (np.subtract.outer(z, z) ** 2 for z in seen)
            squared = sum(gap / scale**2 for gap, scale in zip(gaps, scales, strict=True))
            total = total + magnitude**2 * term._correlation(squared, xp)
        return total
