"""From the user's data and options to checked `Observations`."""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from credens.data import checking
from credens.data.arrays import Array, require_choice
from credens.data.chains import is_chains, pooled_chains, revisit_warnings, stuck_warnings
from credens.data.columns import Column, read_columns
from credens.data.intervals import Intervals
from credens.data.observations import Observations, Variable
from credens.data.options import describe_variables, each, read_resolution
from credens.data.reduction import KEPT_ROWS, reduced
from credens.data.rounding import find_step, rounding_margins, spike_warnings
from credens.data.sources import Source, source_of
from credens.data.survey import Survey


def observe(
    data: Any,
    *,
    given: Any = None,
    bounds: Any = None,
    periodic: Any = False,
    counts: Any = None,
    weights: Any = None,
    resolution: Any = "auto",
    missing: str = "raise",
) -> Observations:
    """Observations of `data`, after any covariates. Raises if they can have no density."""
    require_choice("missing", missing, ("raise", "drop"))
    if is_chains(data):
        if any(option is not None for option in (given, counts, weights)):
            raise ValueError("Chains take no covariates, counts or weights. Stack chain and draw.")
        columns, share = pooled_chains(data)
        # A chain repeats a value when it stays put, which is neither rounding nor a spike.
        step = None if resolution == "auto" else resolution
        rows = observe(columns, bounds=bounds, periodic=periodic, resolution=step, missing=missing)
        spikes = tuple(chain(*map(revisit_warnings, rows.variables, columns.values())))
        for name, draws in columns.items():
            spikes += tuple(stuck_warnings(name, draws.reshape(data.sizes["chain"], -1)))
        return replace(rows, weights=rows.weights * share, weighted_rows=rows.size, warnings=spikes)
    if counts is not None and weights is not None:
        raise ValueError("Pass counts or weights, not both. To combine them, repeat the rows.")
    weighting = "counts" if counts is not None else "weights" if weights is not None else None
    source, n_given = _gather(data, given, weighting, weights if counts is None else counts)
    ndim = len(source.names) - bool(weighting)
    names, kinds = source.names[:ndim], source.kinds[:ndim]
    if isinstance(data, Intervals):
        kinds = (*kinds[:-1], data._kind)
    variables = (
        *(Variable(names[j], kind=kinds[j]) for j in range(n_given)),
        *describe_variables(names[n_given:], kinds[n_given:], bounds, periodic),
    )
    survey = _survey(source, variables, isinstance(data, Intervals))
    checking.check_survey(survey, variables, weighting, missing)
    kept = survey.sample
    observations = Observations(
        kept[:ndim].T.copy(),
        kept[-1].copy() if weighting else np.ones(kept.shape[1]),
        variables,
        n_given,
        survey.dropped,
    )
    if isinstance(data, Intervals):
        observations = _censored(observations, data)
    observations = _with_repeats_read(observations, resolution, weighting == "counts")
    if survey.rows > survey.capacity:
        observations = reduced(source, survey, observations)
    if weighting == "weights":
        # Kish's effective size, so that bands are as wide as the weights make the estimate noisy.
        factor = survey.weight_sum / survey.weight_norm
        scaled = observations.weights / survey.weight_norm * factor
        observations = replace(observations, weights=scaled, weighted_rows=survey.rows)
    checking.check_spread(observations)
    return _with_rounding(observations)


def _gather(data: Any, given: Any, weighting: str | None, weights: Any) -> tuple[Source, int]:
    if isinstance(data, Intervals):
        responses = [data._rows()]
    else:
        responses = read_columns(data, "x" if given is None else "y")
    if not responses:
        raise ValueError("The data have no columns. Pass an array of shape (n,) or (n, d).")
    covariates = [] if given is None else _read_covariates(given, responses)
    extra = (
        [replace(c, name=weighting) for c in read_columns(weights, weighting)] if weighting else []
    )
    if len(extra) > 1 or any(column.kind != "number" for column in extra):
        raise ValueError(f"{weighting} must have shape (n,), with a number for each row.")
    return source_of(covariates + responses + extra), len(covariates)


