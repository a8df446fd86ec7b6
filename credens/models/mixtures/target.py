"""A normal mixture with a known number of components, and its observations."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import log, pi
from typing import TYPE_CHECKING, Any

import numpy as np

from credens.data.arrays import Array, Tensor
from credens.data.mesh import Mesh
from credens.models.coarseness import crowding
from credens.models.likelihood import Likelihood
from credens.models.mixtures import layout as priors
from credens.models.mixtures.density import MixtureDensity
from credens.models.mixtures.layout import Parts
from credens.models.model import DensityTarget
from credens.models.newton import Mode
from credens.models.posteriors.base import Posterior
from credens.models.posteriors.grid import CellMasses, GridPosterior
from credens.models.posteriors.normals import NormalMixtures
from credens.models.target import LogDensity, Named

if TYPE_CHECKING:
    import pymc as pm

DIMS = {
    "weights": ("component",),
    "coefficients": ("component", "pair"),
    "precisions": ("component", "column"),
    "rate": ("column",),
}


@dataclass(frozen=True, eq=False)
class MixtureTarget(DensityTarget):
    density: MixtureDensity
    mode: Mode
    centre: Array  # with `scale`, what standardised the sites
    scale: Array
    mesh: Mesh | None  # if the sites are its cells
    n: float
    handicap: float = 0.0

    @property
    def components(self) -> int:
        return self.density.layout.components

    @property
    def start(self) -> Array:
        return self.mode.position

    @property
    def n_terms(self) -> int:
        return len(self.density.sites.points)

    def given(self, hyper: Array) -> LogDensity:
        return self.density

    @property
    def coords(self) -> dict[str, Any]:
        layout = self.density.layout
        sizes = {
            "component": layout.components,
            "pair": len(layout.pairs[0]),
            "column": layout.ndim,
        }
        return {name: np.arange(size) for name, size in sizes.items()}

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        parts = self.density.layout.unpack(positions)
        values = (
            np.exp(parts.log_weights),
            parts.coefficients,
            np.exp(-2 * parts.log_sd),
            np.exp(parts.log_rate),
        )
        named = {name: Named(v, dims) for (name, dims), v in zip(DIMS.items(), values, strict=True)}
        return {name: v for name, v in named.items() if name != "weights" or self.components > 1}

    def flatten(self, variables: Mapping[str, Array]) -> tuple[Array, Array]:
        """Components are put in order of their first mean, as chains may have swapped labels."""
        coefficients = variables["coefficients"]
        order = np.arange(len(coefficients))[:, None], np.argsort(coefficients[..., 0])
        weights = variables.get("weights", np.ones((len(coefficients), 1)))
        log_sd = -np.log(variables["precisions"][order]) / 2
        parts = Parts(
            np.log(weights[order]), coefficients[order], log_sd, np.log(variables["rate"])
        )
        return self.density.layout.pack(parts), np.empty((len(coefficients), 0))

    def declare(self) -> "pm.Model":
        import pymc as pm
        import pytensor.tensor as pt

        k = self.components
        with pm.Model(coords=self.coords) as model:
            weights = pt.ones(1)
            if k > 1:
                weights = pm.Dirichlet(
                    "weights", np.full(k, priors.CONCENTRATION), dims="component"
                )
            coefficients = pm.Normal(
                "coefficients", 0, priors.COEFFICIENT_SD, dims=DIMS["coefficients"]
            )
            rate = pm.Gamma("rate", alpha=priors.RATE_SHAPE, beta=priors.RATE_RATE, dims="column")
            precisions = pm.Gamma(
                "precisions", alpha=priors.SHAPE, beta=rate, dims=DIMS["precisions"]
            )
            latent = self._declare_latent(weights, coefficients, precisions)
            self.density.likelihood.declare(
                latent if self.mesh is None else pt.special.log_softmax(latent, axis=-1)
            )
        for name, start in self.variables(self.start[None], np.empty((1, 0))).items():
            model.set_initval(model[name], start.values[0])
        return model

    def _declare_latent(self, weights: Tensor, coefficients: Tensor, precisions: Tensor) -> Tensor:
        import pytensor.tensor as pt

        layout, sites = self.density.layout, self.density.sites
        placing = np.zeros((len(layout.pairs[0]), layout.ndim, layout.ndim + 1))
        placing[range(len(placing)), *layout.pairs] = 1
        unit = np.eye(layout.ndim, layout.ndim + 1, 1) - pt.tensordot(coefficients, placing, 1)
        squared = (unit @ sites.design) ** 2 + unit[..., 1:] ** 2 @ sites.blur.T
        terms = (pt.log(precisions)[..., None] - precisions[..., None] * squared - log(2 * pi)) / 2
        return pt.logsumexp(pt.log(weights)[:, None] + terms.sum(axis=1), axis=0) + sites.offset

    def posterior(self, positions: Array) -> Posterior:
        if self.mesh is not None:
            masses = CellMasses(self.mesh, self.density, positions, "float64")
            return GridPosterior.smooth(masses, self.n)
        parts = self.density.layout.unpack(positions)
        means, roots = self.density.layout.moments(parts)
        return NormalMixtures(
            parts.log_weights, self.centre + self.scale * means, self.scale[:, None] * roots
        )

    def parameters(self, positions: Array, hypers: Array) -> dict[str, Any]:
        """At the posterior's mode, in order of the first mean."""
        parts = self.density.layout.unpack(self.start)
        means, roots = self.density.layout.moments(parts)
        order, roots = np.argsort(means[:, 0]), self.scale[:, None] * roots
        return {
            "n_components": self.components,
            "weights": np.exp(parts.log_weights)[order],
            "means": (self.centre + self.scale * means)[order],
            "covariances": (roots @ roots.mT)[order],
        }

    def doubts(self, posterior: Posterior, hypers: Array) -> list[str]:
        likelihood = self.density.likelihood
        return (
            crowding(likelihood, self.mesh)
            if self.mesh and isinstance(likelihood, Likelihood)
            else []
        )
