"""What the GP-LVM's engines take and return."""

from collections.abc import Callable
from dataclasses import dataclass, field

from credens.data.arrays import Array
from credens.models.latent.mapping import Mapping
from credens.models.target import Named

# Advances a progress bar by this share of the whole.
type Tick = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class State:
    latent: Array  # (row, component)
    hyper: Array
    inducing: Array  # (point, component)
    objective: float = float("nan")
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Solution:
    state: State
    mapping: Mapping
    latent_sd: Array | None = None  # if the engine knows it
    # For Markov chains, which lie one after another in the rows.
    chains: int | None = None
    draws: dict[str, Named] = field(default_factory=dict)
    statistics: dict[str, Array] = field(default_factory=dict)
