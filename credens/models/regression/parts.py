"""Splits a response into parts that have fields of their own: each atom, and the rest."""

from dataclasses import dataclass

import numpy as np

from credens.data.arrays import Array, distinct_rows
from credens.data.atoms import atom_of, recording_step
from credens.data.observations import Observations
from credens.distributions.regression.law import Response
from credens.distributions.regression.scale import ResponseScale
from credens.models.regression.sites import Rows

# A scale of ratings ends at a value that has this many of the rows, and this share of them.
PILED_ROWS, PILED_SHARE = 10, 0.03
# Steps below the least value that an open scale of whole numbers reaches.
ROOM = 10**6


def plain_response(rows: Observations) -> Response:
    """How the response is recorded, on a scale that has only its walls."""
    variable, y = rows.variables[-1], rows.values[:, -1]
    atoms = np.array(variable.atoms)
    if variable.discrete:
        return Response(ResponseScale(), atoms, *_lattice(rows))
    # An atom that comes first or last is a floor or a cap.
    lower, upper = variable.lower, variable.upper
    if len(atoms) and not rows.censored:
        lower, upper = (
            (y.min() if y.min() == atoms[0] else lower),
            (y.max() if y.max() == atoms[-1] else upper),
        )
    gaps = np.abs(y[:, None] - [lower, upper])
    gap = float(gaps[gaps > 0].min(initial=np.ptp(y) / len(y)))
    return Response(ResponseScale(float(lower), float(upper), gap=gap), atoms)


def _lattice(rows: Observations) -> tuple[float, float, float]:
    variable, y = rows.variables[-1], rows.values[:, -1]
    step, ends = variable.resolution or 1.0, rows.extents[..., -1]
    least, most = ends[np.isfinite(ends)].min() + step / 2, ends[np.isfinite(ends)].max() - step / 2
    piled = [
        rows.weights @ (y == end) >= max(PILED_ROWS, PILED_SHARE * rows.n) and not rows.censored
        for end in (least, most)
    ]
    floor = max(variable.lower, 0 if least >= 0 else least - ROOM * step)
    first = least if piled[0] else least - step * np.floor((least - floor) / step)
    last = most if piled[1] else most + step * np.floor((variable.upper - most) / step)
    return step, float(first), float(last)


@dataclass(frozen=True, eq=False)
class Part:
    """Whether a row is at one atom, given that it is at no earlier one; or where the rest lie."""

    response: Response
    atom: int | None = None

    def concerns(self, rows: Observations) -> Array:
        at = atom_of(rows)
        return np.flatnonzero((at < 0) | (at >= (np.inf if self.atom is None else self.atom)))

    def ends(self, rows: Observations) -> Array:
        """(2, row): between which each row lies, on the model's scale."""
        if self.atom is not None:
            return np.where(atom_of(rows) == self.atom, [[0.0], [np.inf]], [[-np.inf], [0.0]])
        response, ends = self.response, rows.extents[..., -1]
        ends = np.where(ends[0] == ends[1], response.scale.inside(ends), ends)
        if response.step:
            ends = np.select([ends < response.first, ends > response.last], [-np.inf, np.inf], ends)
        return response.scale.forward(ends)

    def placed(self, rows: Observations, own: Array) -> tuple[Array, Rows]:
        """The distinct covariates of rows that it concerns, and those rows as sites take them."""
        places, place = distinct_rows(rows.values[:, :-1])
        return places, Rows(self.ends(rows), rows.weights, own, place)


def log_units(response: Response, rows: Observations, whole: Observations) -> Array:
    """(row,): what turns a log probability on the model's scale into a score in the data's units.

    A recorded value is scored by its probability, over the width that it stands for.
    """
    (lower, upper), scale, step = (
        rows.extents[..., -1],
        response.scale,
        rows.variables[-1].resolution,
    )
    on_atom = atom_of(rows) >= 0
    exact, units = (lower == upper) & ~on_atom, np.zeros(len(lower))
    units[exact] = scale.log_slope(scale.inside(lower[exact]))
    if not rows.censored:
        wide = lower < upper
        units[wide] = rows.select((rows.ndim - 1,)).log_clipping()[wide] - np.log(
            (upper - lower)[wide]
        )
    if on_atom.any() and not (rows.censored and step):
        units[on_atom] = -np.log(recording_step(whole))
    return units
