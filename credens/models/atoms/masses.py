"""The conjugate Dirichlet posterior of the atoms' masses."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln

from credens.core import Array
from credens.data.observations import Observations
from credens.data.recording.atoms import atom_weights, atom_width
from credens.distributions.atomic import WithAtoms
from credens.distributions.base import Distribution


@dataclass(frozen=True, eq=False)
class Masses:
    """Each atom, and then the smooth part, has a count. The prior counts sum to one."""

    values: Array
    counts: Array
    constant: float  # what turns the probability of the counts into that of the rows

    @classmethod
    def of(cls, rows: Observations) -> Self:
        recorded, exact = atom_weights(rows)
        rounded = recorded - exact
        # The rows recorded at an atom could be split in many ways into exact and rounded ones.
        ways = gammaln(recorded + 1) - gammaln(exact + 1) - gammaln(rounded + 1)
        ways += np.log1p(2 * np.pi * rounded * exact / np.maximum(recorded, 1e-300)) / 2
        choice = len(exact) * np.log(len(np.unique(rows.values)))
        constant = float(ways.sum() - exact.sum() * np.log(atom_width(rows)) - choice)
        counts = np.r_[exact, max(rows.n - exact.sum(), 0)]
        return cls(np.array(rows.variables[0].atoms), counts, constant)

    @property
    def labels(self) -> list[str]:
        return [*map(str, self.values), "smooth"]

    @property
    def prior(self) -> Array:
        return np.full(len(self.counts), 1 / len(self.counts))

    @property
    def mean(self) -> Array:
        return (self.prior + self.counts) / (self.counts.sum() + 1)

    @property
    def log_evidence(self) -> float:
        gain = gammaln(self.prior + self.counts) - gammaln(self.prior)
        return float(gain.sum() - gammaln(self.counts.sum() + 1)) + self.constant

    def with_smooth_part(self, rest: Distribution, rng: np.random.Generator) -> WithAtoms:
        shares = np.maximum(rng.dirichlet(self.prior + self.counts, rest.n_draws), 1e-300)
        return WithAtoms(rest, self.values, shares, self.mean)
