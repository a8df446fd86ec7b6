"""A Gaussian process on a mesh: its hyperparameters, its covariance and its spectrum."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import pi, prod, sqrt
from typing import Any

import numpy as np

from credens.core import Array, Tensor
from credens.core.arrays import product_points
from credens.data.grids.mesh import Mesh
from credens.models.grid.bases import all_columns
from credens.models.hyperparameters import Hyperparameter, Hyperparameters
from credens.models.kernels import Stationary
from credens.models.priors import HalfT

POLYNOMIAL_VARIANCE = 100.0
JITTER = 1e-6


@dataclass(frozen=True, eq=False)
class Process:
    """A kernel and an optional quadratic, on cell centres scaled to unit variance."""

    terms: tuple[Stationary, ...]
    mesh: Mesh
    polynomial: bool
    # Input warping: each axis's cell centres as the kernel sees them, in cells, if not evenly.
    warped: tuple[Array, ...] | None = None

    @cached_property
    def coordinates(self) -> tuple[Array, ...]:
        return self.warped or tuple(np.arange(cells) + 0.5 for cells in self.mesh.shape)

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

    @property
    def monomials(self) -> Array:
        """Their values (cell, term)."""
        return (product_points(self.inputs)[:, None] ** self.powers).prod(axis=-1)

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

    def reach(self, values: Sequence[Array], axis: int) -> float:
        """How far beyond the grid the HSGP's boundary must lie for its effect to be negligible."""
        return max(term._reach * scales[axis].max() for term, _, scales in self.split(values))

    def covariance(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        """The kernel between all cells, with a little jitter."""
        points = product_points(list(self.coordinates)) * self.steps
        total = JITTER * np.eye(len(points))
        for term, magnitude, scales in self.split(values):
            squares = (np.subtract.outer(z, z) ** 2 for z in points.T)
            squared = sum(d / scale**2 for d, scale in zip(squares, scales, strict=True))
            total = total + magnitude**2 * term._correlation(squared, xp)
        return total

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
        """A rough kernel's spectrum, plus that of the frequencies which the grid aliases to these.

        The nearest aliases are summed. The rest follow a power law, whose integral outside the box
        that the nearest ones fill is a multiple of its mean over the box's faces.
        """
        ndim, (shifts, faces) = self.mesh.ndim, self._aliases

        def at(points: Sequence[Array]) -> Tensor:
            squared = sum((s[..., None] * p) ** 2 for s, p in zip(scales, points, strict=True))
            return term._spectrum(squared, ndim, xp).sum(axis=-1)

        near = at([f[..., None] + shift for f, shift in zip(frequencies, shifts, strict=True)])
        return near + at(faces) * (ndim * 3**ndim / (2 * term._order * len(faces[0])))

    @cached_property
    def _aliases(self) -> tuple[list[Array], list[Array]]:
        """For each axis, the shifts to the nearest aliases, and points on their box's faces."""
        ndim, periods = self.mesh.ndim, 2 * pi / np.array(self.steps)
        face = (all_columns([1] + [4] * (ndim - 1)) + 0.5) / 4
        face[:, 0] = 1
        faces = 1.5 * periods * np.vstack([np.roll(face, a, axis=1) for a in range(ndim)])
        return list(((all_columns([3] * ndim) - 1) * periods).T), list(faces.T)
