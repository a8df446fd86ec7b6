"""The P-spline with its counts."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy.special import softmax

from credens.core import Array, Tensor
from credens.inference.target import Named
from credens.models.grid.target import GridTarget
from credens.models.model import Record
from credens.models.priors import Gamma, GammaMixture, Setting
from credens.models.pspline.penalty import DifferencePrior, IntegratedPrior

if TYPE_CHECKING:
    from credens.models.grid.declaration import Observe


@dataclass(frozen=True, eq=False)
class PSplineTarget(GridTarget):
    prior: DifferencePrior | IntegratedPrior
    _: KW_ONLY
    knots: tuple[int, ...]
    penalty: Setting
    integrable: bool  # whether samplers should integrate τ out

    def for_samplers(self, hyper: Array, covariance: Array) -> Self:
        # τ is integrated out only once the mode is known: the marginal posterior has a spike where
        # the differences vanish, into which a search for the mode would fall.
        return self.integrated() if self.integrable else super().for_samplers(hyper, covariance)

    def integrated(self) -> Self:
        assert isinstance(self.prior, DifferencePrior)
        assert isinstance(self.penalty, Gamma | GammaMixture)
        prior = IntegratedPrior(self.prior, self.penalty._gammas)
        return replace(self, prior=prior, integrable=False)

    def declare_within(self, multinomial: "Observe | None", dim: str) -> Tensor:
        from credens.models.pspline.declaration import declare

        return declare(self.basis, self.prior, self.centring, self.mesh.n_slices, multinomial, dim)

    def record(self) -> Record:
        integrated = isinstance(self.prior, IntegratedPrior)
        return super().record() | {"knots": self.knots, "integrated": integrated}

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        variables = super().variables(positions, hypers)
        if isinstance(self.prior, IntegratedPrior):
            variables["expected_penalty"] = Named(self.prior.expected_penalty(positions, np))
        return variables

    def free_variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        if isinstance(self.prior, IntegratedPrior):
            return {"rotated_coefficients": Named(positions, ("coefficient",))}
        return super().free_variables(positions, hypers)

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        """The penalties, and for a mixture prior the posterior weight of each of its gammas."""
        parameters, weights = super().parameters(draws), {}
        if isinstance(self.prior, IntegratedPrior):
            parameters["penalty"] = float(np.median(draws["expected_penalty"]))
            weights["penalty"] = self.prior.gamma_weights(draws["coefficients"])
        elif isinstance(self.penalty, GammaMixture):
            for name in parameters:
                weights[name] = softmax(self.penalty._log_terms(np.log(draws[name])), axis=-1)
        return parameters | {f"{name}_weights": w.mean(axis=0) for name, w in weights.items()}
