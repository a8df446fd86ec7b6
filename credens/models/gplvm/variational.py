"""The bound of the Bayesian GP-LVM (Titsias and Lawrence, 2010), where points are Gaussian.

It needs the psi statistics ψ₀ = E k(x, x), Ψ₁ = E k(x, z) and Ψ₂ = Σ E k(z, x) k(x, w), where z and
w are inducing points and the sum is over rows. Their inputs are in units of the length-scales.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credens.core import Array, blocks
from credens.gp.inducing import inverse_root
from credens.models import kernels
from credens.models.gplvm.collapsed import CollapsedBound
from credens.models.gplvm.covariance import Covariance, Evaluated
from credens.models.gplvm.mapping import GPMapping
from credens.models.gplvm.problem import JITTER, Problem
from credens.models.gplvm.unit_kernels import Inner, Radial

# Gradients in the points' means, their variances, and the inducing points.
type Gradients = tuple[Array, Array, Array]

# Rows of Ψ₂ are kept for the gradient if they hold fewer numbers than this, or else made again.
KEPT = 2**24


def has_psi_statistics(covariance: Covariance) -> bool:
    unit = covariance.pieces[0].unit
    rbf = isinstance(unit, Radial) and isinstance(unit.term, kernels.SquaredExponential)
    return len(covariance.pieces) == 1 and (rbf or isinstance(unit, Inner))


@dataclass(frozen=True, eq=False)
class ExpectedRBF:
    """E exp(−|x − c|² / 2ℓ²) for each Gaussian point x and centre c, as one matrix product."""

    means: Array
    variances: Array
    centres: Array
    inverse_square: float  # 1 / ℓ²

    def values(self, rows: slice) -> Array:
        exponents = self._by_row[rows] @ self._by_centre.T
        return np.exp(exponents.clip(-80, 0, out=exponents), out=exponents)

    def pullback(self, rows: slice, weighted: Array) -> Gradients:
        """From the gradient times the values."""
        ndim, means, precision = self.means.shape[1], self.means[rows], self._precision[rows]
        on_rows, on_centres = weighted @ self._by_centre, weighted.T @ self._by_row[rows]
        total, first, second = np.split(on_rows, [1, 1 + ndim], axis=1)
        squared = total * means**2 - 2 * means * first + second
        by_centres = on_centres[:, 1 : 1 + ndim] + 2 * self.centres * on_centres[:, 1 + ndim :]
        by_variances = precision * (precision * squared - total) / 2
        return precision * (first - total * means), by_variances, by_centres

    @cached_property
    def _precision(self) -> Array:
        return 1 / (self.variances + 1 / self.inverse_square)

    @cached_property
    def _by_row(self) -> Array:
        precision = self._precision
        terms = np.log(precision / self.inverse_square) - precision * self.means**2
        return np.column_stack([terms.sum(axis=1) / 2, precision * self.means, -precision / 2])

    @cached_property
    def _by_centre(self) -> Array:
        return np.column_stack([np.ones(len(self.centres)), self.centres, self.centres**2])


class RadialPsi:
    """For the squared exponential. `seen` (pattern, row) says which rows each Ψ₂ sums over."""

    def __init__(self, means: Array, variances: Array, inducing: Array, seen: Array) -> None:
        self.seen, self.pairs = seen, np.triu_indices(len(inducing))
        first, second = (inducing[side] for side in self.pairs)
        self.singles = ExpectedRBF(means, variances, inducing, 1.0)
        # k(z, x) k(x, w) = exp(−|x − (z + w) / 2|²) exp(−|z − w|² / 4).
        self.doubles = ExpectedRBF(means, variances, (first + second) / 2, 2.0)
        self.differences = differences = first - second
        self.pair_factors = np.exp(-np.minimum(np.vecdot(differences, differences) / 4, 80))
        self.kept = list(self._blocks()) if len(means) * len(first) < KEPT else None
        self.psi0, self.psi1 = np.ones(len(means)), self.singles.values(slice(None))
        totals = sum(seen[:, rows] @ part for rows, part in self.kept or self._blocks())
        self.sums = self.pair_factors * totals
        self.psi2 = np.empty((len(seen), len(inducing), len(inducing)))
        self.psi2[:, *self.pairs] = self.psi2.mT[:, *self.pairs] = self.sums

    def pullback(self, by_psi0: Array, by_psi1: Array, by_psi2: Array) -> Gradients:
        weighted = by_psi1 * self.psi1
        by_means, by_variances, by_inducing = self.singles.pullback(slice(None), weighted)
        by_pairs = by_psi2[:, *self.pairs] * (2 - np.equal(*self.pairs))
        by_middles, weights = np.zeros_like(self.differences), by_pairs * self.pair_factors
        for rows, part in self.kept or self._blocks():
            part *= weights if len(weights) == 1 else self.seen[:, rows].T @ weights
            on_means, on_variances, on_middles = self.doubles.pullback(rows, part)
            by_means[rows] += on_means
            by_variances[rows] += on_variances
            by_middles += on_middles
        by_differences = -(by_pairs * self.sums).sum(axis=0)[:, None] * self.differences
        np.add.at(by_inducing, self.pairs[0], (by_middles + by_differences) / 2)
        np.add.at(by_inducing, self.pairs[1], (by_middles - by_differences) / 2)
        return by_means, by_variances, by_inducing

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        for rows in blocks(len(self.singles.means), len(self.differences), 2**18):
            yield rows, self.doubles.values(rows)


class LinearPsi:
    """The same for the inner product."""

    def __init__(self, means: Array, variances: Array, inducing: Array, seen: Array) -> None:
        self.means, self.inducing, self.seen = means, inducing, seen
        self.scatter = np.einsum("pn,na,nb->pab", seen, means, means)
        self.scatter += (seen @ variances)[..., None] * np.eye(means.shape[1])
        self.psi0, self.psi1 = (means**2 + variances).sum(axis=1), means @ inducing.T
        self.psi2 = inducing @ self.scatter @ inducing.T

    def pullback(self, by_psi0: Array, by_psi1: Array, by_psi2: Array) -> Gradients:
        by_scatter = np.tensordot(self.seen.T, self.inducing.T @ by_psi2 @ self.inducing, 1)
        by_scatter += by_psi0[:, None, None] * np.eye(self.means.shape[1])
        by_means = by_psi1 @ self.inducing + 2 * np.vecdot(by_scatter, self.means[:, None])
        by_inducing = by_psi1.T @ self.means + 2 * (by_psi2 @ self.inducing @ self.scatter).sum(0)
        return by_means, np.diagonal(by_scatter, axis1=1, axis2=2).copy(), by_inducing


class VariationalBound:
    """The expected log likelihood's bound, without the points' divergence from their prior."""

    def __init__(
        self, problem: Problem, kernel: Evaluated, means: Array, variances: Array, inducing: Array
    ) -> None:
        self.problem, self.kernel, self.inputs = problem, kernel, (means, variances, inducing)
        ((self.piece, variance, scales, _),) = kernel.settings()
        self.variance, self.scales, offset = variance, scales, kernel.offset
        self.seen = problem.seen.T[[columns[0] for columns, _ in problem.patterns]].astype(float)
        kind = LinearPsi if isinstance(self.piece.unit, Inner) else RadialPsi
        stats = kind(means / scales, variances / scales**2, inducing / scales, self.seen)
        self.stats = stats
        matrix, self.matrix_pullback = kernel.differentiable(inducing, inducing)
        self.whitening = whitening = inverse_root(matrix, JITTER)
        # The Bias term's share of Ψ₂: its product with the other term, and half its square.
        mixed = offset * (self.seen @ (variance * stats.psi1 + offset / 2))[:, None]
        grams = whitening @ (variance**2 * stats.psi2 + mixed + mixed.mT) @ whitening.T
        cross = whitening @ ((variance * stats.psi1 + offset).T @ problem.values)
        diagonal = variance * stats.psi0 + offset
        self.bound = CollapsedBound.of(problem, kernel.noise, cross, grams, diagonal)

    def mapping(self) -> GPMapping:
        weights, factors, groups = self.bound.weights, self.bound.factors, self.problem.groups
        return GPMapping(self.kernel, self.inputs[2], self.whitening, weights, factors, groups)

    def gradients(self) -> tuple[Array, Array, Array, Array]:
        """In the means, the variances, the inducing points and the kernel's values."""
        bound, kernel, stats, whitening = self.bound, self.kernel, self.stats, self.whitening
        variance, offset, scales = self.variance, kernel.offset, self.scales
        by_grams = whitening.T @ np.array(bound.by_grams) @ whitening
        by_cross = self.problem.values @ (bound.by_cross.T @ whitening)
        by_mixed = 2 * self.seen.T @ by_grams.sum(axis=1)
        by_psi0, by_psi2 = variance * bound.by_variances, variance**2 * by_grams
        by_psi1 = variance * (by_cross + offset * by_mixed)
        scaled = stats.pullback(by_psi0, by_psi1, by_psi2)
        by_means, by_inducing = scaled[0] / scales, scaled[2] / scales
        by_variances = scaled[1] / scales**2
        parts = zip((1, 2, 1), self.inputs, (by_means, by_variances, by_inducing), strict=True)
        by_scales = -sum(power * np.vecdot(x.T, by_x.T) for power, x, by_x in parts)
        by_variance = by_psi0 @ stats.psi0 + np.vdot(by_psi1, stats.psi1)
        by_variance += 2 * np.vdot(by_psi2, stats.psi2)
        by_offset = bound.by_variances.sum() + by_cross.sum()
        by_offset += np.vdot(by_mixed, variance * stats.psi1 + offset)
        by_rows, by_columns, by_values = self.matrix_pullback(bound.through_inducing(whitening))
        by_values += kernel.by_values(self.piece.scales, by_scales)
        by_values += kernel.by_values(self.piece.magnitude, 2 * by_variance)
        by_values += kernel.by_values(kernel.covariance.offset, 2 * offset * by_offset)
        by_values += kernel.by_values(kernel.covariance.noise, bound.by_log_noise)
        return by_means, by_variances, by_inducing + by_rows + by_columns, by_values
