"""The result of `cr.embed`."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from credens.core import Array, one_thread
from credens.core.specification import described
from credens.data.reading.columns import as_floats, is_lazy
from credens.fitting.embedding import EmbeddingFit
from credens.fitting.exporting import log_prior
from credens.results.datatree import by_chain, sampled_groups
from credens.results.reproduction import embedding_call
from credens.results.result import Result
from credens.results.summary import Row, verdict

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr
    from matplotlib.axes import Axes

CLASSICAL_NAMES = {"distance": "classical scaling", "similarity": "kernel PCA"}


class Embedding(Result[EmbeddingFit], saved_as="embedding"):
    """Latent points for the rows of a table, and a map back to it. `cr.embed` makes one.

    New rows have shape (n, d), or are a data frame, and NaN means missing. Embedding one costs
    about a millisecond. An embedding of similarities or distances has no map back: it offers
    `latent`, `transform` and `plot`.

    Examples
    --------
    >>> import numpy as np, credens as cr
    >>> t = np.linspace(0, 3, 40)
    >>> rows = np.column_stack([np.cos(t), np.sin(t), t])
    >>> embedding = cr.embed(rows + np.random.default_rng(0).normal(0, 0.01, rows.shape), 1)
    >>> embedding.impute([[np.nan, np.nan, 1.0]]).round(1).tolist()
    [[0.5, 0.8, 1.0]]
    """

    def __init__(self, fit: EmbeddingFit) -> None:
        self._fit, self._embedded, self._table = fit, fit.bound, fit.recipe.observations

    @property
    def latent(self) -> Array:
        """The points (row, component). Except from proximities, they are on the prior's scale."""
        return self._embedded.latent

    @property
    def latent_sd(self) -> Array:
        """Each coordinate's posterior standard deviation.

        Methods other than "variational" and "nuts" take the map as known, and so understate it.
        """
        return self._embedded.mapped.latent_sd

    @property
    def method(self) -> str:
        """The method that made the fit."""
        return self._embedded.method

    @property
    def objective(self) -> float | None:
        """The log posterior, or bound on it, that the fit maximised, on standardised values.

        It compares starts and kernels under "exact", "inducing" and "variational", and is
        otherwise None.
        """
        return self._embedded.objective

    @property
    def parameters(self) -> dict[str, Any]:
        """The kernel's hyperparameters. Standard deviations are in the data's units.

        With `standardise`, those that columns share are in units of each one's standard deviation.
        """
        return super().parameters

    def transform(self, rows: Any) -> Array:
        """The most probable latent point (n, component) of each new row.

        The best three of thousands of starting points are optimised, to escape local optima. For
        an embedding of proximities, each row holds a new item's proximities to the original ones.
        Dask rows give a lazy Dask array, here and in `impute`.
        """
        if is_lazy(rows):
            return _by_partition(self.transform, rows, self.latent.shape[1], float)
        with one_thread():
            return self._embedded.place(self._table.encode(rows, strict=True))

    def inverse_transform(self, latent: ArrayLike) -> Array:
        """The expected row (..., d) at points (..., component); if binary, P(1).

        For a column of labels it is the index of the likeliest, among its sorted or stated levels.
        """
        return self._moments(latent)[0]

    def inverse_transform_sd(self, latent: ArrayLike) -> Array:
        """The standard deviation (..., d) of a new row there: the map's uncertainty, and noise.

        A fit understates its noise, so here, in `logpdf`, `impute` and `latent_sd` that is raised
        to what held-out rows show. The first of these calls takes a second or two longer.
        """
        return self._moments(latent)[1]

    def impute(self, rows: Any) -> Array:
        """The rows with each NaN at its posterior mean, averaged over where the row may lie.

        Named columns come back in the order in which `rows` has them. Labels come back as they
        are spelt, in an array of objects. `cr.impute` is more accurate, and gives intervals.
        """
        if is_lazy(rows):
            with one_thread():
                self._embedded.mapped.inflation  # noqa: B018 (found once, not in each partition)
            kind = object if self._table.has_labels else float
            return _by_partition(self.impute, rows, len(self._table.names), kind)
        mapped, known = self._embedded.mapped, self._table.encode(rows, strict=True)
        incomplete = np.isnan(known).any(axis=1)
        with one_thread():
            expected = mapped.integrate(known[incomplete])[1]
        known[incomplete] = np.where(np.isnan(known[incomplete]), expected, known[incomplete])
        return self._table.decode(known)[:, self._table.order_in(rows)]

    def logpdf(self, rows: Any) -> Array:
        """The log density (n,) of each row's values, with its latent point integrated out.

        It is in the data's units, and for binary data a log probability.
        """
        with one_thread():
            return self._embedded.mapped.integrate(self._table.encode(rows, strict=True))[0]

    def plot(
        self,
        labels: ArrayLike | None = None,
        *,
        uncertainty: bool = False,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Draw the points, coloured by `labels`, over the map's precision: lighter is surer.

        Of more than two components, the two that the kernel finds most relevant are shown.
        Numbers and dates get a colour bar. `uncertainty` draws each point's `latent_sd` as a cross.
        """
        from credens.plots.embedding import plot_embedding

        found = self._embedded
        sd = self.latent_sd if uncertainty else None
        return plot_embedding(found.latent, sd, found.relevance, found.precision, labels, ax)

    def pymc_model(self) -> "pm.Model":
        """A new PyMC model that declares the GP-LVM, on centred and scaled values."""
        return super().pymc_model()

    def to_datatree(self) -> "xr.DataTree":
        """NUTS's aligned draws for ArviZ. Other methods give their estimate as a single draw.

        As in `pymc_model`, and unlike in `parameters`, magnitudes are of the scaled values.
        """
        import xarray as xr

        draws = self._fit.draws
        groups = sampled_groups(draws, self.diagnose(), self._embedded.mapped.coords)
        model = self.pymc_model() if draws.chains else None
        if model and all(rv.name in draws.variables for rv in model.free_RVs):
            groups["log_prior"] = by_chain(log_prior(model, draws.variables), draws.chains or 1, {})
        return xr.DataTree.from_dict(groups if draws.chains else {"posterior": groups["posterior"]})

    def _call(self) -> str:
        return embedding_call(self._fit.recipe)

    def _summary(self) -> tuple[str, list[Row]]:
        recipe, values = self._fit.recipe, self._table.values
        title = "Embedding of {:,} rows in {} dimensions".format(*self.latent.shape)
        if recipe.input in CLASSICAL_NAMES:
            return title, [("method", CLASSICAL_NAMES[recipe.input]), *verdict(self.diagnose())]
        data = f"{values.shape[1]:,} columns, {np.isnan(values).mean():.0%} missing"
        rows = [
            ("data", data + ", standardised" * recipe.standardise),
            ("model", described(recipe.model)),
            ("method", self.method + ", chosen automatically" * (recipe.method == "auto")),
            ("start", self._embedded.mapped.start),
            ("parameters", ", ".join(f"{k} {v:.3g}" for k, v in self.parameters.items())),
        ]
        if self.objective is not None:
            rows.append(("objective", f"{self.objective:.1f}"))
        return title, [*rows, *verdict(self.diagnose())]

    def _moments(self, latent: ArrayLike) -> list[Array]:
        mapped, points = self._embedded.mapped, as_floats(latent, "latent")
        ndim, columns = self._fit.recipe.n_components, len(self._table.names)
        if points.shape[-1:] != (ndim,) or np.isinf(points).any():
            raise ValueError(f"Points must be finite, of shape (..., {ndim}); got {points.shape}.")
        with one_thread():
            moments = mapped.moments(points.reshape(-1, ndim))
        return [part.reshape(*points.shape[:-1], columns) for part in moments]


def _by_partition(answer: Callable[[Any], Array], rows: Any, width: int, kind: type) -> Any:
    meta: Array = np.empty((0, width), dtype=kind)
    work = partial(_unless_empty, answer, width, kind)
    if hasattr(rows, "chunks"):
        rows = rows.rechunk({1: -1})
        return rows.map_blocks(work, chunks=(rows.chunks[0], (width,)), meta=meta)
    import dask
    import dask.array as da

    parts = (dask.delayed(work)(part) for part in rows.to_delayed())
    return da.concatenate([da.from_delayed(part, (np.nan, width), meta=meta) for part in parts])


def _unless_empty(answer: Callable[[Any], Array], width: int, kind: type, rows: Any) -> Array:
    return answer(rows) if len(rows) else np.empty((0, width), dtype=kind)
