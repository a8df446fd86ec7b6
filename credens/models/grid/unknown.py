"""An unknown density as the likelihood of a user's own PyMC model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import ancestors
from pytensor.scalar import Add, Sub, TrueDiv

from credens.core import Array, Tensor
from credens.data.grids.grid import Grid

# The tails are Student's, with these degrees of freedom, and this share of the grid as their scale.
TAIL_DF, TAIL_SCALE = 4, 0.1
# Newton steps of the exponential tilt that centres a density.
TILTS = 4


@dataclass(frozen=True, eq=False)
class UnknownDistribution:
    """A mixture, with a part for each cell of a grid. `distribution` of a grid model makes one.

    The inner parts are cubic B-splines, so that the density has a gradient. The two end cells have
    Student's t instead, so that no value is impossible.
    """

    _masses: Tensor
    _first: Tensor  # where the first part is centred
    _step: float

    @classmethod
    def of(
        cls, name: str, prior: Callable[[str, Grid], Tensor], grid: Grid, *, centred: bool
    ) -> Self:
        if isinstance(centres := grid.centres, tuple):
            raise ValueError("A distribution needs one axis, as in cr.Grid(50, limits=(-4, 4)).")
        if centred and not centres[0] < 0 < centres[-1]:
            raise ValueError("A centred distribution needs a grid with limits on both sides of 0.")
        log_density, step = prior(name, grid), float(centres[1] - centres[0])
        # Shifting alone would leave the density's position on its grid unidentified, so Newton's
        # method first finds the exponential tilt that brings its mean near zero.
        for _ in range(TILTS * centred):
            masses = pt.special.softmax(log_density, axis=0)
            log_density -= centres * (masses @ centres) / (masses @ centres**2 + step**2)
        masses = pt.special.softmax(log_density, axis=0)
        unknown = cls(masses, pt.as_tensor(centres[0] - (masses @ centres if centred else 0)), step)
        model = pm.modelcontext(None)
        model.add_coord(dim := f"{model.name_for(name)}_value", centres)
        pm.Deterministic(name, unknown.logp(centres), dims=dim)
        return unknown

    def logp(self, value: Any) -> Tensor:
        """The log density at each value, as a tensor of the same shape."""
        return self._logp(pt.as_tensor(value), self._masses, self._first)

    def observe(
        self, name: str, residual: Any, *, loc: Any = None, scale: Any = None, dims: Any = None
    ) -> Tensor:
        """Add an observed variable, whose residuals have this distribution, and return it.

        Write the residual as `y - location`, or as `(y - location) / scale`, where `y` holds the
        data. Or pass `y` itself, with `loc` and `scale`. Either way the variable is `y`, so its
        log likelihood and its replicates are in y's units.
        """
        if loc is None and scale is None:
            residual, loc, scale = _parse_residual(residual)
        elif _is_random(pt.as_tensor(residual)):
            raise ValueError("With `loc` or `scale`, pass the data themselves, not a residual.")

        def logp(y: Tensor, masses: Tensor, first: Tensor, loc: Tensor, scale: Tensor) -> Tensor:
            return self._logp((y - loc) / scale, masses.ravel(), first) - pt.log(scale)

        loc = 0.0 if loc is None else loc
        scale = 1.0 if scale is None else scale
        return pm.CustomDist(
            name,
            *(self._masses, self._first, loc, scale),
            logp=logp,
            random=self._random,
            signature="(cell),(),(),()->()",
            class_name="Unknown",
            observed=residual,
            dims=dims,
        )

    def _logp(self, value: Tensor, masses: Tensor, first: Tensor) -> Tensor:
        coordinate, cells = (value - first) / self._step, masses.shape[0]
        within = pt.clip(coordinate, -2, cells + 1)
        index, t = pt.floor(within).astype("int64"), within - pt.floor(within)
        inner = pt.concatenate([pt.zeros(5), masses[1:-1], pt.zeros(5)])
        splines = (1 - t) ** 3, 3 * t**3 - 6 * t**2 + 4, 1 + 3 * (t + t**2 - t**3), t**3
        density = sum(spline * inner[index + 3 + k] for k, spline in enumerate(splines)) / 6
        for mass, centre in (masses[0], 0), (masses[-1], cells - 1):
            tail = pm.StudentT.dist(nu=TAIL_DF, mu=centre, sigma=TAIL_SCALE * cells)
            density += (mass + 1e-200) * pt.exp(pm.logp(tail, coordinate))
        return pt.log(density / self._step)

    def _random(self, *parameters: Array, rng: np.random.Generator, size: Any) -> Array:
        masses, first, loc, scale = parameters
        cell = rng.choice(masses.size, size, p=masses.ravel())
        spline = sum(rng.uniform(-0.5, 0.5, size) for _ in range(4))
        tail = TAIL_SCALE * masses.size * rng.standard_t(TAIL_DF, size)
        coordinate = cell + np.where((cell == 0) | (cell == masses.size - 1), tail, spline)
        return loc + scale * (first + self._step * coordinate)


def _parse_residual(residual: Any) -> tuple[Any, Any, Any]:
    """The data, the location and the scale in `(y - location) / scale`."""
    unlabelled = np.asarray(residual) if hasattr(residual, "iloc") else residual
    if not _is_random(pt.as_tensor(unlabelled)):
        return residual, None, None
    scale = None
    if isinstance(_operation(residual), TrueDiv):
        residual, scale = residual.owner.inputs
    y = residual
    while _is_random(y) and isinstance(_operation(y), Sub | Add):
        y = y.owner.inputs[0]
    if (
        _is_random(y)
        or y.ndim != residual.ndim
        or (y.ndim and all(y.type.broadcastable) != all(residual.type.broadcastable))
    ):
        raise ValueError(
            "The data could not be told from the rest of the residual. Write it as y - location, "
            "or as (y - location) / scale, or call observe(name, y, loc=..., scale=...)."
        )
    return y, _location(residual, y), scale


def _location(residual: Tensor, y: Tensor) -> Tensor:
    """y less the residual, without y."""
    if residual is y:
        return pt.as_tensor(0.0)
    left, *others = residual.owner.inputs
    sign = 1 if isinstance(_operation(residual), Sub) else -1
    return _location(left, y) + sign * sum(others)


def _operation(variable: Tensor) -> Any:
    return getattr(variable.owner and variable.owner.op, "scalar_op", None)


def _is_random(variable: Tensor) -> bool:
    return not set(pm.modelcontext(None).free_RVs).isdisjoint(ancestors([variable]))
