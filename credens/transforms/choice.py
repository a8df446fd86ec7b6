"""Chooses among transformations by the profile likelihood of Box and Cox (1964).

The transformed values are modelled as normal, with their variance at its best. The Jacobian puts
all the candidates' likelihoods in the data's own units, where they can be compared.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from credens.core import Array
from credens.transforms.base import Transform


@dataclass(frozen=True, eq=False)
class Candidates[T: Transform]:
    transforms: Sequence[T]
    log_prior: Array | float = 0.0  # (candidate,)

    def forward(self, x: Array) -> Array:
        """(row, candidate)."""
        return np.column_stack([transform.forward(x) for transform in self.transforms])

    def log_weights(self, x: Array, weights: Array) -> Array:
        """(candidate,): the log prior, plus the log Jacobian of all rows."""
        return self.log_prior + np.array([weights @ t.log_slope(x) for t in self.transforms])

    def best(self, x: Array, weights: Array) -> T:
        """For values that share one mean. A regression supplies its own residuals instead."""
        z = self.forward(x)
        squares = weights @ (z - weights @ z / weights.sum()) ** 2
        profile = profile_log_likelihood(self.log_weights(x, weights), squares, weights.sum())
        return self.transforms[int(profile.argmax())]


def profile_log_likelihood(log_weights: Array, squares: Array, count: float) -> Array:
    """Up to a constant, from each candidate's sum of `count` squared residuals."""
    return log_weights - count / 2 * np.log(np.maximum(squares, 1e-300))
