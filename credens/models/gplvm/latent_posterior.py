"""The posterior of a row's latent point, given a fitted mapping. It may have several modes.

They are found by Fisher scoring from several starts. Integrals use multiple importance sampling,
with the balance heuristic of Veach and Guibas (1995).
"""

from dataclasses import dataclass
from functools import cached_property
from math import log, pi

import numpy as np
import scipy
from scipy.special import logsumexp, ndtri

from credens.core import Array, blocks
from credens.models.gplvm.mapping import GPMapping
from credens.models.gplvm.noise import Noise

# Every row is tried at this many quasi-random draws from the prior, and at as many fitted points.
NODES = 4096
# Searches for each row's modes, which start from the best candidates that are this far apart.
MODES, APART = 3, 0.25
# Nats for each value that Fisher scoring may be expected to add to a row's best candidate.
MAX_GAIN = 1.0
# The most steps of a search, and the increment of its finite differences.
STEPS, DELTA = 40, 1e-5
# The first steps are kept short, so that a search stays in the basin where it began.
SHORT_STEPS, SHORT = 3, 0.5
# Importance draws around each mode, for each component. Their sd exceeds that of Laplace's
# approximation by this share, over the root of the number of components.
DRAWS, WIDER = 16, 0.7


@dataclass(frozen=True, eq=False)
class LatentPosterior:
    """Rows come as standardised `values` and `seen`."""

    mapping: GPMapping
    noise: Noise
    fitted: Array  # the latent points of the training rows
    nodes: int = NODES

    def place(self, values: Array, seen: Array) -> Array:
        """The highest mode (row, component)."""
        modes, logp, _ = self._modes(values, seen)
        return modes[range(len(modes)), logp.argmax(axis=1)]

    def near_fitted(self, values: Array, seen: Array) -> Array:
        """The mode that adjoins the best of the fitted points: far quicker than `place`."""
        candidates = self.fitted[:: 1 + len(self.fitted) // 1000]
        logp = self.noise.table(values, seen, *self.mapping.predict(candidates))
        best = candidates[(logp + _log_prior(candidates)).argmax(axis=1)]
        return self.fisher_scoring(values, seen, best, 2 * SHORT_STEPS)[0]

    def relocated(self, values: Array, seen: Array, left_out: Array | None = None) -> Array:
        """The fitted rows' points, each moved to another row's if that suits it better.

        An exact mapping overfits each row at its present point. That point is then judged by
        `left_out`, the rows' leave-one-out log likelihoods.
        """
        candidates = self.fitted[:: 1 + len(self.fitted) // 1000]
        mean, variance = self.mapping.predict(candidates)
        points = self.fitted.copy()
        for block in blocks(len(points), len(candidates), 2**20):
            logp = self.noise.table(values[block], seen[block], mean, variance)
            if left_out is not None:
                logp[scipy.spatial.distance.cdist(points[block], candidates) < APART] = -np.inf
            best = candidates[(logp + _log_prior(candidates)).argmax(axis=1)]
            far = np.linalg.norm(best - points[block], axis=1) > APART / 2
            if left_out is not None:
                # Fisher scoring is costly under an exact mapping, so hopeless rows skip it.
                far &= logp.max(axis=1) > left_out[block] - MAX_GAIN * seen[block].sum(axis=1)
            rows = block.start + np.flatnonzero(far)
            found, logp, _ = self.fisher_scoring(values[rows], seen[rows], best[far], 3)
            if left_out is None:
                better = logp > self.derivatives(values[rows], seen[rows], points[rows])[0]
            else:
                better = logp > left_out[rows] + _log_prior(points[rows])
                better &= np.linalg.norm(found - points[rows], axis=1) > APART / 2
            points[rows[better]] = found[better]
        return points

    def integrate(self, values: Array, seen: Array) -> tuple[Array, Array]:
        """Each row's log likelihood with its point integrated out, and its values' posterior mean.

        Draws from the prior cover a broad posterior, and draws around the modes a narrow one.
        """
        if not len(values):
            return np.empty(0), values
        width = max(self.nodes, MODES * self._draws * values.shape[1])
        parts = [self._integrate(values[b], seen[b]) for b in blocks(len(values), width, 2**21)]
        return np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def fisher_scoring(
        self, values: Array, seen: Array, start: Array, steps: int = STEPS
    ) -> tuple[Array, Array, Array]:
        """The points that it reaches from `start`, their log posteriors, and their information."""
        points, length = start.copy(), np.ones(len(start))
        logp, gradient, information = self.derivatives(values, seen, points)
        for taken in range(steps):
            step = np.linalg.solve(information, gradient[..., None])[..., 0] * length[:, None]
            if not (moving := np.flatnonzero(np.vecdot(step, gradient) > 1e-3)).size:
                break
            limit = SHORT * 2 ** max(0, taken + 1 - SHORT_STEPS)
            trial = points[moving] + step[moving].clip(-limit, limit)
            found = self.derivatives(values[moving], seen[moving], trial)
            better = found[0] > logp[moving]
            moved = moving[better]
            points[moved] = trial[better]
            logp[moved], gradient[moved], information[moved] = (part[better] for part in found)
            length[moving] = np.where(better, np.minimum(2 * length[moving], 1), length[moving] / 4)
        return points, logp, information

    def derivatives(self, values: Array, seen: Array, points: Array) -> tuple[Array, Array, Array]:
        """The log posterior at each row's point, its gradient, and its Fisher information."""
        count, ndim = points.shape
        logp, gradient = np.empty(count), np.empty((count, ndim))
        information = np.empty((count, ndim, ndim))
        for block in blocks(count, (ndim + 1) * values.shape[1]):
            shifted = points[block] + DELTA * np.eye(ndim + 1, ndim, -1)[:, None]
            terms, mean, variance = self._evaluate(values[block], seen[block], shifted)
            terms += _log_prior(shifted)
            logp[block], gradient[block] = terms[0], (terms[1:] - terms[0]).T / DELTA
            jacobian = np.moveaxis(mean[1:] - mean[0], 0, 1) / DELTA
            weights = seen[block] * self.noise.derivatives(values[block], mean[0], variance[0])[1]
            information[block] = np.eye(ndim) + (jacobian * weights[:, None]) @ jacobian.mT
        return logp, gradient, information

    def _evaluate(self, values: Array, seen: Array, points: Array) -> tuple[Array, Array, Array]:
        """Log likelihoods at points (…, row, component), and the process's moments there."""
        moments = self.mapping.predict(points.reshape(-1, points.shape[-1]))
        mean, variance = (part.reshape(*points.shape[:-1], -1) for part in moments)
        return np.vecdot(self.noise.log_density(values, mean, variance), seen), mean, variance

    @property
    def _draws(self) -> int:
        # Sobol's points are balanced in powers of two.
        return DRAWS << max(1, (self.fitted.shape[1] - 1).bit_length())

    @cached_property
    def _candidates(self) -> tuple[Array, Array, Array]:
        """The prior's draws, then fitted points; and the process's moments there."""
        fitted = self.fitted[:: 1 + len(self.fitted) // NODES]
        candidates = np.vstack([_quasi_normal(self.nodes, fitted.shape[1]), fitted])
        return candidates, *self.mapping.predict(candidates)

    def _modes(self, values: Array, seen: Array) -> tuple[Array, Array, Array]:
        """As `fisher_scoring` gives them, each with leading shape (row, mode)."""
        candidates, mean, variance = self._candidates
        starts = np.empty((len(values), MODES, ndim := candidates.shape[1]))
        for block in blocks(len(values), len(candidates), 2**21):
            logp = self.noise.table(values[block], seen[block], mean, variance)
            logp += _log_prior(candidates)
            for k in range(MODES):
                best = starts[block, k] = candidates[logp.argmax(axis=1)]
                # Rules out the candidates within APART of the best, by expanding the square.
                products = best @ candidates.T - np.vecdot(candidates, candidates) / 2
                logp[products > (np.vecdot(best, best)[:, None] - APART**2) / 2] = -np.inf
        values, seen = np.repeat(values, MODES, axis=0), np.repeat(seen, MODES, axis=0)
        modes, logp, information = self.fisher_scoring(values, seen, starts.reshape(-1, ndim))
        information = information.reshape(*starts.shape, ndim)
        return modes.reshape(starts.shape), logp.reshape(-1, MODES), information

    def _integrate(self, values: Array, seen: Array) -> tuple[Array, Array]:
        nodes, mean, variance = (part[: self.nodes] for part in self._candidates)
        (modes, _, information), ndim = self._modes(values, seen), nodes.shape[1]
        roots = np.linalg.cholesky(information) / (1 + WIDER / ndim**0.5)
        half = _quasi_normal(self._draws // 2, ndim)
        offsets = np.vstack([half, -half]) @ np.linalg.inv(roots)
        draws = (modes[:, :, None] + offsets).reshape(len(values), -1, ndim)

        def log_weights(points: Array) -> Array:
            """The prior over the sum of all proposals, each counted as often as it was drawn."""
            z = (points[:, None] - modes[:, :, None]) @ roots
            local = logsumexp(_log_prior(z) + np.linalg.slogdet(roots)[1][..., None], axis=1)
            return -np.logaddexp(log(self.nodes), log(self._draws) + local - _log_prior(points))

        terms, *moments = self._evaluate(values[:, None], seen[:, None], draws)
        broad = self.noise.table(values, seen, mean, variance) + log_weights(nodes[None])
        logs = np.hstack([broad, terms + log_weights(draws)])
        total = logsumexp(logs, axis=1)
        weights = np.exp(np.maximum(logs - total[:, None], -100))
        on_nodes, on_draws = weights[:, : self.nodes], weights[:, self.nodes :]
        expected = on_nodes @ self.noise.moments(mean, variance)[0]
        expected += np.einsum("rk,rkc->rc", on_draws, self.noise.moments(*moments)[0])
        return np.where(seen.any(axis=1), total, 0), expected


def _log_prior(points: Array) -> Array:
    return -(np.einsum("...a,...a->...", points, points) + points.shape[-1] * log(2 * pi)) / 2


def _quasi_normal(count: int, ndim: int) -> Array:
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(ndim, rng=0).random(count).clip(1e-9, 1 - 1e-9))
