"""The Metropolis-adjusted Langevin step, and its tuning (Lambert and Eilers, 2006, section 5)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from credens.core import Array

# The most efficient rate in high dimensions (Roberts and Rosenthal, 1998).
TARGET_ACCEPTANCE = 0.57
STEP_LIMITS = (1e-4, 1e4)


class ChainState(NamedTuple):
    """Where the chains are, a row each, in coordinates that make the target about spherical."""

    position: Array
    value: Array
    gradient: Array

    def updated(self, accepted: Array, proposed: "ChainState") -> "ChainState":
        column = accepted[:, None]
        return ChainState(
            np.where(column, proposed.position, self.position),
            np.where(accepted, proposed.value, self.value),
            np.where(column, proposed.gradient, self.gradient),
        )


def first_step_size(size: int) -> float:
    """The best √δ for a standard normal of this many dimensions."""
    return 1.65 / size ** (1 / 6)


def advance(
    state: ChainState,
    evaluate: Callable[[Array], ChainState],
    step_size: float,
    rng: np.random.Generator,
) -> tuple[ChainState, Array, Array]:
    """One step of every chain. Returns the state, the acceptance probabilities, and who moved."""
    noise = rng.standard_normal(state.position.shape)
    jitter, uniform = rng.random((2, len(noise)))
    # Jitter the step size: where the curvature is high, only a short step is accepted.
    step = step_size * 1.5 * np.sqrt(jitter)[:, None]
    forward = noise + step / 2 * state.gradient
    proposed = evaluate(state.position + step * forward)
    with np.errstate(invalid="ignore", over="ignore"):
        back = forward + step / 2 * proposed.gradient
        log_proposal_ratio = (np.vecdot(noise, noise) - np.vecdot(back, back)) / 2
        log_ratio = proposed.value - state.value + log_proposal_ratio
    probability = acceptance(log_ratio)
    accepted = uniform < probability
    return state.updated(accepted, proposed), probability, accepted


def acceptance(log_ratio: Array) -> Array:
    """Metropolis's probability. A proposal where the density is undefined is refused."""
    return np.fmax(np.exp(np.minimum(log_ratio, 0)), 0)


def tuned(step_size: float, probability: float, iteration: int) -> float:
    """The step size after one more warm-up iteration.

    The paper adjusts it additively with gain 1/t, which cannot recover from a poor start. A
    multiplicative gain that fades more slowly can.
    """
    gain = (iteration + 4.0) ** -0.6
    step_size *= np.exp(gain * (probability - TARGET_ACCEPTANCE))
    return float(np.clip(step_size, *STEP_LIMITS))
