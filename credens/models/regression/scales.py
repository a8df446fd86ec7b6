"""The rival scales on which a response might be modelled."""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri

from credens.data.arrays import Array, weighted_quantile
from credens.distributions.regression.errors import bell
from credens.distributions.regression.scale import ResponseScale, Stretch

POWERS = (1.0, 0.75, 0.5, 0.25, 0.0)
# How far from a bound its wall is felt, in standard deviations.
SOFTNESS = (0.1, 0.5, 3.0)
# Log prior odds against the scale that changes least: for a power, and for a stretch.
BENT, STRETCHED = -1.5, -6.0
# A stretch is made from a kernel estimate whose bandwidth is this share of the standard deviation.
BANDWIDTH, KNOTS = 0.2, 200


def rival_scales(
    y: Array, weights: Array, plain: ResponseScale, step: float, choose: bool
) -> tuple[list[ResponseScale], Array]:
    """Each gives `y` mean 0 and variance 1. With them come their log prior odds."""
    positive = y[y > 0]
    powers = POWERS if choose and y.min() >= 0 else POWERS[:1]
    unit = float(max(step, np.quantile(positive, 0.02)) / 2) if len(positive) else 1.0
    walled = np.isfinite([plain.lower, plain.upper]).any()
    scales, odds = [], []
    for power, softness in product(powers, SOFTNESS if walled and choose else SOFTNESS[:1]):
        powered = ResponseScale(power=power, unit=unit).forward(y)
        softness *= _moments(powered, weights)[1]
        scales.append(replace(plain, power=power, unit=unit, softness=softness))
        odds.append(BENT * (power != 1))
    if choose and not step and (stretch := _closing_gaps(scales[0].forward(y), weights)):
        scales.append(replace(scales[0], stretch=stretch))
        odds.append(STRETCHED)
    moments = [_moments(scale.forward(y), weights) for scale in scales]
    pairs = zip(scales, moments, strict=True)
    return [replace(s, centre=mean, spread=sd) for s, (mean, sd) in pairs], np.array(odds)


def tamed(y: Array, weights: Array) -> Array:
    """Wild values brought in to where they cannot sway a fit that assumes normal errors."""
    low, high = weighted_quantile(y, weights, [0.05, 0.95])
    return y.clip(low - 4 * (high - low), high + 4 * (high - low)) if low < high else y


def _moments(x: Array, weights: Array) -> tuple[float, float]:
    mean = np.average(x, weights=weights)
    return float(mean), float(np.sqrt(np.average((x - mean) ** 2, weights=weights))) or 1.0


def _closing_gaps(x: Array, weights: Array) -> Stretch | None:
    """The map to normal scores, if the values fall into clusters. It lets one error span a gap."""
    width = BANDWIDTH * _moments(x, weights)[1]
    knots = np.linspace(x.min(), x.max(), KNOTS)
    centres = weighted_quantile(x, weights, (np.arange(KNOTS) + 0.5) / KNOTS)
    scores = (knots[:, None] - centres) / width
    pdf, cdf = bell(scores).mean(axis=1), ndtr(scores).mean(axis=1).clip(1e-3, 1 - 1e-3)
    rims = np.minimum(np.maximum.accumulate(pdf), np.maximum.accumulate(pdf[::-1])[::-1])
    if not ((pdf < rims / 2) & (np.abs(cdf - 0.5) < 0.4)).any():
        return None
    slopes = pdf / bell(ndtri(cdf))
    return Stretch(knots, np.maximum(slopes / slopes.max(), 0.03))
