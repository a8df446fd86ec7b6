"""Candidate models, combined by stacking (Breiman, 1996) and calibrated on held-out cells."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from credens.core import Array
from credens.inference.weights import systematic_counts
from credens.models.imputer.gibbs import GibbsSampler
from credens.models.imputer.rows import MapDraw, Rows
from credens.models.imputer.scores import Scores, Tobit


class Variant(NamedTuple):
    components: int  # of the squared-exponential kernel. With none, the kernel is linear
    powers: bool  # whether skewed columns are transformed
    heavy: bool  # whether the noise may have heavy tails

    def __str__(self) -> str:
        kernel = f"rbf in {self.components} + linear" if self.components else "linear"
        return kernel + ", powers" * self.powers + ", t noise" * self.heavy


VARIANTS = (
    Variant(0, powers=False, heavy=True),
    Variant(3, powers=False, heavy=True),
    Variant(8, powers=False, heavy=False),
    Variant(3, powers=True, heavy=True),
    Variant(8, powers=True, heavy=True),
    Variant(5, powers=True, heavy=False),
)
HELD_OUT = 0.08
# Sweeps before the held-out cells are predicted, while they are, and once they are put back.
WARM_UP, TRIAL, SETTLING = 30, 20, 10
DRAWS = 160
# A member with less weight than this is left out.
NEGLIGIBLE = 0.06
# The weights are shrunk towards equality, and the widening towards none, as by this many cells.
PRIOR_CELLS = 100


@dataclass(frozen=True, eq=False)
class StackMember:
    variant: Variant
    columns: Sequence[Scores]
    maps: Sequence[MapDraw]

    def impute(self, cells: Array, rng: np.random.Generator) -> Iterator[Array]:
        """For each map, an antithetic pair of draws of the missing values."""
        rows = Rows(cells, self.columns)
        # Only bounded scores need a burn-in. All else is drawn exactly, given a map.
        for draw in self.maps[:SETTLING] if rows.bounded else ():
            rows.update(draw, rng)
        for draw in self.maps:
            rows.update(draw, rng)
            yield _antithetic_pair(rows, rng)


@dataclass(frozen=True, eq=False)
class StackedImputer:
    members: tuple[StackMember, ...]
    widening: float  # of each number's draws about their median
    coverage: float  # of the held-out numbers by 90% intervals, before that
    held_out: int

    @classmethod
    def of(
        cls,
        cells: Array,
        plain: Sequence[Scores],
        rng: np.random.Generator,
        tick: Callable[[float], None],
    ) -> Self:
        """`plain` holds each column's scores, without power transformations."""
        transformed = [
            Tobit.of(x, powers=True) if isinstance(column, Tobit) else column
            for x, column in zip(cells.T, plain, strict=True)
        ]
        held = ~np.isnan(cells) & (rng.random(cells.shape) < HELD_OUT)
        training, samplers, trials = np.where(held, np.nan, cells), [], []
        for form in VARIANTS:
            rows = Rows(training, transformed if form.powers else plain)
            samplers.append(sampler := GibbsSampler(rows, form.components, form.heavy, rng))
            for sweep in range(WARM_UP + TRIAL):
                sampler.sweep()
                if sweep >= WARM_UP:
                    trials.append(_antithetic_pair(rows, rng))
            tick(0.7 / len(VARIANTS))
        trial = np.reshape(trials, (len(VARIANTS), TRIAL, 2, -1))[..., held[np.isnan(training)]]
        truth, index = cells[held], np.nonzero(held)[1]
        numeric = np.array([isinstance(column, Tobit) for column in plain])[index]
        weights = _stacking_weights(trial, truth, numeric, np.nanstd(cells, axis=0)[index])
        members, counts = [], systematic_counts(weights, DRAWS, rng)
        for form, sampler, count in zip(VARIANTS, samplers, counts, strict=True):
            if count:
                sampler.rows = sampler.rows.knowing(cells)
                maps = [sampler.sweep() for _ in range(SETTLING + count)][SETTLING:]
                members.append(StackMember(form, sampler.rows.columns, maps))
                tick(0.3 * count / DRAWS)
        widening, coverage = _calibration(trial[..., numeric], weights, truth[numeric])
        return cls(tuple(members), widening, coverage, len(truth))

    def thinned(self, every: int) -> Self:
        return replace(self, members=tuple(replace(m, maps=m.maps[::every]) for m in self.members))

    def draw(self, cells: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Joint draws (draw, cell) of the missing cells, row by row, and their means (cell,)."""
        cells, columns = cells[np.isnan(cells).any(axis=1)], self.members[0].columns
        pairs = np.array([pair for member in self.members for pair in member.impute(cells, rng)])
        limits = [(c.lower, c.upper) if isinstance(c, Tobit) else (np.nan, np.nan) for c in columns]
        lower, upper = np.array(limits)[np.nonzero(np.isnan(cells))[1]].T
        draws, middle = pairs[:, 0], np.median(pairs, axis=(0, 1))
        widened = (middle + self.widening * (draws - middle)).clip(lower, upper)
        return np.where(np.isnan(lower), draws, widened), pairs.mean(axis=(0, 1))


def _antithetic_pair(rows: Rows, rng: np.random.Generator) -> Array:
    """(2, cell): the missing cells as drawn, and with their scores reflected about their means."""
    scores, missing = np.stack([rows.scores, 2 * rows.means - rows.scores]), np.isnan(rows.cells)
    values = np.empty((2, *missing.shape))
    for j, (column, span) in enumerate(zip(rows.columns, rows.spans, strict=True)):
        values[:, missing[:, j], j] = column.values(scores[:, missing[:, j], span], rng)
    return values[:, missing]


def _stacking_weights(trial: Array, truth: Array, numeric: Array, sds: Array) -> Array:
    """From draws (form, draw, 2, cell), by ridge regression on the simplex."""
    standardised = (trial.mean(axis=(1, 2)) - truth) / np.where(sds > 0, sds, 1)
    errors = np.where(numeric, standardised, (trial != truth).mean(axis=(1, 2))).T
    count = errors.shape[1]
    typical = np.sqrt((errors**2).sum(axis=0).min() / max(len(errors), 1)) or 1.0
    ridge, total = (0.1 * PRIOR_CELLS) ** 0.5 * np.eye(count), np.full((1, count), 1e4)
    # The last row, with its great weight, makes the solution sum to one.
    design = np.vstack([errors / typical, ridge, total])
    weights = scipy.optimize.nnls(design, np.r_[np.zeros(len(errors) + count), 1e4])[0]
    weights *= weights >= NEGLIGIBLE
    return weights / weights.sum()


def _calibration(trial: Array, weights: Array, truth: Array) -> tuple[float, float]:
    """The widening that gives 90% intervals their coverage, and their coverage without it."""
    if not truth.size:
        return 1.0, np.nan
    draws = trial.reshape(-1, len(truth))
    masses = np.broadcast_to(np.repeat(weights, 2 * TRIAL)[:, None], draws.shape)
    lower, middle, upper = np.quantile(
        draws, [0.05, 0.5, 0.95], axis=0, weights=masses, method="inverted_cdf"
    )
    error, width = truth - middle, np.where(truth > middle, upper, lower) - middle
    ratios = np.divide(error, width, out=10.0 * (truth != middle), where=width != 0)
    shrinkage = len(truth) / (len(truth) + PRIOR_CELLS)
    widening = np.clip(np.quantile(ratios, 0.9), 0.5, 3) ** shrinkage
    return float(widening), float(np.mean(ratios <= 1))
