"""Chooses the covariates with which the shape of the errors may change, by score tests."""

from collections.abc import Iterator

import numpy as np

from credens.core import Array
from credens.distributions.regression.shape import ShapeCovariate
from credens.gp.encoding import Effect, Encoder
from credens.models.regression.cavities import Cavities

MAX_COVARIATES = 3
# The commonest levels may have shapes of their own, and so may more that have this many rows.
LEVELS, MAX_LEVELS, PLENTY = 40, 150, 300
# Up to this many features, the best covariate is let in without evidence, so bands allow for it.
CHEAP = 12
# Prior variances of the change, at the best of which each Bayes factor is taken.
VARIANCES = np.logspace(-2, 1, 7)


def choose_shape_covariates(
    encoder: Encoder, inputs: Array, cavities: Cavities
) -> tuple[ShapeCovariate, ...]:
    """By each one's Bayes factor, taking the log likelihood as quadratic about the common shape."""
    rows, (regression, information) = cavities.rows, cavities.shape_regression()
    # These efficient scores hold only what the location and the scale cannot mimic.
    scores = cavities.terms.scores
    scores = rows.summed @ (scores[:, 2:] - scores[:, :2] @ regression)
    # The information is taken as a Kronecker product, which its factors' eigenvectors diagonalise.
    by_shape, shape_axes = np.linalg.eigh(information / rows.totals.sum())
    ranked = []
    for covariate in _candidates(encoder, inputs, rows.totals):
        features = covariate.features(inputs[:, covariate.encoding.column])
        features = features - rows.totals @ features / rows.totals.sum()
        by_feature, axes = np.linalg.eigh((features.T * rows.totals) @ features)
        rotated = ((features @ axes).T @ scores @ shape_axes).ravel()
        ratios = 1 + np.outer(VARIANCES, np.outer(by_feature, by_shape).clip(0))
        log_factors = (VARIANCES[:, None] * rotated**2 / ratios - np.log(ratios)).sum(axis=1) / 2
        ranked.append((log_factors.max(), features.shape[1], covariate))
    ranked.sort(key=lambda entry: -entry[0])
    # The threshold grows with the number of candidates, as Bonferroni's does.
    needed = 2 + np.log(max(len(ranked), 1))
    chosen = [c for log_factor, _, c in ranked[:MAX_COVARIATES] if log_factor > needed]
    return tuple(chosen or [covariate for _, size, covariate in ranked[:1] if size <= CHEAP])


def _candidates(encoder: Encoder, inputs: Array, totals: Array) -> Iterator[ShapeCovariate]:
    smooth = {e.column for e in encoder.encodings if e.effect == Effect.SMOOTH}
    for encoding in encoder.encodings:
        effect, column = encoding.effect, encoding.column
        if effect in (Effect.CATEGORICAL, Effect.MISSINGNESS):
            codes, which = np.unique(encoding.codes(inputs[:, column]), return_inverse=True)
            sizes = np.bincount(which, totals)
            count = np.clip(np.count_nonzero(sizes >= PLENTY), LEVELS, MAX_LEVELS)
            commonest = np.argsort(-sizes, kind="stable")[:count]
            unseen = codes[np.isfinite(codes)].max() + 1 if effect == Effect.CATEGORICAL else np.inf
            yield ShapeCovariate(encoding, codes[np.sort(commonest)].astype(float), float(unseen))
        elif effect in (Effect.SMOOTH, Effect.PERIODIC) or not (encoding.coded or column in smooth):
            yield ShapeCovariate(encoding, np.empty(0))
