"""How observed values depend on the process: Gaussian noise, or a probit link."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import log, pi

import numpy as np
from scipy.special import log_ndtr, ndtr

from credens.core import Array
from credens.models.gplvm.labels import SequentialProbit


class Noise(ABC):
    """`mean` and `variance` are the process's, any white noise included. Missing values are 0 in
    `values`, and False in `seen`."""

    @abstractmethod
    def log_density(self, values: Array, mean: Array, variance: Array) -> Array:
        """Elementwise, with the process integrated out."""

    @abstractmethod
    def table(self, values: Array, seen: Array, mean: Array, variance: Array) -> Array:
        """The log likelihood (row, point) of every row at every latent point."""

    @abstractmethod
    def derivatives(self, values: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Lawrence's g and ν: the z in the mean, and the negative second derivative."""

    @abstractmethod
    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The mean and variance of an observed value."""


class GaussianNoise(Noise):
    def log_density(self, values: Array, mean: Array, variance: Array) -> Array:
        return -((values - mean) ** 2 / variance + np.log(2 * pi * variance)) / 2

    def table(self, values: Array, seen: Array, mean: Array, variance: Array) -> Array:
        constant = self.log_density(0 * mean, mean, variance)
        natural = np.hstack([-0.5 / variance, mean / variance, constant])
        return np.hstack([values**2, values, seen]) @ natural.T

    def derivatives(self, values: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        return (values - mean) / variance, 1 / variance

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        return mean, variance


class Probit(Noise):
    """Values are −1 and 1."""

    def log_density(self, values: Array, mean: Array, variance: Array) -> Array:
        return log_ndtr(values * mean / np.sqrt(1 + variance))

    def table(self, values: Array, seen: Array, mean: Array, variance: Array) -> Array:
        z = mean / np.sqrt(1 + variance)
        return np.hstack([values > 0, values < 0]).astype(float) @ log_ndtr(np.hstack([z, -z])).T

    def derivatives(self, values: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        factor = values / np.sqrt(1 + variance)
        z = factor * mean
        score = factor * np.exp(-(z**2 + log(2 * pi)) / 2 - log_ndtr(z))
        return score, score * (score + z * factor)

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        signed = 2 * ndtr(mean / np.sqrt(1 + variance)) - 1
        return signed, 1 - signed**2


@dataclass(frozen=True)
class Mixed(Noise):
    """Gaussian for numbers. A step's value is the sign of its process, white noise included."""

    steps: SequentialProbit

    def log_density(self, values: Array, mean: Array, variance: Array) -> Array:
        values, mean, variance = np.broadcast_arrays(values, mean, variance)
        terms, step = GaussianNoise().log_density(values, mean, variance), (..., self.steps.binary)
        # `Probit` adds a unit variance, which a step's noise already stands for.
        terms[step] = Probit().log_density(values[step], mean[step], variance[step] - 1)
        return terms

    def table(self, values: Array, seen: Array, mean: Array, variance: Array) -> Array:
        binary, parts = self.steps.binary, (values, seen, mean, variance - self.steps.binary)
        numbers = GaussianNoise().table(*(part[:, ~binary] for part in parts))
        return numbers + Probit().table(*(part[:, binary] for part in parts))

    def derivatives(self, values: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        probit = Probit().derivatives(values * self.steps.binary, mean, variance - 1)
        gaussian = GaussianNoise().derivatives(values, mean, variance)
        score, curvature = np.where(self.steps.binary, probit, gaussian)
        return score, curvature

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """For a step, the mean is the probability of stopping there."""
        probabilities = np.where(self.steps.binary, ndtr(mean / np.sqrt(variance)), mean)
        return self.steps.reached(probabilities), variance
