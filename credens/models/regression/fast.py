"""The fast path: from observations to a bound model and draws of its free variables."""

from dataclasses import dataclass, replace

import numpy as np

from credens.data.arrays import Array
from credens.data.atoms import atom_of
from credens.data.observations import Observations
from credens.distributions.regression.regressed import Regressed
from credens.inference.progress import progress
from credens.models.regression.bound import BoundRegression
from credens.models.regression.inputs import inputs_for
from credens.models.regression.joint import Joint
from credens.models.regression.layout import Structure
from credens.models.regression.learning import Learner
from credens.models.regression.left_out import left_out_of_part, left_out_of_whole
from credens.models.regression.model import DensityRegression
from credens.models.regression.parts import Part, log_units, plain_response
from credens.models.regression.streaming import PLACES, Lottery, Teacher
from credens.models.regression.training import STAGES, Training

# A fit to this many rows takes long enough to deserve a progress bar.
WATCHED_FROM = 1500
# The summary mentions the cap on inducing rows once they leave this share of the noise unresolved.
UNRESOLVED = 0.05


@dataclass(frozen=True, eq=False)
class Solution:
    bound: BoundRegression
    values: dict[str, Array]
    regressed: Regressed
    notes: tuple[str, ...]


def solve(
    model: DensityRegression, observations: Observations, draws: int, rng: np.random.Generator
) -> Solution:
    rows = observations.merged()
    counted = len(observations.values) if rows.weighted_rows else rows.n
    held = counted / rows.sampled_from if rows.sampled_from else 1.0
    lottery = Lottery.of(rows, held, max(PLACES, 2 * model.n_inducing))
    sample = lottery.sample(rows).merged()
    own = np.minimum(sample.weights, 1) if rows.binned or not rows.weighted_rows else sample.weights
    if lottery.cutoff == 1:
        own = observations.singles().weights
    inputs, response = inputs_for(rows.variables[:-1], rows.values[:, :-1]), plain_response(rows)
    parts = [Part(response, atom) for atom in (None, *range(len(response.atoms)))]
    batches, share = list(lottery.batches()), sample.n / rows.n * held
    shown = model.progressbar and len(rows.values) >= WATCHED_FROM
    learned = []
    with progress("Fitting", len(parts) * STAGES / share**0.5, shown) as advance:
        training = Training(inputs, model.n_inducing, model.transform, share, rng, advance)
        for part in parts:
            index = part.concerns(sample)
            part, learner = training.learn(part, sample.take(index), own[index])
            teacher = _teacher(part, learner)
            for start, stop in batches:
                teacher = teacher.taught(rows, lottery, start, stop)
                advance(STAGES * (share**-0.5 - 1) * (stop - start))
            learned.append((teacher.part, learner, teacher.joint))
    structure, values = _assembled(learned, draws, rng)
    bound = BoundRegression(replace(observations, stream=None), structure)
    regressed = bound.regressed(values, rng)
    if not batches:
        bound = replace(bound, predictions=_left_out(rows, learned, regressed))
    notes = _notes(model, learned[0][1], len(sample.values) * bool(batches), rows)
    return Solution(bound, values, regressed, notes)


def _teacher(part: Part, learner: Learner) -> Teacher:
    location, *others = (
        layout.field(hyper[None], np.empty((0, len(layout.anchors))), np.empty(0))
        for layout, hyper in learner.layouts()
    )
    # The features at the sample's places would be sent to every worker for nothing.
    spread = replace(
        learner.spread,
        scale_features=learner.spread.scale_features[:0],
        shape_features=learner.spread.shape_features[:0],
    )
    return Teacher(
        part, learner.sites.errors, location, others[0] if others else None, spread, learner.joint()
    )


def _assembled(
    learned: list[tuple[Part, Learner, Joint]], draws: int, rng: np.random.Generator
) -> tuple[Structure, dict[str, Array]]:
    (part, learner, joint), *atoms = learned
    spread, sites, (location, rest) = learner.spread, learner.sites, joint.sample(draws, rng)
    scale, shape = spread.parts(rest / joint.roots)
    names = "location", "scale", *(f"atom_{k}" for k in range(len(atoms)))
    layouts = [layout for _, own, _ in learned for layout in own.layouts()]
    coefficients = [location, scale, *(own.sample(draws, rng)[0] for *_, own in atoms)]
    values = {
        "shape_hyper": np.tile(np.log(spread.variances).ravel(), (draws, 1)),
        "shape_coefficients": shape,
    }
    for name, (_, hyper), own in zip(names, layouts, coefficients, strict=True):
        values[f"{name}_hyper"] = np.tile(hyper, (draws, 1))
        values[f"{name}_coefficients"] = np.ascontiguousarray(own)
    total = sites.expected().sum(axis=0)
    leans = np.linalg.lstsq(total[:2, :2], total[:2, 2:])[0]
    fields = {name: layout for name, (layout, _) in zip(names, layouts, strict=True)}
    return Structure(fields, part.response, sites.errors, spread.sways, leans), values


def _left_out(
    rows: Observations, learned: list[tuple[Part, Learner, Joint]], regressed: Regressed
) -> Array:
    parts = [
        (part.concerns(rows), left_out_of_part(learner, joint)) for part, learner, joint in learned
    ]
    chances = np.empty(0)
    if len(learned) > 1:
        law, at = regressed.mean_at(rows.values[:, :-1]), np.flatnonzero(atom_of(rows) >= 0)
        chances = law.masses[0]
        below = replace(law, masses=law.masses * 0).rows(at).cdf(rows.values[at, -1])
    found = left_out_of_whole(rows, parts, chances)
    if len(learned) > 1:
        found[1:, at] += (1 - chances[at].sum(axis=1)) * below
    found[0] += log_units(regressed.response, rows, rows)
    return found


def _notes(
    model: DensityRegression, learner: Learner, sampled: int, rows: Observations
) -> tuple[str, ...]:
    sites, notes = learner.sites, []
    if sampled:
        where = "on the cluster, partition by partition" if rows.stream else "in batches"
        notes.append(
            f"The hyperparameters were chosen on a sample of {sampled:,} rows. All other rows were "
            f"then added to the fit {where}."
        )
    left = np.median(sites.unresolved * np.exp(-2 * sites.log_scale))
    left = max(left, np.mean(sites.unresolved) / np.mean(np.exp(2 * sites.log_scale)))
    if (
        left > UNRESOLVED
        and learner.location.basis
        and len(learner.location.basis.anchors) >= model.n_inducing
    ):
        notes.append(
            f"The location has more detail than {model.n_inducing:,} inducing rows hold. The rest, "
            f"{left:.0%} of the noise's variance, widens the bands. For a closer fit in more time, "
            "raise n_inducing in cr.DensityRegression."
        )
    return tuple(notes)
