"""What the GP-LVM's engines take and return."""

from collections.abc import Callable
from dataclasses import dataclass

from credens.core import Array
from credens.inference.method import NamedDraws
from credens.models.gplvm.mapping import GPMapping

# Advances a progress bar by this share of the whole.
type Tick = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class LatentState:
    latent: Array  # (row, component)
    hyper: Array
    inducing: Array  # (point, component)
    objective: float = float("nan")
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Solution:
    state: LatentState
    mapping: GPMapping
    latent_sd: Array | None = None  # if the engine knows it
    draws: NamedDraws | None = None  # if it made any
