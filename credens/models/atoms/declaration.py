"""The atoms in PyMC."""

import pymc as pm

from credens.core import Tensor
from credens.models.atoms.masses import Masses


def declare(masses: Masses) -> Tensor:
    """The probabilities of each of the atoms, and then of the smooth part."""
    pm.modelcontext(None).add_coord("part", masses.labels)
    return pm.Dirichlet("shares", masses.prior, dims="part")
