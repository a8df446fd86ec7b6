"""The atoms in PyMC."""

import pymc as pm
import pytensor.tensor as pt

from credens.models.atoms.masses import Masses


def declare(masses: Masses) -> None:
    """Adds them to the current model, which is that of the smooth part."""
    pm.modelcontext(None).add_coord("part", [*map(str, masses.values), "smooth"])

    # Each row is at one of the atoms, or else comes from the smooth part.
    shares = pm.Dirichlet("shares", masses.prior, dims="part", initval=masses.mean)

    # `pm.Multinomial` would truncate fractional counts.
    pm.CustomDist(
        "part_counts",
        shares,
        logp=lambda counts, shares: (counts * pt.log(shares)).sum(axis=-1) + masses.constant,
        random=lambda shares, rng, size: rng.multinomial(round(masses.counts.sum()), shares, size),
        signature="(c)->(c)",
        class_name="Multinomial",
        observed=masses.counts,
        dims="part",
    )