def _read_covariates(given: Any, responses: list[Column]) -> list[Column]:
    covariates = read_columns(given, "x")
    if len(responses) != 1:
        raise ValueError(f"The response must be one column, not {len(responses)}. Fit each alone.")
    if len(covariates) not in (1, 2):
        raise ValueError(
            f"`given` must hold one or two covariates, as shape (n,) or (n, 2); got "
            f"{len(covariates)}. Choose two, or combine them into an index."
        )
    return [
        replace(c, name=f"given_{c.name}") if c.name == responses[0].name else c for c in covariates
    ]


def _survey(source: Source, variables: tuple[Variable, ...], censored: bool) -> Survey:
    ndim = len(variables)
    bounds = np.array([(variable.lower, variable.upper) for variable in variables])
    capacity: float = KEPT_ROWS.get(ndim, np.inf if source.in_memory else KEPT_ROWS[4])
    if censored:
        # The column holds row numbers for now.
        bounds[-1], capacity = (-np.inf, np.inf), np.inf
    survey = source.fold(partial(Survey.of, bounds=bounds, capacity=capacity), Survey.merged)
    if survey.rows > capacity and ndim not in KEPT_ROWS:
        raise ValueError(
            f"{survey.rows:,} rows of {ndim} columns cannot be reduced to counts, which works up "
            f"to {max(KEPT_ROWS)} columns. Fit fewer, or a sample of at most {capacity:,} rows."
        )
    return survey


def _censored(observations: Observations, intervals: Intervals) -> Observations:
    """Put the intervals in place of their row numbers."""
    variable, values = observations.variables[-1], observations.values.copy()
    ends = intervals._ends()[:, values[:, -1].astype(np.intp)]
    checking.check_intervals(ends, variable)
    lower, upper = ends = ends.clip(variable.lower, variable.upper)
    closed = np.where(np.isinf(ends), ends[::-1], ends)
    values[:, -1] = closed.mean(axis=0)
    boxes = np.stack([values, values])
    boxes[..., -1] = ends
    if (lower == upper).all():
        return replace(observations, values=values)
    return replace(observations, values=values, boxes=boxes, censored=True)


def _with_repeats_read(observations: Observations, resolution: Any, counted: bool) -> Observations:
    """Add each response's rounding step, and warnings of spikes."""
    variables, warnings = list(observations.variables), list[str]()
    responses = range(observations.n_given, observations.ndim)
    for a, setting in zip(responses, each(resolution, len(responses), "resolution"), strict=True):
        exact = np.equal(*observations.extents[..., a])
        distinct, which = np.unique(observations.values[exact, a], return_inverse=True)
        repeats = np.bincount(which, observations.weights[exact] if counted else None)
        automatic = isinstance(setting, str) and setting == "auto"
        step = find_step(distinct, repeats) if automatic else read_resolution(setting, variables[a])
        if automatic and observations.censored and len(distinct) < 5:
            step = None  # the few exact values among intervals say too little
        variables[a] = replace(variables[a], resolution=step)
        warnings += spike_warnings(variables[a], distinct, repeats)
    return replace(observations, variables=tuple(variables), warnings=tuple(warnings))


def _with_rounding(observations: Observations) -> Observations:
    """A rounded value stands for all that round to it."""
    variables = observations.variables
    steps: Array = np.array([variable.resolution or 0.0 for variable in variables])
    if not steps.any():
        return observations
    lower, upper = observations.extents
    margins = np.stack(list(map(rounding_margins, observations.values.T, steps)), axis=-1)
    below, above = margins * (lower == upper if observations.censored else 1)
    # On a circle a box may cross the seam.
    bounds = np.array([(-np.inf, np.inf) if v.periodic else (v.lower, v.upper) for v in variables])
    return replace(observations, boxes=np.stack([lower - below, upper + above]).clip(*bounds.T))
