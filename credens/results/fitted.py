"""What every result says about how it was fitted."""

from typing import TYPE_CHECKING, Any

from credens.diagnostics.diagnosis import Diagnosis
from credens.fitting.fit import Fit

if TYPE_CHECKING:
    import pymc as pm


class Fitted:
    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @property
    def parameters(self) -> dict[str, Any]:
        """Point estimates of the model's parameters, by name."""
        draws = self._fit.draws
        return draws.target.parameters(draws.positions, draws.hypers)

    @property
    def log_evidence(self) -> float | None:
        """The log probability density of the observations, in the data's units, if known.

        With hyperparameters at their mode, this is the joint density of the observations and of
        the free hyperparameters' logarithms. Integrating over them gives the evidence proper.
        """
        return self._fit.draws.log_evidence

    def diagnose(self) -> Diagnosis:
        """The checks on this fit: `.ok`, `.warnings`, and the figures behind them."""
        return self._fit.diagnosis

    def pymc_model(self) -> "pm.Model":
        """A new PyMC model that declares this fit's posterior, to sample or extend."""
        return self._fit.draws.target.declare()
