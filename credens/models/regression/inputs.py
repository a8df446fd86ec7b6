"""Decides the ways in which each covariate may matter."""

from collections.abc import Iterator

import numpy as np

from credens.data.arrays import Array
from credens.data.observations import Variable
from credens.distributions.regression.inputs import Input, Inputs

# Dates may follow the day, the week and the year.
CALENDAR = (1.0, 7.0, 365.2425)
# How much longer its upper tail must be than its lower, for an amount to have a logarithm too.
SKEWED = 1.5


def inputs_for(variables: tuple[Variable, ...], given: Array) -> Inputs:
    pairs = enumerate(zip(variables, given.T, strict=True))
    return Inputs(tuple(own for k, (variable, x) in pairs for own in _of_column(k, variable, x)))


def _of_column(column: int, variable: Variable, x: Array) -> Iterator[Input]:
    if variable.levels:
        yield Input(column, "levels")
        return
    known = x[~np.isnan(x)]
    if 0 < len(known) < len(x):
        yield Input(column, "gaps")
    if len(values := np.unique(known)) < 2:
        return
    span = np.ptp(values)
    if variable.period:
        yield Input(column, "cycle", values[0], variable.period)
    elif variable.kind == "date":
        for period in CALENDAR:
            if 2 * np.diff(values).min() < period < span / 1.5:
                yield Input(column, "cycle", 0.0, period)
    # Within one period, the cycle is all that there is.
    if not variable.period or span > variable.period:
        low, centre, high = np.quantile(known, [0.05, 0.5, 0.95])
        bulk = known.clip(2 * low - high, 2 * high - low) if low < high else known
        line = Input(column, "line", float(centre), float(((bulk - centre) / span).std() * span))
        yield line
        if len(values) > 2:
            ends = line.places(values[[0, -1]])[:, 0]
            yield Input(column, "curve", line.centre, line.spread, (ends[0], ends[1]))
        if len(values) > 2 and values[0] > 0 and high - centre > SKEWED * (centre - low):
            # A power law is a line in logarithms. Without this it is extrapolated exponentially.
            logs = np.log(known)
            yield Input(column, "log", logs.mean(), logs.std(), (values[0], values[-1]))
    if 4 < len(values) <= len(known) / 2:
        yield Input(column, "repeats")
