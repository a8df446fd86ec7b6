"""A fit in ArviZ's layout."""

from typing import TYPE_CHECKING, Any

import numpy as np

from credens.data.arrays import Array
from credens.data.observations import Observations
from credens.fitting.fit import Fit
from credens.models.posteriors.base import Posterior
from credens.models.target import Named
from credens.results.quadrature import product_points, resample_edges

if TYPE_CHECKING:
    import xarray as xr

# Points along each axis at which the density is exported, by the number of axes.
EXPORTED_NODES = {1: 200, 2: 32, 3: 10}


def to_datatree(fit: Fit, density: tuple[Posterior, Observations] | None) -> "xr.DataTree":
    """The fit's draws, with those of `density` on a lattice of points if it is given."""
    import xarray as xr

    draws, observations = fit.draws, fit.recipe.observations
    variables = draws.target.variables(draws.positions, draws.hypers)
    coords: dict[str, Any] = dict(draws.target.coords)
    if density is not None:
        points = _lattice(*density)
        variables["density"] = Named(density[0].pdf(points), ("point",))
        coords["point"] = points[:, 0] if points.shape[1] == 1 else np.arange(len(points))
        coords["location"] = (("point", "axis"), points)
        coords["axis"] = list(density[1].names)
    chains = draws.chains or 1
    figures = {"pareto_k": draws.pareto_k, "ess": draws.ess, "log_evidence": draws.log_evidence}
    attrs = {name: value for name, value in figures.items() if value is not None}
    groups = {
        "posterior": by_chain(variables, chains, coords).assign_attrs(attrs),
        "observed_data": xr.Dataset(
            {
                variable.name.replace("/", "_"): ("observation", values.copy())
                for variable, values in zip(
                    observations.variables, observations.values.T, strict=True
                )
            }
        ),
    }
    if draws.statistics:
        statistics = {name: Named(values) for name, values in draws.statistics.items()}
        groups["sample_stats"] = by_chain(statistics, chains, {})
    return xr.DataTree.from_dict(groups)


def by_chain(variables: dict[str, Named], chains: int, coords: dict[str, Any]) -> "xr.Dataset":
    import xarray as xr

    arrays = {
        name: (("chain", "draw", *v.dims), v.values.reshape(chains, -1, *v.values.shape[1:]).copy())
        for name, v in variables.items()
    }
    dataset = xr.Dataset(arrays, coords=coords, attrs={"inference_library": "credens"})
    return dataset.assign_coords(chain=np.arange(chains), draw=np.arange(dataset.sizes["draw"]))


def _lattice(posterior: Posterior, observations: Observations) -> Array:
    """Points across the data's range."""
    if observations.ndim not in EXPORTED_NODES:
        return observations.values[:1000]
    nodes = []
    for axis, values in enumerate(observations.values.T):
        edges = np.unique(posterior.partition(axis).clip(values.min(), values.max()))
        nodes.append(resample_edges(edges, EXPORTED_NODES[observations.ndim] - 1))
    return product_points(nodes)
