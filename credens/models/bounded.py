"""A bound as a hypothesis."""

from dataclasses import dataclass

import numpy as np

from credens.data.grids.grid import Grid
from credens.data.observations import Observations
from credens.data.reading.options import read_pairs
from credens.models.model import BoundDensity, DensityTarget, Model, Record, Solved


@dataclass(frozen=True)
class Bounded(Model):
    """A model of one column that stops at bounds, to be weighed in an average against one that
    does not. A bound that is certain goes in the call's `bounds` instead.

    Parameters
    ----------
    model
        Any model that honours bounds.
    bounds
        (lower, upper), with None for an open end.

    Examples
    --------
    >>> import credens as cr, numpy as np
    >>> models = {"free": cr.LogisticGP(), "positive": cr.Bounded(cr.LogisticGP(), (0, None))}
    >>> fit = cr.density(np.random.default_rng(0).exponential(size=300), model=cr.Average(models))
    >>> fit.members["positive"].weight > 0.9
    True
    """

    model: Model
    bounds: tuple[float | None, float | None]

    def __post_init__(self) -> None:
        model = self.model
        if not isinstance(model, Model) or "bounds" not in model.honours or model.takes_tables:
            raise TypeError(f"Bounded takes a density model that honours bounds; got {model!r}.")
        ends = read_pairs(self.bounds, ("number",), "bounds")[0]
        object.__setattr__(self, "bounds", tuple(e if np.isfinite(e) else None for e in ends))
        for trait in "methods", "has_evidence", "optimistic_loo", "discrete":
            object.__setattr__(self, trait, getattr(self.model, trait))

    def require_suited(self, observations: Observations) -> None:
        lower, upper = self._ends
        if observations.ndim > 1 or observations.variables[0].periodic:
            raise ValueError("Bounded is for one column that is not periodic. Use `bounds`.")
        if ((observations.values < lower) | (observations.values > upper)).any():
            raise ValueError(f"Some values lie outside Bounded's {self.bounds}. Widen them.")
        self.model.require_suited(observations)

    def bind(
        self, observations: Observations, grid: Grid, rng: np.random.Generator
    ) -> DensityTarget | Solved:
        return self.model.bind(observations, grid, rng)

    def bind_as_member(
        self,
        observations: Observations,
        grid: Grid,
        rng: np.random.Generator,
        warm_start: BoundDensity | None,
    ) -> DensityTarget | Solved:
        return self.model.bind_as_member(observations, grid, rng, warm_start)

    def rows_to_bind(self, observations: Observations) -> Observations:
        return self.model.rows_to_bind(observations.within(*self._ends))

    def restore(self, observations: Observations, record: Record) -> DensityTarget | Solved:
        return self.model.restore(observations, record)

    @property
    def _ends(self) -> tuple[float, float]:
        return read_pairs(self.bounds, ("number",), "bounds")[0]
