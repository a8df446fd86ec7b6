"""A curvature that is a band with a dense border, as those of hierarchical models are.

Such an arrowhead matrix is measured from a few differences of gradients, by colouring its columns
(Curtis, Powell and Reid, 1974).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from credens.core import Array
from credens.inference.curvature import Curvature, Dense, require_finite


@dataclass(frozen=True, eq=False)
class Sparsity:
    """Which coordinates form the band, in what order, and which the border."""

    band: Array
    width: int  # diagonals below the main one
    border: Array

    @classmethod
    def of(cls, pattern: sparse.csr_array) -> Self:
        """The one that takes the fewest gradients to measure, of a symmetric pattern."""
        degrees = np.diff(pattern.indptr)
        ranked = np.argsort(-degrees, kind="stable")
        best = cls(ranked[:0], 0, np.arange(len(ranked)))
        # The border takes the best connected coordinates, so it ends where the degree drops.
        drops = degrees[ranked[:-1]] / np.maximum(degrees[ranked[1:]], 1)
        for count in sorted({0, *(1 + np.argsort(-drops)[:20]).tolist()}):
            rest = np.sort(ranked[count:])
            inner = sparse.csr_array(pattern[rest][:, rest])
            order = reverse_cuthill_mckee(inner, symmetric_mode=True)
            rows, columns = inner[order][:, order].nonzero()
            found = cls(rest[order], int(np.abs(rows - columns).max(initial=0)), ranked[:count])
            best = found if found.probes < best.probes else best
        return best

    @property
    def colours(self) -> int:
        """Coordinates this far apart in the band share no row, so one gradient measures all."""
        return min(2 * self.width + 1, len(self.band))

    @property
    def probes(self) -> int:
        return self.colours + len(self.border)

    def perturbations(self, steps: Array) -> Array:
        """Steps (probe, size), whose changes in the gradient give the whole curvature."""
        rows = np.zeros((self.probes, len(steps)))
        rows[np.arange(len(self.band)) % max(self.colours, 1), self.band] = steps[self.band]
        rows[self.colours + np.arange(len(self.border)), self.border] = steps[self.border]
        return rows

    def solver(self, differences: Array, steps: Array) -> Curvature:
        """From the gradient's decrease (probe, size) under each of the `perturbations`."""
        edge = differences[self.colours :] / steps[self.border, None]
        corner = (edge[:, self.border] + edge[:, self.border].T) / 2
        if not self.band.size:
            return Dense.of(corner)
        size, diagonals = len(self.band), np.zeros((self.width + 1, len(self.band)))
        for k, diagonal in enumerate(diagonals):
            columns = np.arange(size - k)
            below = differences[columns % self.colours, self.band[k:]]
            diagonal[: size - k] = below / steps[self.band[columns]]
        return Arrow.of(self, diagonals, edge[:, self.band].T, corner)


@dataclass(frozen=True, eq=False)
class Arrow(Curvature):
    """H = F Fᵀ, where F is [[L, 0], [Wᵀ, M]] and L is banded."""

    sparsity: Sparsity
    band: Array  # L, in LAPACK's storage
    coupling: Array  # W
    corner_root: Array  # M⁻ᵀ
    definite: bool

    @classmethod
    def of(cls, sparsity: Sparsity, diagonals: Array, edge: Array, corner: Array) -> Self:
        require_finite(diagonals, edge, corner)
        damping, scales = 0.0, np.abs(diagonals[0]) + 1e-8
        while True:
            damped = np.vstack([diagonals[0] + damping * scales, diagonals[1:]])
            band, failed = lapack.dpbtrf(damped, lower=1)
            if not failed:
                break
            damping = max(1e-6, 4 * damping)
        if not corner.size:
            return cls(sparsity, band, edge, corner, not damping)
        coupling = _solved(band, edge, "N")
        rest = Dense.of(corner - coupling.T @ coupling)
        return cls(sparsity, band, coupling, rest.root, rest.definite and not damping)

    def solve(self, vector: Array) -> Array:
        return self.sample(self.whitened_gradient(vector[None]))[0]

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self.band[0]).sum() - np.log(np.diag(self.corner_root)).sum())

    def sample(self, normals: Array) -> Array:
        count, rows = len(self.sparsity.band), np.empty(normals.shape)
        rows[:, self.sparsity.border] = border = normals[:, count:] @ self.corner_root.T
        rest = normals[:, :count] - border @ self.coupling.T
        rows[:, self.sparsity.band] = _solved(self.band, rest.T, "T").T
        return rows

    def whitened_gradient(self, gradients: Array) -> Array:
        band = _solved(self.band, gradients[:, self.sparsity.band].T, "N").T
        border = (gradients[:, self.sparsity.border] - band @ self.coupling) @ self.corner_root
        return np.hstack([band, border])

    def dense(self) -> Dense:
        factor = np.linalg.inv(self.sample(np.eye(sum(self.coupling.shape))))
        return Dense.of(factor @ factor.T)


def _solved(band: Array, columns: Array, transposed: str) -> Array:
    if len(band) == 1:
        return columns / band.T
    return lapack.dtbtrs(band, columns, uplo="L", trans=transposed)[0]
