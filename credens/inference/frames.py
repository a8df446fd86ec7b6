"""Coordinates in which a target is about standard normal, whatever its hyperparameters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import blas

from credens.core import Array
from credens.inference.curvature import Dense
from credens.inference.target import Target


@dataclass(frozen=True, eq=False)
class Frames:
    """For each chain, the map position = centre + L⁻ᵀ z, with L Lᵀ the curvature."""

    centres: Array
    factors: list[Array]
    log_volumes: Array

    def position(self, whitened: Array) -> Array:
        pairs = zip(self.factors, whitened, strict=True)
        return self.centres + [blas.dtrsv(factor, z, lower=1, trans=1) for factor, z in pairs]

    def whitened_gradient(self, gradient: Array) -> Array:
        pairs = zip(self.factors, gradient, strict=True)
        return np.array([blas.dtrsv(factor, row, lower=1) for factor, row in pairs])

    def whitened(self, position: Array) -> Array:
        return np.array(
            [row @ f for f, row in zip(self.factors, position - self.centres, strict=True)]
        )

    def updated(self, accepted: Array, proposed: "Frames") -> "Frames":
        choices = zip(accepted, proposed.factors, self.factors, strict=True)
        return Frames(
            np.where(accepted[:, None], proposed.centres, self.centres),
            [new if moved else old for moved, new, old in choices],
            np.where(accepted, proposed.log_volumes, self.log_volumes),
        )


@dataclass(frozen=True, eq=False)
class Linearisation:
    """A target's quadratic expansion about one position, with corrections learnt in warm-up."""

    target: Target
    anchor: Array
    extra_gradient: Array | float = 0.0
    extra_curvature: Array | float = 0.0

    def frames(self, hypers: Array) -> Frames:
        """The Gaussian that the expansion gives at each row of `hypers`."""
        density, size = self.target.given(hypers), len(self.anchor)
        gradients = density.value_and_gradient(np.tile(self.anchor, (len(hypers), 1)))[1]
        curvatures = density.curvature(self.anchor)
        curvatures += self.extra_curvature
        solvers = [Dense.of(c) for c in np.broadcast_to(curvatures, (len(hypers), size, size))]
        steps = [
            solver.solve(gradient + self.extra_gradient)
            for solver, gradient in zip(solvers, gradients, strict=True)
        ]
        log_volumes = np.array([-solver.log_determinant / 2 for solver in solvers])
        return Frames(self.anchor + steps, [solver.factor for solver in solvers], log_volumes)

    def averaged(self, positions: Array, hyper: Array) -> Self:
        """The expansion with the mean gradient and curvature of these draws.

        Where the density is skewed, the curvature at the mode says little about a typical draw's.
        """
        density, anchor = self.target.given(hyper), positions.mean(axis=0)
        gradients = density.value_and_gradient(np.vstack([anchor, positions]))[1]
        central = density.curvature(anchor)
        some = positions[:: max(1, len(positions) // 64)]
        return replace(
            self,
            anchor=anchor,
            extra_gradient=(gradients[1:] - gradients[0]).mean(axis=0),
            extra_curvature=sum(density.curvature(row) - central for row in some) / len(some),
        )
