"""From the user's data and options to checked `Observations`."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from credens.data import checking
from credens.data.arrays import Array, require_choice
from credens.data.chains import arrivals, is_chains, pooled_chains, stuck_warnings
from credens.data.columns import read_columns, zone_of
from credens.data.covariates import Covariates, label_warnings
from credens.data.heaps import find_atoms
from credens.data.intervals import Intervals, bracketed
from credens.data.observations import Observations, Variable
from credens.data.options import describe_variables
from credens.data.recording import Wishes, still_discrete, with_repeats_read
from credens.data.reduction import KEPT_ROWS, reduced
from credens.data.rounding import spike_warnings, with_rounding
from credens.data.sources import Source, source_of
from credens.data.stream import SourceStream, binned_by_group
from credens.data.survey import Survey
from credens.data.truncation import as_intervals, bounded_by, check_windows, read_windows

# Rows of groups that are kept as they are, and numbers in the sample of a table on Dask.
GROUPED_ROWS, SAMPLED_NUMBERS = 2**15, 2**21


def observe(
    data: Any,
    *,
    given: Covariates | None = None,
    bounds: Any = None,
    periodic: Any = False,
    counts: Any = None,
    weights: Any = None,
    resolution: Any = "auto",
    missing: str = "raise",
    truncated: Any = None,
    wishes: Wishes = Wishes(),  # noqa: B008 (it is frozen)
) -> Observations:
    """Observations of `data`, after any covariates. Raises if they can have no density."""
    as_table = given is not None and given.as_table
    can_keep = given is not None and as_table and not given.as_groups
    require_choice("missing", missing, ("raise", "drop", "keep")[: 2 + can_keep])
    if is_chains(data):
        if any(option is not None for option in (given, counts, weights, truncated)):
            raise ValueError(
                "Chains take no covariates, counts, weights or truncation. Stack chain and draw."
            )
        return _of_chains(
            data, resolution, wishes, bounds=bounds, periodic=periodic, missing=missing
        )
    if counts is not None and weights is not None:
        raise ValueError("Pass counts or weights, not both. To combine them, repeat the rows.")
    weighting = "counts" if counts is not None else "weights" if weights is not None else None
    data = bracketed(data, wishes.discrete is True)
    source, variables, n_given = _gather(
        data, given, weighting, weights if counts is None else counts
    )
    ndim, notes, windows = len(variables), tuple[str, ...](), None
    variables = (*variables[:n_given], *describe_variables(variables[n_given:], bounds, periodic))
    if ndim > 1 and not as_table and (wishes.insistent or truncated is not None):
        cure = "Use the default model." if n_given else "Fit each column alone."
        raise ValueError(f"atoms, discrete and truncated describe one column. {cure}")
    if truncated is not None:
        windows = read_windows(truncated, variables[-1].kind)
        variable, notes = bounded_by(variables[-1], windows)
        variables = (*variables[:-1], variable)
        if windows.ndim == 1:
            windows = None  # one window for all rows is a pair of bounds
        else:
            data = as_intervals(data)
            source = _gather(data, given, weighting, weights if counts is None else counts)[0]
    gapped = n_given * (missing == "keep")
    survey = _survey(source, variables, _capacity(source, ndim, given), data, gapped)
    if truncated is not None and survey.outside.any() and notes:
        raise ValueError(
            f"{survey.outside[-1]} values of {variables[-1].name} lie outside `truncated` or the "
            "bounds, so they could not have been seen. Widen the limits, or remove those values."
        )
    checking.check_survey(survey, variables, weighting, missing, can_keep)
    kept = survey.sample
    observations = Observations(
        kept[:ndim].T.copy(),
        kept[-1].copy() if weighting else np.ones(kept.shape[1]),
        variables,
        n_given,
        survey.dropped,
        notes=notes,
        keeps_gaps=bool(gapped),
    )
    if isinstance(data, Intervals):
        observations = _censored(observations, data, windows)
    observations = _off_the_seam(observations)
    observations = with_repeats_read(
        _clipped(observations), resolution, weighting == "counts", wishes, as_table
    )
    sampled = survey.rows > survey.capacity
    if sampled and not can_keep:
        rows = (
            binned_by_group(source, observations)
            if as_table
            else reduced(source, survey, observations)
        )
        observations, sampled = still_discrete(_clipped(rows), wishes), False
    unit = 1.0
    if weighting == "weights":
        # Kish's effective size, so that bands are as wide as the weights make the estimate noisy.
        factor = survey.weight_sum / survey.weight_norm
        scaled, unit = (
            observations.weights / survey.weight_norm * factor,
            factor / survey.weight_norm,
        )
        observations = replace(observations, weights=scaled, weighted_rows=survey.rows)
    (checking.check_table if as_table else checking.check_spread)(observations)
    doubts = (*observations.warnings, *label_warnings(variables[:n_given] * can_keep))
    observations = replace(observations, warnings=doubts)
    if sampled:
        stream = SourceStream(source, observations.take(np.arange(0)), unit)
        size = survey.rows if weighting != "counts" else round(survey.weight_sum)
        observations = replace(observations, sampled_from=size, stream=stream)
    return with_rounding(observations)


def _of_chains(data: Any, resolution: Any, wishes: Wishes, **options: Any) -> Observations:
    """A chain repeats a value when it stays put, which is neither rounding nor an atom."""
    columns, share = pooled_chains(data)
    step = None if resolution == "auto" else resolution
    if len(columns) == 1 and isinstance(wishes.atoms, str | bool) and wishes.atoms:
        values, repeats = np.unique(arrivals(*columns.values()), return_counts=True)
        wishes = replace(wishes, atoms=values[find_atoms(values, repeats, None)[0]])
    rows = observe(columns, resolution=step, wishes=wishes, **options)
    doubts = list[str]()
    for variable, draws in zip(rows.variables, columns.values(), strict=True):
        doubts += spike_warnings(variable, *np.unique(arrivals(draws), return_counts=True))
        doubts += stuck_warnings(variable.name, draws.reshape(data.sizes["chain"], -1))
    return replace(
        rows, weights=rows.weights * share, weighted_rows=rows.size, warnings=tuple(doubts)
    )


def _off_the_seam(observations: Observations) -> Observations:
    """The two ends of a period are one value."""
    if observations.censored:
        return observations
    lower, upper = np.array(
        [(v.lower, v.upper if v.periodic else np.nan) for v in observations.variables]
    ).T
    return replace(
        observations, values=np.where(observations.values == upper, lower, observations.values)
    )


def _clipped(observations: Observations) -> Observations:
    """Puts on its bound a value that single precision rounded to just beyond it."""
    bounds = np.array([(v.lower, v.upper) for v in observations.variables]).T
    boxes = None if observations.boxes is None else observations.boxes.clip(*bounds)
    return replace(observations, values=observations.values.clip(*bounds), boxes=boxes)


def _gather(
    data: Any, given: Covariates | None, weighting: str | None, weights: Any
) -> tuple[Source, tuple[Variable, ...], int]:
    if isinstance(data, Intervals):
        responses = [data._rows()]
    else:
        responses = read_columns(data, "y" if given and not given.as_groups else "x")
    if not responses:
        raise ValueError("The data have no columns. Pass an array of shape (n,) or (n, d).")
    if given and len(responses) != 1:
        raise ValueError(f"The response must be one column, not {len(responses)}. Fit each alone.")
    covariates = given.columns(responses[0].name) if given else []
    extra = (
        [replace(c, name=weighting) for c in read_columns(weights, weighting)] if weighting else []
    )
    if len(extra) > 1 or any(column.kind != "number" for column in extra):
        raise ValueError(f"{weighting} must have shape (n,), with a number for each row.")
    variables = given.variables(covariates) if given else []
    variables += [Variable(c.name, kind=c.kind, zone=c.zone) for c in responses]
    if isinstance(data, Intervals):
        variables[-1] = replace(variables[-1], kind=data._kind, zone=zone_of(data.lower))
    return source_of(covariates + responses + extra), tuple(variables), len(covariates)


def _capacity(source: Source, ndim: int, given: Covariates | None) -> float:
    """How many rows are kept as they are."""
    if given and given.as_groups:
        return GROUPED_ROWS
    if given and given.as_table:
        return np.inf if source.in_memory else min(KEPT_ROWS[1], SAMPLED_NUMBERS // ndim)
    return KEPT_ROWS.get(ndim, np.inf if source.in_memory else KEPT_ROWS[4])


def _survey(
    source: Source, variables: tuple[Variable, ...], capacity: float, data: Any, gapped: int
) -> Survey:
    ndim = len(variables)
    bounds = np.array([(variable.lower, variable.upper) for variable in variables])
    # A value on a bound may have been rounded to single precision, and so lie just beyond it.
    with np.errstate(over="ignore"):
        single = bounds.astype(np.float32)
    for a in np.flatnonzero(source.single[:ndim]):
        bounds[a] = min(bounds[a, 0], single[a, 0]), max(bounds[a, 1], single[a, 1])
    if isinstance(data, Intervals):
        # The column holds row numbers for now.
        bounds[-1], capacity = (-np.inf, np.inf), np.inf
    summarise = partial(Survey.of, bounds=bounds, capacity=capacity, gapped=gapped)
    return source.fold(summarise, Survey.merged)


def _censored(
    observations: Observations, intervals: Intervals, windows: Array | None
) -> Observations:
    """Put the intervals, and any windows, in place of their row numbers."""
    variable, values = observations.variables[-1], observations.values.copy()
    ends, numbers = intervals._ends(), values[:, -1].astype(np.intp)
    if windows is not None:
        if windows.shape != ends.shape:
            raise ValueError(
                f"truncated has {windows.shape[1]} rows but the data have {ends.shape[1]}. "
                "Pass one limit for every observation."
            )
        windows = windows[:, numbers]
        check_windows(ends[:, numbers], windows, variable.name)
        ends[:, numbers] = ends[:, numbers].clip(*windows)
    checking.check_intervals(ends := ends[:, numbers], variable)
    lower, upper = ends = ends.clip(variable.lower, variable.upper)
    closed = np.where(np.isinf(ends), ends[::-1], ends)
    values[:, -1] = closed.mean(axis=0)
    boxes = np.stack([values, values])
    boxes[..., -1] = ends
    exact = replace(observations, values=values, windows=windows)
    return exact if (lower == upper).all() else replace(exact, boxes=boxes, censored=True)
