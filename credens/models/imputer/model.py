"""Rival maps, weighed and calibrated on cells that were held out."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from credens.core import Array
from credens.inference.weights import systematic_counts
from credens.models.imputer.chain import Chain
from credens.models.imputer.rows import Map, Rows
from credens.models.imputer.scores import Number, Scores


class Form(NamedTuple):
    components: int  # of the squared-exponential kernel. With none, the kernel is linear
    bend: bool  # whether skewed columns are transformed
    heavy: bool  # whether the noise may have heavy tails

    def __str__(self) -> str:
        kernel = f"rbf in {self.components} + linear" if self.components else "linear"
        return kernel + ", powers" * self.bend + ", t noise" * self.heavy


FORMS = (
    Form(0, bend=False, heavy=True),
    Form(3, bend=False, heavy=True),
    Form(8, bend=False, heavy=False),
    Form(3, bend=True, heavy=True),
    Form(8, bend=True, heavy=True),
    Form(5, bend=True, heavy=False),
)
HELD_OUT = 0.08
# Sweeps before the held-out cells are predicted, while they are, and once they are put back.
WARM_UP, TRIAL, SETTLING = 30, 20, 10
DRAWS = 160
# A member with less weight than this is left out.
NEGLIGIBLE = 0.06
# The weights are pulled towards equality, and the widening towards none, as by this many cells.
DOUBT = 100


@dataclass(frozen=True, eq=False)
class Member:
    form: Form
    columns: Sequence[Scores]
    maps: Sequence[Map]

    def fill(self, cells: Array, rng: np.random.Generator) -> Iterator[Array]:
        """For each map, a draw of the gaps and its mirror image."""
        rows = Rows(cells, self.columns)
        # Only the scores that are merely bounded remember where a chain started.
        for map in self.maps[:SETTLING] if rows.bounded else ():
            rows.move(map, rng)
        for map in self.maps:
            rows.move(map, rng)
            yield _filled(rows, rng)


@dataclass(frozen=True, eq=False)
class Imputer:
    members: tuple[Member, ...]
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
        """`plain` holds each column's scores, with none of them bent."""
        bent = [
            Number.of(x, bend=True) if isinstance(own, Number) else own
            for x, own in zip(cells.T, plain, strict=True)
        ]
        columns = {False: plain, True: bent}
        held = ~np.isnan(cells) & (rng.random(cells.shape) < HELD_OUT)
        fewer, chains, trials = np.where(held, np.nan, cells), [], []
        for form in FORMS:
            chain = Chain(Rows(fewer, columns[form.bend]), form.components, form.heavy, rng)
            for _ in range(WARM_UP):
                chain.step()
            fillings = []
            for _ in range(TRIAL):
                chain.step()
                fillings.append(_filled(chain.rows, rng))
            trials.append(np.array(fillings))
            chains.append(chain)
            tick(0.7 / len(FORMS))
        gaps = np.isnan(fewer)
        trial = np.array(trials)[..., held[gaps]]
        truth, column = cells[held], np.nonzero(held)[1]
        numeric = np.array([isinstance(own, Number) for own in plain])[column]
        weights = _weights(trial, truth, numeric, np.nanstd(cells, axis=0)[column])
        members = []
        for form, chain, count in zip(
            FORMS, chains, systematic_counts(weights, DRAWS, rng), strict=True
        ):
            if count:
                chain.rows = chain.rows.knowing(cells)
                maps = [chain.step() for _ in range(SETTLING + count)][SETTLING:]
                members.append(Member(form, columns[form.bend], maps))
                tick(0.3 * count / DRAWS)
        widening, coverage = _calibration(trial[..., numeric], weights, truth[numeric])
        return cls(tuple(members), widening, coverage, len(truth))

    @property
    def columns(self) -> Sequence[Scores]:
        return self.members[0].columns

    def thinned(self, every: int) -> Self:
        return replace(self, members=tuple(replace(m, maps=m.maps[::every]) for m in self.members))

    def draw(self, cells: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Joint draws (draw, gap) of the gaps, in the order of the rows, and their means (gap,)."""
        cells = cells[np.isnan(cells).any(axis=1)]
        pairs = np.array([own for member in self.members for own in member.fill(cells, rng)])
        limits = [
            (own.lower, own.upper) if isinstance(own, Number) else (np.nan, np.nan)
            for own in self.columns
        ]
        lower, upper = np.array(limits)[np.nonzero(np.isnan(cells))[1]].T
        draws, middle = pairs[:, 0], np.median(pairs, axis=(0, 1))
        widened = (middle + self.widening * (draws - middle)).clip(lower, upper)
        return np.where(np.isnan(lower), draws, widened), pairs.mean(axis=(0, 1))


def _filled(rows: Rows, rng: np.random.Generator) -> Array:
    """(2, gap): the chain's draw of the gaps, and its mirror image, which steadies their mean."""
    scores, gaps = np.stack([rows.scores, 2 * rows.means - rows.scores]), np.isnan(rows.cells)
    values = np.empty((2, *gaps.shape))
    for j, (column, span) in enumerate(zip(rows.columns, rows.spans, strict=True)):
        values[:, gaps[:, j], j] = column.values(scores[:, gaps[:, j], span], rng)
    return values[:, gaps]


def _weights(trial: Array, truth: Array, numeric: Array, sds: Array) -> Array:
    """Stacking, from draws (form, draw, 2, cell): least squares on the simplex."""
    misses = np.where(
        numeric,
        (trial.mean(axis=(1, 2)) - truth) / np.where(sds > 0, sds, 1),
        (trial != truth).mean(axis=(1, 2)),
    ).T
    count = misses.shape[1]
    typical = np.sqrt((misses**2).sum(axis=0).min() / max(len(misses), 1)) or 1.0
    ridge, total = (0.1 * DOUBT) ** 0.5 * np.eye(count), np.full((1, count), 1e4)
    weights = scipy.optimize.nnls(
        np.vstack([misses / typical, ridge, total]), np.r_[np.zeros(len(misses) + count), 1e4]
    )[0]
    weights *= weights >= NEGLIGIBLE
    return weights / weights.sum()


def _calibration(trial: Array, weights: Array, truth: Array) -> tuple[float, float]:
    """What would make 90% intervals hold 90% of the held-out numbers, and how many they held."""
    if not truth.size:
        return 1.0, np.nan
    draws = trial.reshape(-1, len(truth))
    shares = np.broadcast_to(np.repeat(weights, 2 * TRIAL)[:, None], draws.shape)
    lower, middle, upper = np.quantile(
        draws, [0.05, 0.5, 0.95], axis=0, weights=shares, method="inverted_cdf"
    )
    reach = np.where(truth > middle, upper, lower) - middle
    ratios = np.divide(truth - middle, reach, out=10.0 * (truth != middle), where=reach != 0)
    widening = np.clip(np.quantile(ratios, 0.9), 0.5, 3) ** (len(truth) / (len(truth) + DOUBT))
    return float(widening), float(np.mean(ratios <= 1))
