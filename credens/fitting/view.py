"""What a result shows of a fit: all of it, a marginal, a conditional, or one group."""

from dataclasses import dataclass

import numpy as np

from credens.core import Array
from credens.data.observations import Observations
from credens.distributions.conditional import Conditional, Predictive, Sliced
from credens.fitting.fit import DensityFit


@dataclass(frozen=True)
class View:
    axes: tuple[int, ...] | None = None  # None for the fit as it was asked for
    conditional: bool = False  # whether the last axis is taken given the others
    group: int | None = None  # the index of a level of the one covariate, or past them a new one

    def predictive(self, fit: DensityFit) -> Predictive:
        if self.group is not None:
            assert isinstance(fit.predictive, Conditional)
            return fit.predictive.at(np.array([float(self.group)]))
        if self.axes is None:
            return fit.predictive
        marginal = fit.posterior.marginal(self.axes)
        return Sliced(marginal) if self.conditional else marginal

    def index(self, observations: Observations) -> Array:
        """The rows that it shows. A new group is shown with those of all groups."""
        in_group = observations.values[:, 0] == self.group
        return np.flatnonzero(in_group | ~in_group.any())

    def rows(self, observations: Observations) -> Observations:
        if self.group is not None:
            rows = observations.take(self.index(observations)).select((1,))
            whole, share = observations.provenance, len(rows.values) / len(observations.values)
            share = rows.n / observations.n if whole.binned else share
            count = whole.weighted_rows and round(share * whole.weighted_rows)
            return rows.with_provenance(weighted_rows=count)
        if self.axes is None:
            return observations
        return observations.select(self.axes, (len(self.axes) - 1) * self.conditional)
