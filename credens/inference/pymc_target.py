"""A user's own continuous PyMC model, as our engines see it."""

from typing import Any

import numpy as np

from credens.data.arrays import Array
from credens.inference.target import LogDensity, Named, Target


class PyMCTarget(Target, LogDensity):
    """The position holds the free variables, each on its unconstrained scale."""

    def __init__(self, model: Any) -> None:
        import pytensor.tensor as pt
        from pymc.pytensorf import compile, join_nonshared_inputs

        if model.discrete_value_vars or not model.free_RVs:
            names = ", ".join(value.name for value in model.discrete_value_vars) or "no free ones"
            raise ValueError(
                f"Laplace's method needs continuous variables, and the model has {names}. "
                "Marginalise discrete ones, or use pm.sample."
            )
        self.model, point = model, model.initial_point(0)
        self.names = [variable.name for variable in model.unobserved_RVs]
        outputs = [model.logp(), *model.replace_rvs_by_values(model.unobserved_RVs)]
        (log_density, *values), flat = join_nonshared_inputs(point, outputs, model.value_vars)
        self._evaluate = compile(
            [flat], [log_density, pt.grad(log_density, flat)], allow_input_downcast=True
        )
        self._read = compile([flat], values, allow_input_downcast=True)
        self._initial = np.concatenate([np.ravel(point[v.name]) for v in model.value_vars])

    @property
    def start(self) -> Array:
        return self._initial

    def given(self, hyper: Array) -> LogDensity:
        return self

    def value(self, positions: Array) -> Array:
        return self.value_and_gradient(positions)[0]

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            values, gradients = zip(
                *map(self._evaluate, positions.reshape(-1, len(self.start))), strict=True
            )
        defined = np.where(np.isfinite(values), values, -np.inf)
        return defined.reshape(positions.shape[:-1]), np.reshape(gradients, positions.shape)

    def curvature(self, position: Array) -> Array:
        """By differences of the gradient, since not every operation has a second derivative."""
        floor = (1 + np.abs(position)) ** -2

        def secants(steps: Array) -> Array:
            nudged = position + np.array([[[1]], [[-1]]]) * np.diag(steps)
            above, below = self.value_and_gradient(nudged)[1]
            return (below - above) / (2 * steps[:, None])

        def sd(curvature: Array) -> Array:
            return np.maximum(np.abs(np.diag(curvature)), floor) ** -0.5

        curvature = secants(1e-3 * sd(secants(1e-6 * (1 + np.abs(position)))))
        # Across a kink, as in a Laplace prior, a short step finds a curvature that a step of one
        # sd belies. Such rows take the longer step until the two agree.
        kinked = np.zeros(len(position), dtype=bool)
        for _ in range(20):
            with np.errstate(all="ignore"):
                wider = secants(sd(curvature))
                ratio = np.diag(wider) / np.diag(curvature)
            kinked = (ratio > 0) & (ratio < np.where(kinked, 0.9, 0.2))
            kinked &= np.isfinite(wider).all(axis=1)
            if not kinked.any():
                break
            curvature[kinked] = wider[kinked]
        return (curvature + curvature.T) / 2

    def declare(self) -> Any:
        return self.model

    @property
    def coords(self) -> dict[str, Any]:
        return {
            dim: list(labels) for dim, labels in self.model.coords.items() if labels is not None
        }

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        columns = zip(*([np.array(v) for v in self._read(row)] for row in positions), strict=True)
        return {
            name: self.named(name, np.array(own), 1)
            for name, own in zip(self.names, columns, strict=True)
        }

    def named(self, name: str, values: Array, leading: int) -> Named:
        """With the model's names for its dimensions, or else ArviZ's."""
        dims = self.model.named_vars_to_dims.get(name) or [None] * (values.ndim - leading)
        return Named(values, tuple(dim or f"{name}_dim_{k}" for k, dim in enumerate(dims)))
