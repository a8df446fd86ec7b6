"""The scikit-learn estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from sklearn.utils.validation import validate_data

import credens as cr
from credens import estimators
from credens.estimators import ConditionalRegressor, DensityEstimator, EmbeddingTransformer
from tests.support.helpers import FAITHFUL

pytestmark = pytest.mark.filterwarnings("ignore::credens.FitWarning")

QUICK = {"method": cr.Laplace(draws=200)}
REFUSAL = "`given` must hold one or two covariates"
# The checks that fit more covariates than ConditionalRegressor takes.
TOO_WIDE = {
    "check_array_api_input",
    "check_dict_unchanged",
    "check_dont_overwrite_parameters",
    "check_dtype_object",
    "check_estimators_dtypes",
    "check_estimators_nan_inf",
    "check_estimators_pickle",
    "check_f_contiguous_array_estimator",
    "check_fit2d_predict1d",
    "check_fit_score_takes_y",
    "check_methods_sample_order_invariance",
    "check_methods_subset_invariance",
    "check_n_features_in_after_fitting",
    "check_pipeline_consistency",
    "check_positive_only_tag_during_fit",
    "check_regressor_data_not_an_array",
    "check_regressors_int",
    "check_regressors_train",
    "check_supervised_y_2d",
}


@pytest.mark.slow
@parametrize_with_checks([DensityEstimator(**QUICK), EmbeddingTransformer(), estimators.Imputer()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@parametrize_with_checks([ConditionalRegressor(grid=cr.Grid(12), **QUICK)])
def test_scikit_learns_checks_of_the_regressor(estimator, check, monkeypatch):
    if check.func.__name__ in TOO_WIDE:
        with pytest.raises((ValueError, AssertionError)) as caught:
            check(estimator)
        # Some checks raise an error of their own from the estimator's.
        refusal = caught.value.__cause__ or caught.value
        assert type(refusal) is ValueError
        assert str(refusal).startswith(REFUSAL)
        # With only the last columns hidden from the fit, the rest of the check must pass.
        monkeypatch.setattr(estimators, "validate_data", first_two_columns)
    check(estimator)


def first_two_columns(*arguments, **options):
    """scikit-learn's validation of every column, after which two are passed on."""
    valid = validate_data(*arguments, **options)
    return (valid[0][:, :2], valid[1]) if isinstance(valid, tuple) else valid[:, :2]


def test_a_search_over_a_pipeline():
    pipeline = make_pipeline(StandardScaler(), ConditionalRegressor(**QUICK))
    search = GridSearchCV(pipeline, {"conditionalregressor__quantile": [0.05, 0.5]}, cv=2)
    search.fit(FAITHFUL[["eruptions"]], FAITHFUL["waiting"])
    assert search.best_params_ == {"conditionalregressor__quantile": 0.5}


def test_a_density_of_an_embedding():
    rows = np.random.default_rng(0).normal(size=(40, 3))
    pipeline = make_pipeline(EmbeddingTransformer(), DensityEstimator(cr.Gaussian())).fit(rows)
    latent = pipeline[0].transform(rows)
    normal = stats.multivariate_normal(latent.mean(axis=0), np.cov(latent.T, ddof=0))
    # The predictive is a Student's t with 43 degrees of freedom, and so nearly this normal.
    assert pipeline.score(rows) == pytest.approx(normal.logpdf(latent).sum(), abs=1)
    assert pipeline[-1].sample(3, 0).shape == (3, 2)


def test_redundant_columns_are_left_out_and_filled_in_again():
    x, z = np.random.default_rng(0).normal(size=(2, 50))
    rows = np.column_stack([x, 1 + 2 * x, np.full(50, 0.1), z])
    with pytest.warns(cr.FitWarning, match=r"columns at \[1, 2\]"):
        fitted = DensityEstimator(cr.Gaussian()).fit(rows)
    free = rows[:, [0, 3]]
    assert_allclose(fitted.score_samples(rows), cr.density(free, model=cr.Gaussian()).logpdf(free))
    new = fitted.sample(5, 0)
    assert_allclose(new[:, 1:3], np.column_stack([1 + 2 * new[:, 0], np.full(5, 0.1)]))


def test_every_quantile_of_an_exact_line_is_the_line():
    rows = np.random.default_rng(0).normal(size=(30, 2))
    with pytest.warns(cr.FitWarning, match="linear"):
        fitted = ConditionalRegressor(quantile=0.9).fit(rows, 3 - rows @ [1, 2])
    assert_allclose(fitted.predict([[1, 2]]), [-2])
