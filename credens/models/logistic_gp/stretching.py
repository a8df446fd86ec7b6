"""A coordinate that is stretched where the data are dense, for smoothness that varies with x."""

import numpy as np

from credens.core import Array
from credens.data.grids.mesh import Mesh

# The stretch is this power of a pilot density. Abramson's (1982) rule for bandwidths has ½.
POWER = 0.5
# Where the pilot vanishes, the stretch is still this share of its mean.
FLOOR = 0.2
WIDTH = 1.0


def stretched_places(counts: Array, mesh: Mesh) -> tuple[Array, ...]:
    """For each axis, its cell centres' places from 0 to `cells`, spaced by the marginal density."""
    places = []
    for a, axis in enumerate(mesh.axes):
        marginal = np.moveaxis(counts.reshape(mesh.shape), a, 0).reshape(axis.cells, -1).sum(axis=1)
        stretch = np.ones(axis.cells) if axis.variable.periodic else _pilot(marginal) ** POWER
        stretch += FLOOR * stretch.mean()
        places.append((np.cumsum(stretch) - stretch / 2) / stretch.mean())
    return tuple(places)


def _pilot(counts: Array) -> Array:
    """A kernel estimate, whose bandwidth at each cell is a multiple of its neighbours' distance."""
    n, cells = counts.sum(), np.arange(len(counts))
    cumulative = np.cumsum(counts) - counts / 2
    occupied = np.flatnonzero(counts)
    reach = min(n**0.7, n / 4)
    ends = [cumulative[occupied] + side * reach for side in (-1, 1)]
    low, high = (np.interp(end, cumulative[occupied], occupied) for end in ends)
    widths = np.maximum(WIDTH * (high - low) / 2, 1.5)[:, None]
    kernels = np.exp(-np.minimum(((cells - occupied[:, None]) / widths) ** 2 / 2, 50))
    return (counts[occupied] / kernels.sum(axis=1)) @ kernels
