"""scikit-learn estimators, for pipelines and searches. Each keeps its credens fit in `result_`."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    DensityMixin,
    RegressorMixin,
    TransformerMixin,
)
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from credens import api
from credens.data.arrays import Array
from credens.data.plane import Plane
from credens.diagnostics.diagnosis import FitWarning

__all__ = ["ConditionalRegressor", "DensityEstimator", "EmbeddingTransformer"]


class DensityEstimator(DensityMixin, BaseEstimator):
    """`cr.density`, whose options these are. Its score is the total log density.

    A column that is constant, or linear in those before it, has no density. It is left out of the
    fit and of scores, with a warning, since pipelines often make such columns.

    Examples
    --------
    >>> import credens as cr
    >>> from sklearn.model_selection import GridSearchCV
    >>> search = GridSearchCV(DensityEstimator(), {"model": [cr.KDE(bandwidth=0.5), cr.PSpline()]})
    >>> type(search.fit(cr.datasets.load("faithful")[["waiting"]]).best_params_["model"]).__name__
    'PSpline'
    """

    def __init__(
        self,
        model: Any = None,
        *,
        method: Any = "auto",
        bounds: Any = None,
        grid: Any = None,
        atoms: Any = "auto",
        discrete: Any = "auto",
        random_state: Any = 0,
    ) -> None:
        self.model, self.method, self.bounds, self.grid = model, method, bounds, grid
        self.atoms, self.discrete, self.random_state = atoms, discrete, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit rows of shape (n, d). `y` is ignored."""
        rows = validate_data(self, X, ensure_min_samples=2)
        self.plane_ = _plane_through(rows)
        self.result_ = api.density(rows[:, self.plane_.free], **_options(self))
        return self

    def score_samples(self, X: Any) -> Array:
        """The log density (n,) of each row. At an atom it includes the mass, as `loo` does."""
        rows = _new_rows(self, X)
        return self.result_._recorded_logpdf(rows[:, self.plane_.free]).reshape(len(rows))

    def score(self, X: Any, y: Any = None) -> float:
        """The rows' total log density."""
        return float(self.score_samples(X).sum())

    def sample(self, n_samples: int = 1, random_state: Any = None) -> Array:
        """New rows (n_samples, d)."""
        check_is_fitted(self)
        free = self.result_.rvs(n_samples, _seed(random_state)).reshape(n_samples, -1)
        return self.plane_.completed(free)


class ConditionalRegressor(RegressorMixin, BaseEstimator):
    """`cr.conditional_density`, on one or two covariates. It predicts the given `quantile`.

    A covariate that is constant, or linear in the other, is left out with a warning. If the
    response is exactly linear in them, every quantile is that line, and `result_` is None.

    Examples
    --------
    >>> import credens as cr
    >>> data = cr.datasets.load("faithful")
    >>> X, y = data[["eruptions"]], data["waiting"]
    >>> round(ConditionalRegressor().fit(X, y).score(X, y), 1)
    0.8
    """

    def __init__(
        self,
        model: Any = None,
        *,
        quantile: float = 0.5,
        method: Any = "auto",
        bounds: Any = None,
        grid: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.model, self.method, self.bounds, self.grid = model, method, bounds, grid
        self.quantile, self.random_state = quantile, random_state

    def fit(self, X: Any, y: Any) -> Self:
        """Fit responses (n,) given rows (n, 1) or (n, 2)."""
        X, y = validate_data(self, X, y, y_numeric=True, ensure_min_samples=2)
        self.plane_ = _plane_through(np.column_stack([X, y]))
        self.given_ = [j for j in self.plane_.free if j < X.shape[1]] or [0]
        self.result_ = None
        if X.shape[1] in self.plane_.free:
            self.result_ = api.conditional_density(
                y, X[:, self.given_], **_options(self, "quantile")
            )
        return self

    def predict(self, X: Any) -> Array:
        """The quantile (n,) at each row."""
        rows = _new_rows(self, X)[:, self.given_]
        if self.result_ is None:
            return self.plane_.completed(rows)[:, -1]
        return self.result_.ppf(self.quantile, rows).reshape(len(rows))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # scikit-learn's standard regression has ten covariates, of which this could use two.
        tags.regressor_tags.poor_score = True
        return tags


class EmbeddingTransformer(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """`cr.embed`, whose options these are. NaN means missing.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> EmbeddingTransformer().fit_transform(load_iris().data).shape
    (150, 2)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        model: Any = None,
        method: Any = "auto",
        init: Any = "auto",
        n_inducing: int = 100,
        random_state: Any = 0,
    ) -> None:
        self.n_components, self.model, self.method, self.init = n_components, model, method, init
        self.n_inducing, self.random_state = n_inducing, random_state

    def fit(self, X: Any, y: Any = None) -> Self:
        """Embed rows of shape (n, d). `y` is ignored."""
        rows = validate_data(
            self,
            X,
            ensure_all_finite="allow-nan",
            ensure_min_samples=2,
            ensure_min_features=self.n_components,
        )
        self.result_, self._n_features_out = api.embed(rows, **_options(self)), self.n_components
        return self

    def transform(self, X: Any) -> Array:
        """Each row's latent point (n, n_components)."""
        rows = _new_rows(self, X, ensure_all_finite="allow-nan")
        return self.result_.transform(rows)

    def inverse_transform(self, X: Any) -> Array:
        """The expected row (n, d) at each latent point."""
        check_is_fitted(self)
        return self.result_.inverse_transform(np.asarray(X))

    def score(self, X: Any, y: Any = None) -> float:
        """The rows' mean log density."""
        rows = _new_rows(self, X, ensure_all_finite="allow-nan")
        return float(self.result_.logpdf(rows).mean())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _plane_through(rows: Array) -> Plane:
    plane = Plane.through(rows)
    if plane.determined:
        message = (
            f"The columns at {plane.determined} are constant or linear in those before them, so "
            "they have no density and are left out. Drop them, or check the data."
        )
        warnings.warn(message, FitWarning, stacklevel=3)
    return plane


def _new_rows(estimator: Any, X: Any, **options: Any) -> Array:
    check_is_fitted(estimator)
    return validate_data(estimator, X, reset=False, **options)


def _options(estimator: Any, *others: str) -> dict[str, Any]:
    options = {k: v for k, v in estimator.get_params(deep=False).items() if k not in others}
    options["random_seed"] = _seed(options.pop("random_state"))
    return options


def _seed(random_state: Any) -> Any:
    legacy = isinstance(random_state, np.random.RandomState)
    return int(check_random_state(random_state).randint(2**31)) if legacy else random_state
