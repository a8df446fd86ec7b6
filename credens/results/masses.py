"""The probabilities of single values."""

from typing import TYPE_CHECKING

import numpy as np

from credens.core import Array
from credens.data.observations import Observations
from credens.data.recording.rounding import SLACK
from credens.data.times import from_floats
from credens.data.variable import Variable
from credens.distributions import bands
from credens.distributions.base import Distribution
from credens.distributions.conditional import Conditional

if TYPE_CHECKING:
    import pandas as pd


def atom_table(density: Distribution, variable: Variable) -> "pd.DataFrame":
    import pandas as pd

    kept = slice(None if density.smooth else 0)
    values, masses = density.atoms[kept], density.masses()[:, kept]
    lower, upper = bands.pointwise(masses, 0.9) if len(values) else np.empty((2, 0))
    columns = {"value": from_floats(values, variable.kind), "mass": density.masses_in_mean()[kept]}
    return pd.DataFrame(columns | {"lower": lower, "upper": upper})


def atom_index(density: Distribution, x: Array) -> Array:
    """The atom that each value is, but for rounding in floats, or −1."""
    atoms = density.atoms
    if not len(atoms):
        return np.full(len(x), -1)
    index = _nearest(atoms, x)
    spacing = np.diff(atoms).min(initial=np.ptp(density.partition(0)))
    tolerance = np.minimum(1e-7 * np.abs(x), 1e-6 * spacing)
    return np.where(np.abs(atoms[index] - x) <= tolerance, index, -1)


def recorded_probability(density: Distribution, rows: Observations, x: Array) -> Array:
    """An atom's mass, and for rounded data that of the rest which rounds to each value."""
    variable, masses = rows.variables[0], np.r_[density.masses_in_mean(), 0]
    found = masses[atom_index(density, x)]
    if density.smooth is None or not (step := variable.resolution):
        return found
    known = np.unique(rows.values)
    multiples = (x - known[_nearest(known, x)]) / step
    ends = np.r_[x - step / 2, x + step / 2]
    turns = np.zeros(len(ends))
    if variable.periodic:
        turns, ends = np.divmod(ends - variable.lower, variable.upper - variable.lower)
        ends += variable.lower
    lower, upper = (turns + density.smooth.mean_cdf(ends[:, None])).reshape(2, -1)
    possible = np.abs(multiples - np.round(multiples)) < SLACK
    return found + possible * (1 - masses.sum()) * (upper - lower)


def conditional_probability(fit: Conditional, rows: Observations, points: Array) -> Array:
    """The same for a response, at points (row, covariates and response)."""
    variable, y, known = rows.variables[-1], points[:, -1], np.unique(rows.values[:, -1])
    step, nearest = variable.resolution or 0, known[_nearest(known, y)]
    on_atom = np.isin(nearest, variable.atoms) & (np.abs(y - nearest) <= 1e-7 * np.abs(y))
    y, multiples = np.where(on_atom, nearest, y), (y - nearest) / (step or np.inf)
    tolerance = 1e-9 if variable.discrete else SLACK
    possible = on_atom | (bool(step) & (np.abs(multiples - np.round(multiples)) < tolerance))
    ends = np.nextafter(y - step / 2, -np.inf), y + step / 2
    lower, upper = (fit.mean_cdf(np.column_stack([points[:, :-1], end])) for end in ends)
    return possible * (upper - lower)


def _nearest(ordered: Array, x: Array) -> Array:
    return np.searchsorted((ordered[1:] + ordered[:-1]) / 2, x)
