"""What a result shows of a fit: all of it, a marginal, a conditional, or one group."""

from dataclasses import dataclass, replace

import numpy as np

from credens.data.arrays import Array
from credens.data.observations import Observations
from credens.distributions.conditional import Predictive, Sliced
from credens.distributions.regression.at_row import at_row
from credens.distributions.regression.regressed import Regressed
from credens.fitting.fit import DensityFit


@dataclass(frozen=True)
class View:
    axes: tuple[int, ...] | None = None  # None for the fit as it was asked for
    conditional: bool = False  # whether the last axis is taken given the others
    group: int | None = None  # the index of a level of the one covariate, or past them a new one

    def predictive(self, fit: DensityFit) -> Predictive:
        if self.group is not None:
            assert isinstance(fit.predictive, Regressed)
            return at_row(fit.predictive, np.array([float(self.group)]))
        if self.axes is None:
            return fit.predictive
        marginal = fit.posterior.marginal(self.axes)
        return Sliced(marginal) if self.conditional else marginal

    def index(self, observations: Observations) -> Array:
        """The rows that it shows. A new group is shown with those of all groups."""
        own = observations.values[:, 0] == self.group
        return np.flatnonzero(own | ~own.any())

    def rows(self, observations: Observations) -> Observations:
        if self.group is not None:
            own = observations.take(self.index(observations)).select((1,))
            share = (
                own.n / observations.n if own.binned else len(own.values) / len(observations.values)
            )
            return replace(
                own, weighted_rows=own.weighted_rows and round(share * own.weighted_rows)
            )
        if self.axes is None:
            return observations
        return observations.select(self.axes, (len(self.axes) - 1) * self.conditional)
