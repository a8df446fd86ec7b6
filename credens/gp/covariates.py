"""Decides which effects each covariate may have."""

from collections.abc import Iterator

import numpy as np

from credens.core import Array
from credens.data.variable import Variable
from credens.gp.encoding import Effect, Encoder, Encoding

# Dates may follow the day, the week and the year.
CALENDAR = (1.0, 7.0, 365.2425)
# How much longer its upper tail must be than its lower, for an amount to have a logarithm too.
SKEWED = 1.5


def encoder_for(variables: tuple[Variable, ...], given: Array) -> Encoder:
    pairs = enumerate(zip(variables, given.T, strict=True))
    return Encoder(tuple(e for k, (variable, x) in pairs for e in _encodings(k, variable, x)))


def _encodings(column: int, variable: Variable, x: Array) -> Iterator[Encoding]:
    if variable.levels:
        yield Encoding(column, Effect.CATEGORICAL)
        return
    known = x[~np.isnan(x)]
    if 0 < len(known) < len(x):
        yield Encoding(column, Effect.MISSINGNESS)
    if len(values := np.unique(known)) < 2:
        return
    span = np.ptp(values)
    if variable.period:
        yield Encoding(column, Effect.PERIODIC, values[0], variable.period)
    elif variable.kind == "date":
        for period in CALENDAR:
            # A period needs two samples in each cycle (Nyquist), and a cycle and a half of data.
            if 2 * np.diff(values).min() < period < span / 1.5:
                yield Encoding(column, Effect.PERIODIC, 0.0, period)
    # Within one period, a trend cannot be told from the cycle.
    if not variable.period or span > variable.period:
        low, centre, high = np.quantile(known, [0.05, 0.5, 0.95])
        winsorised = known.clip(2 * low - high, 2 * high - low) if low < high else known
        sd = float(((winsorised - centre) / span).std() * span)
        yield (linear := Encoding(column, Effect.LINEAR, float(centre), sd))
        if len(values) > 2:
            ends = linear.coordinates(values[[0, -1]])[:, 0]
            yield Encoding(column, Effect.SMOOTH, linear.centre, sd, (ends[0], ends[1]))
        if len(values) > 2 and values[0] > 0 and high - centre > SKEWED * (centre - low):
            # A power law is a line in logarithms. Without this it is extrapolated exponentially.
            logs, extremes = np.log(known), (values[0], values[-1])
            yield Encoding(column, Effect.LOG_LINEAR, logs.mean(), logs.std(), extremes)
    # Rows that share a value may be a cluster, as with a year or a numbered school.
    if 4 < len(values) <= len(known) / 2:
        yield Encoding(column, Effect.RANDOM_INTERCEPT)
