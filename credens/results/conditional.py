"""The result of `cr.conditional_density`."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from credens.data.arrays import Array, require_choice
from credens.data.columns import as_floats
from credens.data.observations import Observations, Variable
from credens.data.times import from_floats
from credens.diagnostics.diagnosis import warn
from credens.distributions import bands
from credens.distributions.conditional import Conditional
from credens.fitting.fit import DensityFit
from credens.fitting.view import View
from credens.results.fitted import Fitted
from credens.results.points import Points, read_levels
from credens.results.summary import LEVELS, Row, spell_quantiles, summarise

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAN_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)


class ConditionalDensity(Fitted, saved_as="conditional"):
    """The density of a response given covariates. `cr.conditional_density` makes one.

    Arguments broadcast against each other, as in NumPy. With one covariate, `given` holds its
    values; with two, it has shape (..., 2) or is a data frame. Beyond the covariates' observed
    range, every method raises a `FitWarning`. In the default, `pdf`, `cdf` and `ppf` take the trend
    at its estimate, while draws and bands vary it too.

    Examples
    --------
    >>> import credens as cr
    >>> data = cr.datasets.load("faithful")
    >>> fit = cr.conditional_density(data["waiting"], given=data["eruptions"])
    >>> fit.ppf([[0.1], [0.5], [0.9]], given=[2.0, 4.5]).shape
    (3, 2)
    """

    def __init__(self, fit: DensityFit, axes: tuple[int, ...] | None = None) -> None:
        super().__init__(fit, View(axes, conditional=True))
        conditional = self._view.predictive(fit)
        assert isinstance(conditional, Conditional)
        self._conditional = conditional

    @property
    def name(self) -> str:
        """The response's name."""
        return self._observations.names[-1]

    @property
    def given_names(self) -> tuple[str, ...]:
        """The covariates' names."""
        return self._observations.names[:-1]

    def pdf(self, y: ArrayLike, given: ArrayLike) -> Array:
        """The posterior mean density of `y`, per unit of the response."""
        return np.exp(self._around(y, given).map(self._conditional.mean_logpdf, -np.inf))

    def logpdf(self, y: ArrayLike, given: ArrayLike) -> Array:
        """The log of `pdf`."""
        return self._around(y, given).map(self._conditional.mean_logpdf, -np.inf)

    def cdf(self, y: ArrayLike, given: ArrayLike) -> Array:
        """The probability of a response at or below `y`."""
        points = self._points(y, given)
        return points.map(self._conditional.mean_cdf, points.rows[:, -1] > 0)

    def ppf(self, q: ArrayLike, given: ArrayLike) -> Array:
        """The quantiles at levels `q`: the inverse of `cdf`. They never cross."""
        return self._quantiles(self._points(read_levels(q, "q"), given), self._conditional.mean_ppf)

    def rvs(self, given: ArrayLike, random_state: int | np.random.Generator | None = None) -> Array:
        """One new response for each value of the covariates."""
        shape = Points.read(given, self._observations.variables[:-1]).shape
        levels = np.random.default_rng(random_state).uniform(1e-16, 1, shape)
        return self._quantiles(self._points(levels, given), self._conditional.mean_ppf)

    def pdf_draws(self, y: ArrayLike, given: ArrayLike) -> Array:
        """Equally weighted posterior draws of the density, with shape (draw, ...)."""
        count = self._conditional.n_draws
        return np.exp(
            self._around(y, given).map(
                self._conditional.logpdf, -np.inf, leading=(count,), width=count
            )
        )

    def ppf_draws(self, q: ArrayLike, given: ArrayLike) -> Array:
        """Posterior draws of the quantiles, with shape (draw, ...). In none do they cross.

        Each distinct value of the covariates costs a few milliseconds.
        """
        points = self._points(read_levels(q, "q"), given)
        return self._quantiles(points, self._conditional.ppf, (self._conditional.n_draws,))

    def band(self, y: ArrayLike, given: ArrayLike, prob: float = 0.9) -> tuple[Array, Array]:
        """The lower and upper edges of a pointwise credible band for the density."""
        bands.require_prob(prob)
        lower, upper = self._around(y, given).map(
            lambda rows: bands.pointwise(np.exp(self._conditional.logpdf(rows)), prob),
            0.0,
            leading=(2,),
            width=self._conditional.n_draws,
        )
        return lower, upper

    def ppf_band(self, q: ArrayLike, given: ArrayLike, prob: float = 0.9) -> tuple[Array, Array]:
        """The lower and upper edges of a pointwise credible band for the quantiles."""
        bands.require_prob(prob)
        lower, upper = self._quantiles(
            self._points(read_levels(q, "q"), given),
            lambda levels, rows: bands.pointwise(self._conditional.ppf(levels, rows), prob),
            (2,),
        )
        return lower, upper

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["auto", "fan", "slices", "surface"] = "auto",
        q: Sequence[float] | float | None = None,
        given: ArrayLike | None = None,
    ) -> "Axes":
        """Draw the fit.

        "fan"
            Quantile curves at the levels `q`, with their 90% bands, over the data. This is the
            default with one covariate.
        "slices"
            The density with its 90% band, at each value of the covariates in `given`.
        "surface"
            The quantile at level `q`, by default the median, as a map over two covariates. This is
            the default with two. On three-dimensional axes it draws a surface for each of `q`.
            Places far from any observation are left blank.
        """
        from credens.plots import canvas, conditional

        require_choice("kind", kind, ("auto", "fan", "slices", "surface"))
        rows = self._observations
        suited = {1: "fan", 2: "surface"}.get(rows.n_given, "slices")
        chosen = suited if kind == "auto" else kind
        if chosen not in (suited, "slices"):
            raise ValueError(f'With {rows.n_given} covariates, use kind="{suited}" or "slices".')
        if (q if chosen == "slices" else given) is not None:
            raise ValueError('`given` goes with kind="slices", and `q` with the other kinds.')
        ax = canvas.axes_or_new(ax)
        if chosen == "fan":
            conditional.fan(self, rows, ax, np.sort(np.ravel(FAN_LEVELS if q is None else q)))
        elif chosen == "surface":
            conditional.surface(self, rows, ax, np.ravel(0.5 if q is None else q))
        elif given is None:
            conditional.slices(self, rows, ax, representative_rows(rows))
        else:
            conditional.slices(self, rows, ax, Points.read(given, rows.variables[:-1]).rows)
        return ax

    def _overview(self, ax: "Axes") -> object:
        return self.plot(ax)

    def _summary(self) -> tuple[str, list[Row]]:
        observations, rows = self._observations, []
        *covariates, response = observations.variables
        for given in representative_rows(observations):
            quantiles = self._conditional.mean_ppf(LEVELS, np.tile(given, (3, 1)))
            rows.append(
                (
                    f"at {', '.join(map(Variable.spelt, covariates, given))}",
                    spell_quantiles(quantiles, response),
                )
            )
        title = f"Density of {self.name} given {', '.join(self.given_names)}"
        return title, summarise(self._fit, observations, rows)

    def _points(self, last: Any, given: Any) -> Points:
        """Rows of covariates, each followed by a value of `last`."""
        covariates = Points.read(given, self._observations.variables[:-1])
        self._check_range(covariates.rows)
        covariates = self._where_defined(covariates)
        last = as_floats(last, self.name, self._observations.variables[-1].kind)
        try:
            shape = np.broadcast_shapes(last.shape, covariates.shape)
        except ValueError as error:
            raise ValueError(
                f"Shape {last.shape} does not broadcast against `given`, {covariates.shape}. "
                "For every combination, make the first argument a column, as in q[:, None]."
            ) from error
        columns = [*(x.reshape(covariates.shape) for x in covariates.rows.T), last]
        return Points(np.column_stack([np.broadcast_to(c, shape).ravel() for c in columns]), shape)

    def _around(self, y: Any, given: Any) -> Points:
        return self._points(y, given).wrapped(self._observations.variables)

    def _check_range(self, rows: Array) -> None:
        seen = self._observations.values.T
        for variable, x, known in zip(self._observations.variables, rows.T, seen, strict=False):
            if (np.isinf(x) | (x < variable.lower) | (x > variable.upper)).any():
                raise ValueError(f"Values of {variable.name} must be finite and within its bounds.")
            if outside := int(((x < known.min()) | (x > known.max())).sum()):
                message = (
                    f"{outside} values of {variable.name} lie outside the observed range, "
                    f"{known.min():g} to {known.max():g}. The results there are extrapolated."
                )
                warn(message)

    def _where_defined(self, covariates: Points) -> Points:
        undefined = np.ravel(covariates.map(self._conditional.undefined, 0.0)) == 1
        if undefined.any():
            message = (
                f"The joint density is zero at {undefined.sum()} values of the covariates, so the "
                "results there are NaN. Use a model with wider tails, such as the default."
            )
            warn(message)
        return Points(np.where(undefined[:, None], np.nan, covariates.rows), covariates.shape)

    def _quantiles(
        self, points: Points, invert: Callable[[Array, Array], Array], leading: tuple[int, ...] = ()
    ) -> Array:
        response = self._observations.variables[-1]

        def quantiles(rows: Array) -> Array:
            levels = rows[:, -1]
            inner = (levels > 0) & (levels < 1)
            values = np.empty((*leading, len(rows)))
            values[:] = np.where(levels == 0, response.lower, response.upper)
            values[..., inner] = invert(levels[inner], rows[inner, :-1])
            return values

        width = self._conditional.n_draws if leading else 256
        found = points.map(quantiles, np.nan, leading=leading, width=width)
        return from_floats(found, response.kind)


def representative_rows(observations: Observations) -> Array:
    """Covariates of observations that are low, middling and high in the first of them."""
    given = observations.values[:, :-1]
    wanted = observations.quantile(0, [0.1, 0.5, 0.9])
    return np.unique(given[np.abs(given[:, :1] - wanted).argmin(axis=0)], axis=0)
