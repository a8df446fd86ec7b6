"""A variational Gaussian (Khan and Lin, 2017), where the one at the mode fits badly."""

from dataclasses import replace

from credens.core import Array
from credens.inference.curvature import Dense, Mode
from credens.inference.newton import line_search
from credens.inference.target import LogDensity

ROUNDS = 6
# The share of the old precision that each round keeps, which bounds how fast a variance can grow.
DAMPING = 0.4


def variational_gaussian(density: LogDensity, mode: Mode, start: Array) -> Mode:
    """Natural-gradient steps towards the Gaussian nearest in Kullback-Leibler divergence.

    Where a density is nearly zero, the curvature at the mode is the prior's alone, and Laplace's
    draws put large bumps there. The expected log likelihood under the Gaussian penalises them. The
    iteration is stable only from a small covariance, which the curvature at `start` provides.
    """
    if density.convolved(mode.position, mode.covariance) is density:
        return mode
    precision = mode.curvature.dense().matrix + 0.3 * density.curvature(start)
    current = replace(mode, curvature=Dense.of(precision))
    for _ in range(ROUNDS):
        position = current.position
        density = density.convolved(position, current.covariance)
        value, gradient = density.value_and_gradient(position)
        for _ in range(10):
            step = current.curvature.solve(gradient)
            if (moved := line_search(density, position, value, step, gradient @ step / 2)) is None:
                break
            position, value, gradient = moved
        precision = DAMPING * precision + (1 - DAMPING) * density.curvature(position)
        current = replace(mode, position=position, curvature=Dense.of(precision))
    return current
