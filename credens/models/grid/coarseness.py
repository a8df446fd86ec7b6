"""Warnings that a grid is too coarse for its data."""

import numpy as np

from credens.core import Array
from credens.core.arrays import weighted_quantile
from credens.data.grids.mesh import Mesh
from credens.models.grid.likelihood import Likelihood

# When one cell along an axis holds more of the data than this, the grid cannot show their shape.
CROWDED_CELL = 0.4
# Nats an observation that counting in cells may lose.
MAX_BINNING_LOSS = 0.05
# The share of a response's fitted variance that its trend across one cell may account for.
MAX_TREND_SHARE = 0.2


def coarse_responses(likelihood: Likelihood, mesh: Mesh) -> list[str]:
    """A warning for each response whose values mostly share a cell, or bunch within cells."""
    counts, n, doubts = likelihood.counts.reshape(mesh.shape), likelihood.n, []
    for a in range(mesh.n_given, mesh.ndim):
        fullest = np.moveaxis(counts, a, 0).reshape(mesh.shape[a], -1).sum(axis=1).max()
        if fullest > max(CROWDED_CELL * n, 10):
            doubts.append(
                f"One cell holds {fullest / n:.0%} of the values of {mesh.names[a]}, so "
                "the grid hides their shape. Pass a cr.Grid with more cells or other spacing."
            )
    if not doubts and likelihood.hidden > MAX_BINNING_LOSS:
        doubts.append(
            "The data have a peak or a ridge that is narrower than the cells, so the fit is too "
            "smooth. Pass a cr.Grid with more cells or other spacing."
        )
    return doubts


def coarse_covariates(masses: Array, totals: Array, mesh: Mesh) -> list[str]:
    """A warning for each covariate across one of whose cells the response's trend moves far."""
    if not mesh.n_given:
        return []
    response, doubts = mesh.axes[-1], []
    # A line is a short arc of a circle, so circular moments serve for both.
    turn = response.cells * (1 if response.variable.periodic else 8)
    resultants = masses @ np.exp(2j * np.pi * np.arange(response.cells) / turn)
    variances = -2 * np.log(np.abs(resultants / masses.sum(axis=-1)).clip(1e-9, 1 - 1e-9))
    for a in range(mesh.n_given):
        moves = np.gradient(np.unwrap(np.angle(resultants), axis=a), axis=a)
        shares = (moves**2 / 12 / variances).ravel()
        if weighted_quantile(shares[totals > 0], totals[totals > 0], [0.75])[0] > MAX_TREND_SHARE:
            doubts.append(
                f"Across one cell of {mesh.names[a]}, the trend of {mesh.names[-1]} moves further "
                "than its scatter, so the fit is too wide. Pass a cr.Grid with more cells."
            )
    return doubts
