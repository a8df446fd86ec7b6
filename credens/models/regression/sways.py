"""Chooses the columns with which the shape of the errors may change."""

from collections.abc import Iterator

import numpy as np

from credens.data.arrays import Array
from credens.distributions.regression.fields import Sway
from credens.distributions.regression.inputs import Inputs
from credens.models.regression.sites import Sites

MOST_SWAYS = 3
# The commonest levels may have shapes of their own, and so may more that have this many rows.
LEVELS, MOST_LEVELS, PLENTY = 40, 150, 300
# Up to this many features, the best column is let in without evidence, so that bands allow for it.
CHEAP = 12
VARIANCES = np.logspace(-2, 1, 7)


def choose_sways(inputs: Inputs, places: Array, sites: Sites) -> tuple[Sway, ...]:
    """By each column's Bayes factor, taking the log likelihood as quadratic about one shape."""
    rows, total = sites.rows, sites.expected().sum(axis=0)
    # Only what the location and the scale cannot mimic counts.
    lean = np.linalg.lstsq(total[:2, :2], total[:2, 2:])[0]
    scores = rows.summed @ (sites.terms.scores[:, 2:] - sites.terms.scores[:, :2] @ lean)
    by_wave, waves = np.linalg.eigh((total[2:, 2:] - total[2:, :2] @ lean) / rows.totals.sum())
    ranked = []
    for sway in _candidates(inputs, places, rows.totals):
        features = sway.features(places[:, sway.input.column])
        features = features - rows.totals @ features / rows.totals.sum()
        by_feature, axes = np.linalg.eigh((features.T * rows.totals) @ features)
        pulls = ((features @ axes).T @ scores @ waves).ravel()
        gains = 1 + np.outer(VARIANCES, np.outer(by_feature, by_wave).clip(0))
        evidence = (VARIANCES[:, None] * pulls**2 / gains - np.log(gains)).sum(axis=1).max() / 2
        ranked.append((evidence, features.shape[1], sway))
    ranked.sort(key=lambda own: -own[0])
    needed = 2 + np.log(max(len(ranked), 1))
    chosen = [sway for evidence, _, sway in ranked[:MOST_SWAYS] if evidence > needed]
    return tuple(chosen or [sway for _, size, sway in ranked[:1] if size <= CHEAP])


def _candidates(inputs: Inputs, places: Array, totals: Array) -> Iterator[Sway]:
    curved = {own.column for own in inputs.each if own.role == "curve"}
    for own in inputs.each:
        if own.role in ("levels", "gaps"):
            codes, which = np.unique(own.codes(places[:, own.column]), return_inverse=True)
            sizes = np.bincount(which, totals)
            count = np.clip(np.count_nonzero(sizes >= PLENTY), LEVELS, MOST_LEVELS)
            commonest = np.argsort(-sizes, kind="stable")[:count]
            known = codes[np.isfinite(codes)].max() + 1 if own.role == "levels" else np.inf
            yield Sway(own, codes[np.sort(commonest)].astype(float), float(known))
        elif not own.coded and (own.role not in ("line", "log") or own.column not in curved):
            yield Sway(own, np.empty(0))
