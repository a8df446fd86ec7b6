"""What the other rows predict of each one, from the state in which a fit ends."""

import numpy as np

from credens.data.arrays import Array, blocks
from credens.data.atoms import atom_of
from credens.data.observations import Observations
from credens.models.regression.joint import Joint
from credens.models.regression.learning import Learner


def left_out_of_part(learner: Learner, joint: Joint) -> Array:
    """(3, row): the log probability on the model's scale, and the cdf at each end.

    The location is EP's cavity. One Newton step takes the row out of the scale and the shape, and
    the hyperparameters are charged their effective number, as by Akaike's criterion.
    """
    sites, root = learner.sites, joint.roots[:, None] * joint.rest_root
    rows, influence = sites.rows, np.zeros(len(sites.rows.own))
    for own in blocks(len(influence), len(root), 2**20):
        pulls = learner.spread.pulled(sites.terms.scores[own, 1:], rows.place[own]) @ root
        influence[own] = rows.own[own] * np.vecdot(pulls, pulls)
    optimism = max(learner.location.freedom + learner.scale.freedom, 0) / rows.totals.sum()
    cdf = sites.errors.cdf(sites.ends, sites.weights[rows.place], sites.blur)
    return np.vstack([sites.log_probability - influence - optimism, cdf])


def left_out_of_whole(
    rows: Observations, parts: list[tuple[Array, Array]], chances: Array
) -> Array:
    """The same for the response, from each part's rows and figures, the rest's first.

    `chances` (row, atom) are the atoms' masses, and `rows` are all distinct ones.
    """
    found = np.zeros((3, len(rows.values)))
    for index, own in parts:
        found[0, index] += own[0]
    found[1:, parts[0][0]] = parts[0][1][1:]
    return found if not chances.size else _with_atoms(rows, found, chances)


def _with_atoms(rows: Observations, found: Array, chances: Array) -> Array:
    atoms, at = np.array(rows.variables[-1].atoms), atom_of(rows)
    lower, upper = np.where(at < 0, rows.extents[..., -1], rows.values[:, -1])
    passed = [
        np.vecdot(chances, atoms < lower[:, None]),
        np.vecdot(chances, atoms <= upper[:, None]),
    ]
    found[1:] = passed + (1 - chances.sum(axis=1)) * found[1:]
    return found
