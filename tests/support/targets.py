"""Targets whose answers are known in closed form."""

import numpy as np

from credens.inference.target import LogDensity, Named, Target


class Plain(Target, LogDensity):
    """A target without hyperparameters, from formulas."""

    def __init__(self, start, value, gradient, curvature):
        self._start, self._value = start, value
        self._gradient, self._curvature = gradient, curvature

    start = property(lambda self: np.array(self._start, dtype=float))

    def given(self, hyper):
        return self

    def value(self, positions):
        return self._value(positions)

    def value_and_gradient(self, positions):
        return self._value(positions), self._gradient(positions)

    def curvature(self, position):
        return np.array(self._curvature(position), dtype=float)

    def variables(self, positions, hypers):
        return {"position": Named(positions, ("axis",))}

    def declare(self):
        raise NotImplementedError


def gaussian(mean, covariance):
    """Unnormalised: the peak's log density is zero."""
    precision = np.linalg.inv(covariance)
    return Plain(
        np.zeros(len(mean)),
        lambda x: -np.vecdot((x - mean) @ precision, x - mean) / 2,
        lambda x: (mean - x) @ precision,
        lambda x: precision,
    )


def log_gamma(shapes):
    """The logarithms of independent gamma variables: skewed, with known moments."""
    return Plain(
        np.zeros(len(shapes)),
        lambda x: (shapes * x - np.exp(x)).sum(axis=-1),
        lambda x: shapes - np.exp(x),
        lambda x: np.diag(np.exp(x)),
    )


class RandomEffects(Plain):
    """y = effect + N(0, 1), effect ~ N(0, exp(hyper)), hyper ~ N(0, 1). Laplace is exact."""

    hyper_starts = np.array([[0.0]])
    hyper_bounds = np.array([[-10.0, 10.0]])

    def __init__(self, y):
        self.y, self._start = y, np.zeros(len(y))

    def given(self, hyper):
        y, variance = self.y, np.exp(hyper)
        log_prior = self._log_prior(hyper[..., 0])
        constant = -len(y) * (np.log(2 * np.pi) + hyper[..., 0] / 2) + log_prior
        return Plain(
            self.start,
            lambda x: constant - ((y - x) ** 2 + x**2 / variance).sum(axis=-1) / 2,
            lambda x: y - x - x / variance,
            lambda x: np.eye(len(y)) * (1 + 1 / variance)[..., None],
        )

    def evidence_gradient(self, hyper, peak):
        total = 1 + np.exp(hyper)
        return (total - 1) * (self.y @ self.y / total - len(self.y)) / (2 * total) - hyper

    def exact(self):
        """Nodes for the hyperparameter, and the joint density of it and the data."""
        nodes = np.linspace(-8, 8, 4001)
        total = 1 + np.exp(nodes)
        log_likelihood = -(len(self.y) * np.log(2 * np.pi * total) + self.y @ self.y / total) / 2
        return nodes, np.exp(log_likelihood + self._log_prior(nodes))

    @staticmethod
    def _log_prior(hyper):
        return -(hyper**2 + np.log(2 * np.pi)) / 2
