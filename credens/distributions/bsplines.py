"""Evenly spaced B-splines, rotated so that their difference penalty is diagonal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from credens.core import Array


@dataclass(frozen=True)
class PenalisedSplines:
    """Splines on [0, 1]. Column 0 is constant, and roughness increases from there."""

    knots: int
    degree: int
    order: int
    periodic: bool = False

    @property
    def size(self) -> int:
        return self.knots - 1 + (0 if self.periodic else self.degree)

    @property
    def roughness(self) -> Array:
        """Each column's sum of squared differences: the penalty's eigenvalues."""
        return self._eigen[0]

    def at(self, x: Array) -> Array:
        """The rotated basis (point, size), at points within [0, 1]."""
        knots = np.arange(-self.degree, self.knots + self.degree) / (self.knots - 1)
        rotation = self._eigen[1][np.arange(self.knots - 1 + self.degree) % self.size]
        return scipy.interpolate.BSpline(knots, rotation, self.degree)(x)

    @cached_property
    def _eigen(self) -> tuple[Array, Array]:
        differences = np.eye(self.size)
        for _ in range(self.order):
            rolled = np.roll(differences, -1, axis=0) - differences
            differences = rolled if self.periodic else rolled[:-1]
        # The singular values keep digits that the eigenvalues of DᵀD would lose.
        _, singular, rows = np.linalg.svd(differences)
        free = 1 if self.periodic else min(self.order, self.size)
        rank = self.size - free
        monomials = np.vander(np.linspace(-1, 1, self.size), free, increasing=True)
        polynomials = np.linalg.qr(monomials)[0]
        roughness = np.r_[np.zeros(free), singular[:rank][::-1] ** 2]
        return roughness, np.hstack([polynomials, rows[:rank][::-1].T])
