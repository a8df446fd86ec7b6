"""The bound of the Bayesian GP-LVM (Titsias and Lawrence, 2010), where points are Gaussian.

It needs Ψ₁ = E k(x, z) and Ψ₂ = E k(z, x) k(x, w) for each row. Inputs here are in length-scales.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credens.core import Array, blocks
from credens.gp.inducing import inverse_root
from credens.models import kernels
from credens.models.gplvm.collapsed import Bound
from credens.models.gplvm.covariance import Covariance, Evaluated
from credens.models.gplvm.forms import Inner, Radial
from credens.models.gplvm.mapping import Mapping
from credens.models.gplvm.problem import JITTER, Problem

# Gradients in the points' means, their variances, and the inducing points.
type Gradients = tuple[Array, Array, Array]

# Rows of Ψ₂ are kept for the gradient if they hold fewer numbers than this, or else made again.
KEPT = 2**24


def has_expectations(covariance: Covariance) -> bool:
    form = covariance.pieces[0].form
    smooth = isinstance(form, Radial) and isinstance(form.term, kernels.SquaredExponential)
    return len(covariance.pieces) == 1 and (smooth or isinstance(form, Inner))


@dataclass(frozen=True, eq=False)
class Bumps:
    """E exp(−sharpness × |x − c|² / 2) for each row x and centre c, as one matrix product."""

    means: Array
    variances: Array
    centres: Array
    sharpness: float

    def values(self, rows: slice) -> Array:
        exponents = self._by_row[rows] @ self._by_centre.T
        return np.exp(exponents.clip(-80, 0, out=exponents), out=exponents)

    def pull_back(self, rows: slice, weighted: Array) -> Gradients:
        """From the gradient times the values."""
        ndim, means, precision = self.means.shape[1], self.means[rows], self._precision[rows]
        on_rows, on_centres = weighted @ self._by_centre, weighted.T @ self._by_row[rows]
        total, first, second = np.split(on_rows, [1, 1 + ndim], axis=1)
        squared = total * means**2 - 2 * means * first + second
        by_centres = on_centres[:, 1 : 1 + ndim] + 2 * self.centres * on_centres[:, 1 + ndim :]
        return (
            precision * (first - total * means),
            precision * (precision * squared - total) / 2,
            by_centres,
        )

    @cached_property
    def _precision(self) -> Array:
        return 1 / (self.variances + 1 / self.sharpness)

    @cached_property
    def _by_row(self) -> Array:
        precision = self._precision
        constant = (np.log(precision / self.sharpness) - precision * self.means**2).sum(axis=1) / 2
        return np.column_stack([constant, precision * self.means, -precision / 2])

    @cached_property
    def _by_centre(self) -> Array:
        return np.column_stack([np.ones(len(self.centres)), self.centres, self.centres**2])


class RadialMoments:
    """For the squared exponential. `seen` (pattern, row) says which rows each Ψ₂ sums over."""

    def __init__(self, means: Array, variances: Array, inducing: Array, seen: Array) -> None:
        self.seen, self.pairs = seen, np.triu_indices(len(inducing))
        first, second = (inducing[side] for side in self.pairs)
        self.gaps, self.singles = first - second, Bumps(means, variances, inducing, 1.0)
        self.doubles = Bumps(means, variances, (first + second) / 2, 2.0)
        self.closeness = np.exp(-np.minimum(np.vecdot(self.gaps, self.gaps) / 4, 80))
        self.kept = list(self._blocks()) if len(means) * len(first) < KEPT else None
        self.zeroth, self.first = np.ones(len(means)), self.singles.values(slice(None))
        self.sums = self.closeness * sum(
            seen[:, rows] @ part for rows, part in self.kept or self._blocks()
        )
        self.second = np.empty((len(seen), len(inducing), len(inducing)))
        self.second[:, *self.pairs] = self.second.mT[:, *self.pairs] = self.sums

    def pull_back(self, by_zeroth: Array, by_first: Array, by_second: Array) -> Gradients:
        by_means, by_variances, by_inducing = self.singles.pull_back(
            slice(None), by_first * self.first
        )
        by_pairs = by_second[:, *self.pairs] * (2 - np.equal(*self.pairs))
        by_middles, weights = np.zeros_like(self.gaps), by_pairs * self.closeness
        for rows, part in self.kept or self._blocks():
            part *= weights if len(weights) == 1 else self.seen[:, rows].T @ weights
            on_means, on_variances, on_middles = self.doubles.pull_back(rows, part)
            by_means[rows] += on_means
            by_variances[rows] += on_variances
            by_middles += on_middles
        by_gaps = -(by_pairs * self.sums).sum(axis=0)[:, None] * self.gaps
        np.add.at(by_inducing, self.pairs[0], (by_middles + by_gaps) / 2)
        np.add.at(by_inducing, self.pairs[1], (by_middles - by_gaps) / 2)
        return by_means, by_variances, by_inducing

    def _blocks(self) -> Iterator[tuple[slice, Array]]:
        for rows in blocks(len(self.singles.means), len(self.gaps), 2**18):
            yield rows, self.doubles.values(rows)


class LinearMoments:
    """The same for the inner product."""

    def __init__(self, means: Array, variances: Array, inducing: Array, seen: Array) -> None:
        self.means, self.inducing, self.seen = means, inducing, seen
        self.scatter = np.einsum("pn,na,nb->pab", seen, means, means)
        self.scatter += (seen @ variances)[..., None] * np.eye(means.shape[1])
        self.zeroth, self.first = (means**2 + variances).sum(axis=1), means @ inducing.T
        self.second = inducing @ self.scatter @ inducing.T

    def pull_back(self, by_zeroth: Array, by_first: Array, by_second: Array) -> Gradients:
        by_scatter = np.tensordot(self.seen.T, self.inducing.T @ by_second @ self.inducing, 1)
        by_scatter += by_zeroth[:, None, None] * np.eye(self.means.shape[1])
        return (
            by_first @ self.inducing + 2 * np.vecdot(by_scatter, self.means[:, None]),
            np.diagonal(by_scatter, axis1=1, axis2=2).copy(),
            by_first.T @ self.means + 2 * (by_second @ self.inducing @ self.scatter).sum(axis=0),
        )


class VariationalBound:
    """The expected log likelihood's bound, without the points' divergence from their prior."""

    def __init__(
        self, problem: Problem, kernel: Evaluated, means: Array, variances: Array, inducing: Array
    ) -> None:
        self.problem, self.kernel, self.inputs = problem, kernel, (means, variances, inducing)
        ((self.piece, variance, scales, _),) = kernel.settings()
        self.variance, self.scales, offset = variance, scales, kernel.offset
        self.seen = problem.seen.T[[columns[0] for columns, _ in problem.patterns]].astype(float)
        kind = LinearMoments if isinstance(self.piece.form, Inner) else RadialMoments
        self.moments = moments = kind(
            means / scales, variances / scales**2, inducing / scales, self.seen
        )
        own, self.own_pull_back = kernel.differentiable(inducing, inducing)
        self.whitening = whitening = inverse_root(own, JITTER)
        mixed = offset * (self.seen @ (variance * moments.first + offset / 2))[:, None]
        grams = whitening @ (variance**2 * moments.second + mixed + mixed.mT) @ whitening.T
        cross = whitening @ ((variance * moments.first + offset).T @ problem.values)
        self.bound = Bound.of(
            problem, kernel.noise, cross, grams, variance * moments.zeroth + offset
        )

    def mapping(self) -> Mapping:
        bound = self.bound
        return Mapping(
            self.kernel,
            self.inputs[2],
            self.whitening,
            bound.weights,
            bound.spreads,
            self.problem.groups,
        )

    def gradients(self) -> tuple[Array, Array, Array, Array]:
        """In the means, the variances, the inducing points and the kernel's values."""
        bound, kernel, moments, whitening = self.bound, self.kernel, self.moments, self.whitening
        variance, offset, scales = self.variance, kernel.offset, self.scales
        by_grams = whitening.T @ np.array(bound.by_grams) @ whitening
        by_cross = self.problem.values @ (bound.by_cross.T @ whitening)
        by_mixed = 2 * self.seen.T @ by_grams.sum(axis=1)
        by_moments = (
            variance * bound.by_variances,
            variance * (by_cross + offset * by_mixed),
            variance**2 * by_grams,
        )
        scaled = moments.pull_back(*by_moments)
        by_means, by_variances, by_inducing = (
            scaled[0] / scales,
            scaled[1] / scales**2,
            scaled[2] / scales,
        )
        parts = zip((1, 2, 1), self.inputs, (by_means, by_variances, by_inducing), strict=True)
        by_scales = -sum(power * np.vecdot(x.T, by_x.T) for power, x, by_x in parts)
        by_variance = (
            by_moments[0] @ moments.zeroth
            + np.vdot(by_moments[1], moments.first)
            + 2 * np.vdot(by_moments[2], moments.second)
        )
        by_offset = (
            bound.by_variances.sum()
            + by_cross.sum()
            + np.vdot(by_mixed, variance * moments.first + offset)
        )
        by_rows, by_columns, by_values = self.own_pull_back(bound.through_inducing(whitening))
        by_values += kernel.by_values(self.piece.scales, by_scales)
        by_values += kernel.by_values(self.piece.magnitude, 2 * by_variance)
        by_values += kernel.by_values(kernel.covariance.offset, 2 * offset * by_offset)
        by_values += kernel.by_values(kernel.covariance.noise, bound.by_log_noise)
        return by_means, by_variances, by_inducing + by_rows + by_columns, by_values
