"""SMC's particles, and the Markov moves that all of them make at once."""

from math import ceil, pi

import numpy as np

from credens.core import Array
from credens.inference.bridge import Bridge
from credens.inference.mala import acceptance
from credens.inference.target import Target

TARGET_ACCEPTANCE = 0.65
# A Gaussian's Hamiltonian flow is a rotation, and a quarter turn gives an independent draw.
QUARTER_TURN = pi / 2
MAX_LEAPFROG_STEPS = 12


class Particles[T: Target]:
    def __init__(self, bridge: Bridge[T], count: int, rng: np.random.Generator) -> None:
        self.bridge, self.rng, self.step = bridge, rng, 0.3
        self.components = self._draw_components(count)
        self.whitened = rng.standard_normal((count, bridge.centres.shape[1]))
        self.log_ratios, self.gradients = bridge.log_ratio(self.components, self.whitened)

    def keep(self, parents: Array) -> None:
        self.components, self.whitened = self.components[parents], self.whitened[parents]
        self.log_ratios, self.gradients = self.log_ratios[parents], self.gradients[parents]

    def monitored(self) -> list[Array]:
        positions = self.bridge.positions(self.components, self.whitened)
        return self.bridge.target.monitored(positions, self.bridge.hypers[self.components])

    def move(self, power: float) -> None:
        """Update z and then the component, leaving the distribution at this power invariant."""
        accepted = self._hamiltonian_step(power)
        self.step = min(QUARTER_TURN / 2, self.step * float(np.exp(accepted - TARGET_ACCEPTANCE)))
        if len(self.bridge.hypers) > 1:
            components = self._draw_components(len(self.components))
            log_ratios, gradients = self.bridge.log_ratio(components, self.whitened)
            change = power * (log_ratios - self.log_ratios)
            self._accept(change, components, self.whitened, log_ratios, gradients)

    def _hamiltonian_step(self, power: float) -> float:
        """Split Hamiltonian Monte Carlo: the Gaussian's flow is exact, and the rest is leapfrog.

        Only the departure from the Gaussian limits the step (Beskos et al., 2011).
        """
        # Jitter the step size: where the curvature is high, only a short step is accepted.
        step = self.step * self.rng.uniform(0.2, 1.5, (len(self.components), 1))
        cos, sin, half_step = np.cos(step), np.sin(step), power * step / 2
        z, gradients = self.whitened, self.gradients
        momenta = self.rng.standard_normal(z.shape)
        with np.errstate(all="ignore"):
            before = _energy(z, momenta) - power * self.log_ratios
            for _ in range(min(MAX_LEAPFROG_STEPS, ceil(QUARTER_TURN / self.step))):
                momenta += half_step * gradients
                z, momenta = cos * z + sin * momenta, cos * momenta - sin * z
                log_ratios, gradients = self.bridge.log_ratio(self.components, z)
                momenta += half_step * gradients
            change = before - _energy(z, momenta) + power * log_ratios
        return self._accept(change, self.components, z, log_ratios, gradients)

    def _accept(
        self, change: Array, components: Array, whitened: Array, log_ratios: Array, gradients: Array
    ) -> float:
        """Metropolis's rule. Returns the mean acceptance probability."""
        probabilities = acceptance(change)
        moved = self.rng.random(len(probabilities)) < probabilities
        self.components = np.where(moved, components, self.components)
        self.whitened = np.where(moved[:, None], whitened, self.whitened)
        self.log_ratios = np.where(moved, log_ratios, self.log_ratios)
        self.gradients = np.where(moved[:, None], gradients, self.gradients)
        return float(probabilities.mean())

    def _draw_components(self, count: int) -> Array:
        weights = np.exp(self.bridge.log_weights)
        return self.rng.choice(len(weights), count, p=weights)


def _energy(whitened: Array, momenta: Array) -> Array:
    return (np.vecdot(whitened, whitened) + np.vecdot(momenta, momenta)) / 2
