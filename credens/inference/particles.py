"""A population of particles, and the moves that all of them make at once."""

from math import ceil, pi

import numpy as np

from credens.core import Array
from credens.inference.bridge import Bridge
from credens.inference.mala import acceptance
from credens.inference.target import Target

TARGET_ACCEPTANCE = 0.65
# A quarter turn takes a Gaussian draw to an independent one.
TURN = pi / 2
MAX_LEAPS = 12


class Particles[T: Target]:
    def __init__(self, bridge: Bridge[T], count: int, rng: np.random.Generator) -> None:
        self.bridge, self.rng, self.step = bridge, rng, 0.3
        self.slices = self._fresh_slices(count)
        self.whitened = rng.standard_normal((count, bridge.centres.shape[1]))
        self.log_ratios, self.gradients = bridge.log_ratio(self.slices, self.whitened)

    def keep(self, parents: Array) -> None:
        self.slices, self.whitened = self.slices[parents], self.whitened[parents]
        self.log_ratios, self.gradients = self.log_ratios[parents], self.gradients[parents]

    def move(self, power: float) -> None:
        """Steps that leave the distribution at this power as it is."""
        accepted = self._glide(power)
        self.step = min(TURN / 2, self.step * float(np.exp(accepted - TARGET_ACCEPTANCE)))
        if len(self.bridge.hypers) > 1:
            slices = self._fresh_slices(len(self.slices))
            log_ratios, gradients = self.bridge.log_ratio(slices, self.whitened)
            change = power * (log_ratios - self.log_ratios)
            self._accept(change, slices, self.whitened, log_ratios, gradients)

    def _glide(self, power: float) -> float:
        """Hamiltonian Monte Carlo that follows the Gaussian exactly, and is kicked by the rest.

        Only the departure from the Gaussian limits the step (Beskos et al., 2011).
        """
        # A particle that has strayed where the curvature is high needs the occasional short step.
        step = self.step * self.rng.uniform(0.2, 1.5, (len(self.slices), 1))
        cos, sin, kick = np.cos(step), np.sin(step), power * step / 2
        z, gradients = self.whitened, self.gradients
        momenta = self.rng.standard_normal(z.shape)
        with np.errstate(all="ignore"):
            before = _energy(z, momenta) - power * self.log_ratios
            for _ in range(min(MAX_LEAPS, ceil(TURN / self.step))):
                momenta += kick * gradients
                z, momenta = cos * z + sin * momenta, cos * momenta - sin * z
                log_ratios, gradients = self.bridge.log_ratio(self.slices, z)
                momenta += kick * gradients
            change = before - _energy(z, momenta) + power * log_ratios
        return self._accept(change, self.slices, z, log_ratios, gradients)

    def _accept(
        self, change: Array, slices: Array, whitened: Array, log_ratios: Array, gradients: Array
    ) -> float:
        """Metropolis's rule. Returns the mean chance of moving."""
        chances = acceptance(change)
        moved = self.rng.random(len(chances)) < chances
        self.slices = np.where(moved, slices, self.slices)
        self.whitened = np.where(moved[:, None], whitened, self.whitened)
        self.log_ratios = np.where(moved, log_ratios, self.log_ratios)
        self.gradients = np.where(moved[:, None], gradients, self.gradients)
        return float(chances.mean())

    def _fresh_slices(self, count: int) -> Array:
        shares = np.exp(self.bridge.log_shares)
        return self.rng.choice(len(shares), count, p=shares)


def _energy(whitened: Array, momenta: Array) -> Array:
    return (np.vecdot(whitened, whitened) + np.vecdot(momenta, momenta)) / 2
