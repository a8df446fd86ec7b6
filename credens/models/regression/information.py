"""Fisher's information in one row, about the location, the log scale and the shape.

It stands in for the negative Hessian, which under a mixture may be indefinite.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from credens.core import Array, blocks
from credens.distributions.regression.errors import ErrorDensity
from credens.models.regression.likelihood import RowTerms

# The edges of the cells of error over which expectations are summed, before any added variance.
EDGES = 1.2 * np.sinh(np.linspace(-3.2, 3.2, 101))
MAX_ADDED_VARIANCE = 30.0
# Components across the bulk, at which two inputs' cumulative weights are compared.
COMPARED = slice(12, 29, 4)


@dataclass(frozen=True, eq=False)
class FisherInformation:
    """Of an exact row. Inputs of like shape and added variance form a cluster, and share it."""

    cluster: Array  # (input,)
    added_variance: Array  # (cluster,)
    masses: Array  # (cluster, cell)
    scores: Array  # (cluster, cell, 2 + basis function)
    matrices: Array  # (cluster, 2 + basis function, 2 + basis function)

    @classmethod
    def of(cls, errors: ErrorDensity, weights: Array, added_variance: Array) -> Self:
        """From each input's mixture weights and added variance."""
        variance = np.minimum(added_variance, MAX_ADDED_VARIANCE)
        # A cluster agrees to a third in log variance, and to 0.05 in the cumulative weights.
        cumulative = np.cumsum(weights - weights.mean(axis=0), axis=1)[:, COMPARED]
        digits = np.round(np.column_stack([3 * np.log(variance + 0.01), 20 * cumulative]))
        keys = digits @ 64.0 ** np.arange(digits.shape[1])
        first, cluster = np.unique(keys, return_index=True, return_inverse=True)[1:]
        variance = np.bincount(cluster, variance) / np.bincount(cluster)
        edges = np.outer(np.sqrt(1 + variance), EDGES)
        middles, cells = ((edges[:, 1:] + edges[:, :-1]) / 2).ravel(), len(EDGES) - 1
        weights, variances = np.repeat(weights[first], cells, axis=0), np.repeat(variance, cells)
        terms = RowTerms.of(errors, np.stack([middles, middles]), weights, variances)
        masses = np.exp(terms.log_probability).reshape(-1, cells) * np.diff(edges)
        masses /= masses.sum(axis=1, keepdims=True)
        scores = terms.scores.reshape(len(first), cells, -1)
        return cls(cluster, variance, masses, scores, (scores.mT * masses[:, None]) @ scores)

    @property
    def equivalent_noise(self) -> Array:
        """(input,): the variance of a normal error that would tell as much of the location."""
        return np.maximum(1 / self.matrices[:, 0, 0] - self.added_variance, 0.01)[self.cluster]

    def lost(self, ends: Array, input_of: Array, weights: Array) -> Array:
        """(input, ·, ·): the information that these weighted rows lack for being intervals.

        It is the covariance of an exact row's score within the interval (Louis, 1982).
        """
        cluster, size = self.cluster[input_of], self.scores.shape[-1]
        ends = ends / np.sqrt(1 + self.added_variance[cluster])
        ends = np.interp(ends, EDGES, np.arange(len(EDGES)))
        # The ends now count cells. An interval beyond them all is given the outermost.
        ends = np.stack([np.minimum(ends[0], len(EDGES) - 2), np.maximum(ends[1], 1)])
        covered = np.diff((ends[..., None] - np.arange(len(EDGES) - 1)).clip(0, 1), axis=0)[0]
        within = covered * (self.masses[cluster] + 1e-300)
        within /= within.sum(axis=1, keepdims=True)
        weighted, lost = within * weights[:, None], np.zeros((len(self.cluster), size, size))
        for rows in blocks(len(input_of), self.scores[0].size, 2**20):
            scores = self.scores[cluster[rows]]
            centred = scores - within[rows, None] @ scores
            np.add.at(lost, input_of[rows], (centred.mT * weighted[rows, None]) @ centred)
        return lost
