"""Coordinates in which a target is about standard normal, whatever its hyperparameters."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import blas

from credens.core import Array
from credens.inference.curvature import Dense
from credens.inference.target import Target


@dataclass(frozen=True, eq=False)
class Whitening:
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
        pairs = zip(self.factors, position - self.centres, strict=True)
        return np.array([row @ factor for factor, row in pairs])

    def updated(self, accepted: Array, proposed: "Whitening") -> "Whitening":
        choices = zip(accepted, proposed.factors, self.factors, strict=True)
        return Whitening(
            np.where(accepted[:, None], proposed.centres, self.centres),
            [new if moved else old for moved, new, old in choices],
            np.where(accepted, proposed.log_volumes, self.log_volumes),
        )


@dataclass(frozen=True, eq=False)
class QuadraticExpansion:
    """A target's quadratic expansion about `origin`, with corrections learnt in warm-up."""

    target: Target
    origin: Array
    extra_gradient: Array | float = 0.0
    extra_curvature: Array | float = 0.0

    def whitening(self, hypers: Array) -> Whitening:
        """The Gaussian that the expansion gives at each row of `hypers`."""
        density, size = self.target.given(hypers), len(self.origin)
        gradients = density.value_and_gradient(np.tile(self.origin, (len(hypers), 1)))[1]
        curvatures = density.curvature(self.origin)
        curvatures += self.extra_curvature
        solvers = [Dense.of(c) for c in np.broadcast_to(curvatures, (len(hypers), size, size))]
        pairs = zip(solvers, gradients + self.extra_gradient, strict=True)
        steps = [solver.solve(gradient) for solver, gradient in pairs]
        log_volumes = np.array([-solver.log_determinant / 2 for solver in solvers])
        return Whitening(self.origin + steps, [solver.factor for solver in solvers], log_volumes)

    def averaged(self, positions: Array, hyper: Array) -> Self:
        """The expansion with the mean gradient and curvature of these draws.

        Where the density is skewed, the curvature at the mode says little about a typical draw's.
        """
        density, origin = self.target.given(hyper), positions.mean(axis=0)
        gradients = density.value_and_gradient(np.vstack([origin, positions]))[1]
        central = density.curvature(origin)
        some = positions[:: max(1, len(positions) // 64)]
        extra_gradient = (gradients[1:] - gradients[0]).mean(axis=0)
        extra_curvature = sum(density.curvature(row) - central for row in some) / len(some)
        return type(self)(self.target, origin, extra_gradient, extra_curvature)
