"""What `method="auto"` does, for a model alone or in an average."""

from dataclasses import replace
from typing import Literal
from weakref import WeakKeyDictionary

import numpy as np

from credens.fitting.fit import DensityFit, Part, Undrawn
from credens.fitting.located import Located
from credens.inference.bridge import REACH
from credens.inference.evidence import Slice
from credens.inference.laplace import Laplace
from credens.inference.smc import SMC
from credens.models.model import DensityTarget

# Members share out half as many draws as a model alone makes, which places the edges of a 90% band
# to about 2% of its width. None makes fewer than its checks need.
DRAWS, MEMBER_DRAWS = 4000, 700
# A member with less weight than this is left out, and drawn from only if the user asks for it.
NEGLIGIBLE = 0.02
# Hyperparameters stay at their mode if integrating over them needs more parameters than this.
INTEGRATED_SIZE = 400


def settle(located: Located, share: float | None = None) -> DensityFit:
    """Laplace's method with importance sampling, and SMC where that fails.

    A member of an average is told its `share`, and draws no more than that calls for. Its
    hyperparameters are integrated out, as they are in its weight.
    """
    found = located.found
    if located.recipe.method != "auto" or not isinstance(found, Slice):
        return located.fit()
    if share is not None and share < NEGLIGIBLE:
        # It is there for its tails alone, which no band shows.
        return located.by(Laplace(draws=200)).fit()
    if share is not None:
        draws = max(MEMBER_DRAWS, round(DRAWS * share / 2))
        located = located.by(
            Laplace(draws=draws, hyperparameters="axes" if _small(found) else "mode")
        )
    first = located.fit()
    if first.diagnosis.converged and found.mode.converged:
        return first
    alone = DRAWS if _small(found) else DRAWS // 2
    draws, particles = (alone, 128) if share is None else (DRAWS // 4, 64)
    spread: Literal["sample", "mode"] = "sample" if _small(found) else "mode"
    fit = located.by(SMC(draws=draws, particles=particles, moves=1, hyperparameters=spread)).fit()
    note = "The posterior is too far from Gaussian for importance sampling, so SMC drew from it."
    return replace(fit, diagnosis=replace(fit.diagnosis, notes=(note, *fit.diagnosis.notes)))


def _small(found: Slice[DensityTarget]) -> bool:
    return found.target.size_for(np.vstack([found.hyper, found.around(REACH)])) <= INTEGRATED_SIZE


# Members without weight, once they have been drawn from.
_DRAWN = WeakKeyDictionary[Undrawn, DensityFit]()


def drawn(part: Part) -> DensityFit:
    """A member's fit. One without weight is drawn from when it is first asked for."""
    if isinstance(state := part.state, DensityFit):
        return state
    if state not in _DRAWN:
        _DRAWN[state] = settle(Located.again(state))
    return _DRAWN[state]
