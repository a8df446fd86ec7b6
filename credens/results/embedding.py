"""The result of `cr.embed`."""

from functools import cached_property
from math import log
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from credens.data.arrays import Array
from credens.data.columns import as_floats
from credens.fitting.embedding import EmbeddingFit
from credens.fitting.recipe import describe
from credens.fitting.scaling import ScalingFit
from credens.fitting.threads import one_thread
from credens.inference.latent.placing import Placer
from credens.models.target import Named
from credens.results.datatree import by_chain
from credens.results.result import Result
from credens.results.summary import Row, verdict

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr
    from matplotlib.axes import Axes


class Embedding(Result):
    """Latent points for the rows of a table, and a map back to it. `cr.embed` makes one.

    New rows have shape (n, d), or are a data frame, and NaN means missing. Placing one costs about
    a millisecond. An embedding of similarities or distances has no map back: it offers `latent`,
    `transform` and `plot`.

    Examples
    --------
    >>> import numpy as np, credens as cr
    >>> t = np.linspace(0, 3, 40)
    >>> rows = np.column_stack([np.cos(t), np.sin(t), t])
    >>> embedding = cr.embed(rows + np.random.default_rng(0).normal(0, 0.01, rows.shape), 1)
    >>> embedding.impute([[np.nan, np.nan, 1.0]]).round(1).tolist()
    [[0.5, 0.8, 1.0]]
    """

    _fit: EmbeddingFit | ScalingFit

    def __init__(self, fit: EmbeddingFit | ScalingFit) -> None:
        self._fit = fit

    @property
    def latent(self) -> Array:
        """The points (row, component). Except from proximities, they are on the prior's scale."""
        if isinstance(self._fit, ScalingFit):
            return self._fit.spectrum.latent
        return self._for_all_rows(self._fit.solution.state.latent, 0.0)

    @property
    def latent_sd(self) -> Array:
        """Each coordinate's posterior standard deviation.

        Methods other than "variational" and "nuts" take the map as known, and so understate it.
        """
        fit = self._mapped
        sd = fit.solution.latent_sd
        if sd is None:
            curvatures = self._placer.scored(
                fit.problem.values, fit.problem.seen, fit.solution.state.latent
            )[2]
            sd = np.sqrt(np.diagonal(np.linalg.inv(curvatures), axis1=1, axis2=2))
        return self._for_all_rows(sd, 1.0)

    @property
    def method(self) -> str:
        """The method that made the fit."""
        return "eigen" if isinstance(self._fit, ScalingFit) else self._fit.method

    @property
    def objective(self) -> float | None:
        """The log posterior, or bound on it, that the fit maximised, on standardised values.

        It compares starts and kernels under "exact", "inducing" and "variational", and is
        otherwise None.
        """
        value = np.nan if isinstance(self._fit, ScalingFit) else self._fit.solution.state.objective
        return float(value) if np.isfinite(value) else None

    @property
    def parameters(self) -> dict[str, Any]:
        """The kernel's hyperparameters. Standard deviations are in the data's units."""
        if isinstance(self._fit, ScalingFit):
            return {
                "eigenvalues": self._fit.spectrum.values.copy(),
                "noise": self._fit.spectrum.noise**0.5,
            }
        problem = self._fit.problem
        found = problem.covariance.hyperparameters.medians(self._fit.solution.state.hyper[None])
        scaled = () if problem.binary else ("magnitude", "offset", "noise")
        return {
            name: value * (problem.scale if name.startswith(scaled) else 1)
            for name, value in found.items()
        }

    def transform(self, rows: Any) -> Array:
        """The most probable latent point (n, component) of each new row.

        Thousands of places are tried, and the best three climbed, to escape local optima. For an
        embedding of proximities, each row holds a new item's proximities to the original ones.
        """
        if isinstance(self._fit, ScalingFit):
            return self._fit.place(rows)
        values, seen = self._fit.problem.standardise(self._fit.recipe.matrix.read_like(rows))
        with one_thread():
            return self._placer.place(values, seen) * seen.any(axis=1, keepdims=True)

    def inverse_transform(self, latent: ArrayLike) -> Array:
        """The expected row (..., d) at points (..., component); if binary, the chance of a 1."""
        problem = self._mapped.problem
        return problem.centre + problem.scale * self._moments(latent)[0]

    def inverse_transform_sd(self, latent: ArrayLike) -> Array:
        """The standard deviation (..., d) of a new row there: the map's uncertainty, and noise."""
        return self._mapped.problem.scale * np.sqrt(self._moments(latent)[1])

    def impute(self, rows: Any) -> Array:
        """The rows with each NaN at its posterior mean, averaged over where the row may lie.

        Named columns come back in the order in which `rows` has them.
        """
        problem, known = self._mapped.problem, self._mapped.recipe.matrix.read_like(rows)
        holed = np.isnan(known).any(axis=1)
        expected = problem.centre + problem.scale * self._integrate(known[holed])[1]
        known[holed] = np.where(np.isnan(known[holed]), expected, known[holed])
        return known[:, self._mapped.recipe.matrix.order_in(rows)]

    def logpdf(self, rows: Any) -> Array:
        """The log density (n,) of each row's values, with its latent point integrated out.

        It is in the data's units, and for binary data a log probability.
        """
        problem, known = self._mapped.problem, self._mapped.recipe.matrix.read_like(rows)
        log_jacobian = 0 if problem.binary else -log(problem.scale)
        return self._integrate(known)[0] + log_jacobian * (~np.isnan(known)).sum(axis=1)

    def plot(self, labels: ArrayLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the points, coloured by `labels`, over the map's precision: lighter is surer.

        Of more than two components, the two that the kernel finds most relevant are shown.
        """
        from credens.results.embedding_plots import plot_embedding

        return plot_embedding(self, labels, ax)

    def pymc_model(self) -> "pm.Model":
        """A new PyMC model that declares the GP-LVM, on centred and scaled values."""
        return self._mapped.problem.declare()

    def to_datatree(self) -> "xr.DataTree":
        """NUTS's aligned draws for ArviZ. Other methods give their estimate as a single draw.

        As in `pymc_model`, and unlike in `parameters`, magnitudes are of the scaled values.
        """
        import xarray as xr

        solution, prior = self._mapped.solution, self._mapped.problem.covariance.hyperparameters
        estimate = {name: Named(v) for name, v in prior.named(solution.state.hyper[None]).items()}
        estimate["latent"] = Named(solution.state.latent[None], ("row", "component"))
        coords = {"row": np.flatnonzero(self._mapped.recipe.matrix.informative)}
        groups = {"posterior": by_chain(solution.draws or estimate, solution.chains or 1, coords)}
        if solution.chains:
            statistics = {name: Named(values) for name, values in solution.statistics.items()}
            groups["sample_stats"] = by_chain(statistics, solution.chains, {})
        return xr.DataTree.from_dict(groups)

    def _arguments(self) -> tuple[Any, ...]:
        return (self._fit,)

    def _overview(self, ax: "Axes") -> object:
        return self.plot(ax=ax)

    def _summary(self) -> tuple[str, list[Row]]:
        fit, (count, ndim) = self._fit, self.latent.shape
        if isinstance(fit, ScalingFit):
            rows = [("method", "classical scaling" if fit.proximities.distances else "kernel PCA")]
        else:
            values, chosen = fit.recipe.matrix.values, ", chosen automatically"
            rows = [
                ("data", f"{values.shape[1]:,} columns, {np.isnan(values).mean():.0%} missing"),
                ("model", describe(fit.recipe.model)),
                ("method", fit.method + chosen * (fit.recipe.method == "auto")),
                ("start", fit.start),
                ("parameters", ", ".join(f"{k} {v:.3g}" for k, v in self.parameters.items())),
            ]
            if self.objective is not None:
                rows.append(("objective", f"{self.objective:.1f}"))
        return (
            f"Embedding of {count:,} rows in {ndim} dimensions",
            [*rows, *verdict(fit.diagnosis)],
        )

    @property
    def _mapped(self) -> EmbeddingFit:
        if isinstance(self._fit, ScalingFit):
            raise ValueError(
                "Similarities and distances define no likelihood, and no map back to data. "
                'Embed the measurements themselves, with input="data".'
            )
        return self._fit

    @cached_property
    def _placer(self) -> Placer:
        solution = self._mapped.solution
        return Placer(solution.mapping, self._mapped.problem.noise, solution.state.latent)

    def _integrate(self, rows: Array) -> tuple[Array, Array]:
        with one_thread():
            return self._placer.integrate(*self._mapped.problem.standardise(rows))

    def _moments(self, latent: ArrayLike) -> list[Array]:
        problem, points = self._mapped.problem, as_floats(latent, "latent")
        if points.shape[-1:] != (problem.ndim,) or np.isinf(points).any():
            raise ValueError(
                f"Points must be finite, with shape (..., {problem.ndim}); got {points.shape}."
            )
        moments = problem.noise.moments(
            *self._mapped.solution.mapping.predict(points.reshape(-1, problem.ndim))
        )
        return [part.reshape(*points.shape[:-1], len(problem.centre)) for part in moments]

    def _for_all_rows(self, informative: Array, otherwise: float) -> Array:
        present = self._mapped.recipe.matrix.informative
        whole = np.full((len(present), informative.shape[1]), otherwise)
        whole[present] = informative
        return whole
