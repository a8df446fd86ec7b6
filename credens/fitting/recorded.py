"""From the draws of a model's own density to those of the values as they were recorded."""

from dataclasses import replace

import numpy as np

from credens.data.observations import Observations
from credens.data.recording.atoms import has_masses
from credens.distributions.base import Distribution
from credens.distributions.conditional import Conditional, FromJoint, Predictive, Sliced
from credens.distributions.lattice import LatticeMasses
from credens.inference.method import NamedDraws
from credens.inference.target import Named
from credens.models.atoms.masses import Masses


def atoms_log_evidence(rows: Observations) -> float:
    return Masses.of(rows).log_evidence if has_masses(rows) else 0.0


def as_recorded_draws(
    draws: NamedDraws,
    density: Predictive,
    rows: Observations,
    rng: np.random.Generator,
    like: Predictive | None = None,
) -> tuple[NamedDraws, Predictive]:
    """With any atoms or counts, or given any covariates in the way that `like` is."""
    if isinstance(density, Conditional):
        return draws, density
    if rows.n_given:
        return draws, like.over(density) if isinstance(like, FromJoint) else Sliced(density)
    if rows.variables[0].discrete and density.smooth:
        return draws, _on_lattice(density, rows)
    if not has_masses(rows):
        return draws, density
    masses = Masses.of(rows)
    whole = masses.with_smooth_part(density, rng)
    evidence = None if draws.log_evidence is None else draws.log_evidence + masses.log_evidence
    variables = draws.variables | {"shares": Named(whole.shares, ("part",))}
    return replace(draws, variables=variables, log_evidence=evidence), whole


def _on_lattice(density: Distribution, rows: Observations) -> LatticeMasses:
    """Each value gets the mass of its cell, and the last ones that of the tails too."""
    (variable,), x = rows.variables, rows.values[:, 0]
    step, lower = variable.resolution or 1.0, max(variable.lower, 0 if x.min() >= 0 else -np.inf)
    origin, room = np.floor(x.min()), np.ceil(np.ptp(x) / step) + 4
    values = origin + step * np.arange(-room, 2 * room)
    values = values[(values >= lower) & (values <= variable.upper)]
    masses = np.diff(density.cdf(values[:-1, None] + step / 2), prepend=0, append=1)
    limits = lower - step / 2, variable.upper + step / 2
    return LatticeMasses.of(float(values[0]), step, masses, limits)
