"""What a result shows of a fit: all of it, a marginal, or a conditional."""

from dataclasses import dataclass

from credens.data.observations import Observations
from credens.distributions.conditional import Predictive, Sliced
from credens.fitting.fit import DensityFit


@dataclass(frozen=True)
class View:
    axes: tuple[int, ...] | None = None  # None for the fit as it was asked for
    conditional: bool = False  # whether the last axis is taken given the others

    def predictive(self, fit: DensityFit) -> Predictive:
        if self.axes is None:
            return fit.conditional or fit.posterior
        marginal = fit.posterior.marginal(self.axes)
        return Sliced(marginal) if self.conditional else marginal

    def rows(self, observations: Observations) -> Observations:
        if self.axes is None:
            return observations
        return observations.select(self.axes, (len(self.axes) - 1) * self.conditional)
