"""Input warping by a pilot density, which shortens the length-scale where the data are dense."""

import numpy as np

from credens.core import Array
from credens.data.grids.mesh import Mesh

# The stretch is this power of a pilot density. Abramson's (1982) rule for bandwidths has ½.
POWER = 0.5
# Where the pilot vanishes, the stretch is still this share of its mean.
FLOOR = 0.2


def warped_centres(counts: Array, mesh: Mesh) -> tuple[Array, ...]:
    """For each axis, its warped cell centres, from 0 to `cells`, spaced by the marginal density."""
    coordinates = []
    for a, axis in enumerate(mesh.axes):
        marginal = np.moveaxis(counts.reshape(mesh.shape), a, 0).reshape(axis.cells, -1).sum(axis=1)
        stretch = np.ones(axis.cells) if axis.variable.periodic else _pilot(marginal) ** POWER
        stretch += FLOOR * stretch.mean()
        coordinates.append((np.cumsum(stretch) - stretch / 2) / stretch.mean())
    return tuple(coordinates)


def _pilot(counts: Array) -> Array:
    """An adaptive kernel estimate, with a nearest-neighbour bandwidth at each occupied cell."""
    n, cells = counts.sum(), np.arange(len(counts))
    cumulative = np.cumsum(counts) - counts / 2
    occupied = np.flatnonzero(counts)
    reach = min(n**0.7, n / 4)
    ends = [cumulative[occupied] + side * reach for side in (-1, 1)]
    low, high = (np.interp(end, cumulative[occupied], occupied) for end in ends)
    widths = np.maximum((high - low) / 2, 1.5)[:, None]
    kernels = np.exp(-np.minimum(((cells - occupied[:, None]) / widths) ** 2 / 2, 50))
    return (counts[occupied] / kernels.sum(axis=1)) @ kernels
