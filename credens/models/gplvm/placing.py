"""The posterior of a row's latent point, given a fitted mapping. It may have several modes."""

from dataclasses import dataclass
from functools import cached_property
from math import log, pi

import numpy as np
import scipy
from scipy.special import logsumexp, ndtri

from credens.core import Array, blocks
from credens.models.gplvm.mapping import Mapping
from credens.models.gplvm.noise import Noise

# Every row is tried at this many quasi-random draws from the prior, and at as many fitted points.
NODES = 4096
# Modes that are climbed for each row, from the best sites that are this far apart.
MODES, APART = 3, 0.25
# Nats for each value that a row may be expected to gain by climbing from its best site.
MAX_GAIN = 1.0
STEPS, NUDGE = 40, 1e-5
# The first steps are kept short, so that a climb stays on the hill where it began.
SHORT_STEPS, SHORT = 3, 0.5
# Importance draws around each mode, for each component. They are wider than its curvature says by
# this share, over the root of the number of components.
DRAWS, WIDER = 16, 0.7


@dataclass(frozen=True, eq=False)
class Placer:
    """Rows come as standardised `values` and `seen`."""

    mapping: Mapping
    noise: Noise
    fitted: Array  # the latent points of the training rows
    nodes: int = NODES

    def place(self, values: Array, seen: Array) -> Array:
        """The highest mode (row, component)."""
        modes, heights, _ = self._modes(values, seen)
        return modes[range(len(modes)), heights.argmax(axis=1)]

    def near_fitted(self, values: Array, seen: Array) -> Array:
        """The mode that adjoins the best of the fitted points: far quicker than `place`."""
        sites = self.fitted[:: 1 + len(self.fitted) // 1000]
        heights = self.noise.table(values, seen, *self.mapping.predict(sites)) + _log_prior(sites)
        return self.climb(values, seen, sites[heights.argmax(axis=1)], 2 * SHORT_STEPS)[0]

    def relocated(self, values: Array, seen: Array, staying: Array | None = None) -> Array:
        """The fitted rows' points, each moved to another row's if that suits it better.

        A map that bends to every row flatters each where it is. `staying` then gives their log
        likelihoods there, had they been left out.
        """
        sites = self.fitted[:: 1 + len(self.fitted) // 1000]
        mean, variance = self.mapping.predict(sites)
        points = self.fitted.copy()
        for block in blocks(len(points), len(sites), 2**20):
            heights = self.noise.table(values[block], seen[block], mean, variance)
            if staying is not None:
                heights[scipy.spatial.distance.cdist(points[block], sites) < APART] = -np.inf
            best = sites[(heights + _log_prior(sites)).argmax(axis=1)]
            far = np.linalg.norm(best - points[block], axis=1) > APART / 2
            if staying is not None:
                # Climbing is dear on such a map, and seldom gains much.
                far &= heights.max(axis=1) > staying[block] - MAX_GAIN * seen[block].sum(axis=1)
            rows = block.start + np.flatnonzero(far)
            found, heights, _ = self.climb(values[rows], seen[rows], best[far], 3)
            if staying is None:
                better = heights > self.scored(values[rows], seen[rows], points[rows])[0]
            else:
                better = heights > staying[rows] + _log_prior(points[rows])
                better &= np.linalg.norm(found - points[rows], axis=1) > APART / 2
            points[rows[better]] = found[better]
        return points

    def integrate(self, values: Array, seen: Array) -> tuple[Array, Array]:
        """Each row's log likelihood with its point integrated out, and its values' posterior mean.

        Draws from the prior cover a broad posterior, and draws around the modes a narrow one.
        """
        if not len(values):
            return np.empty(0), values
        parts = [
            self._integrate(values[b], seen[b])
            for b in blocks(
                len(values), max(self.nodes, MODES * self._draws * values.shape[1]), 2**21
            )
        ]
        return np.concatenate([part[0] for part in parts]), np.vstack([part[1] for part in parts])

    def climb(
        self, values: Array, seen: Array, start: Array, steps: int = STEPS
    ) -> tuple[Array, Array, Array]:
        """Fisher scoring from `start`: the points, their log posteriors, and their curvatures."""
        points, reach = start.copy(), np.ones(len(start))
        heights, slopes, curvatures = self.scored(values, seen, points)
        for taken in range(steps):
            step = np.linalg.solve(curvatures, slopes[..., None])[..., 0] * reach[:, None]
            if not (moving := np.flatnonzero(np.vecdot(step, slopes) > 1e-3)).size:
                break
            limit = SHORT * 2 ** max(0, taken + 1 - SHORT_STEPS)
            trial = points[moving] + step[moving].clip(-limit, limit)
            found = self.scored(values[moving], seen[moving], trial)
            better = found[0] > heights[moving]
            for state, new in zip(
                (points, heights, slopes, curvatures), (trial, *found), strict=True
            ):
                state[moving[better]] = new[better]
            reach[moving] = np.where(better, np.minimum(2 * reach[moving], 1), reach[moving] / 4)
        return points, heights, curvatures

    def scored(self, values: Array, seen: Array, points: Array) -> tuple[Array, Array, Array]:
        """The log posterior at each row's point, its gradient, and its expected curvature."""
        count, ndim = points.shape
        heights, slopes, curvatures = (
            np.empty(count),
            np.empty((count, ndim)),
            np.empty((count, ndim, ndim)),
        )
        for block in blocks(count, (ndim + 1) * values.shape[1]):
            nudged = points[block] + NUDGE * np.eye(ndim + 1, ndim, -1)[:, None]
            terms, mean, variance = self._evaluate(values[block], seen[block], nudged)
            terms += _log_prior(nudged)
            heights[block], slopes[block] = terms[0], (terms[1:] - terms[0]).T / NUDGE
            jacobian = np.moveaxis(mean[1:] - mean[0], 0, 1) / NUDGE
            weights = seen[block] * self.noise.slopes(values[block], mean[0], variance[0])[1]
            curvatures[block] = np.eye(ndim) + (jacobian * weights[:, None]) @ jacobian.mT
        return heights, slopes, curvatures

    def _evaluate(self, values: Array, seen: Array, points: Array) -> tuple[Array, Array, Array]:
        """Log likelihoods at points (…, row, component), and the process's moments there."""
        mean, variance = (
            part.reshape(*points.shape[:-1], -1)
            for part in self.mapping.predict(points.reshape(-1, points.shape[-1]))
        )
        return np.vecdot(self.noise.log_density(values, mean, variance), seen), mean, variance

    @property
    def _draws(self) -> int:
        # Sobol's points are balanced in powers of two.
        return DRAWS << max(1, (self.fitted.shape[1] - 1).bit_length())

    @cached_property
    def _sites(self) -> tuple[Array, Array, Array]:
        """The prior's draws, then fitted points; and the process's moments there."""
        fitted = self.fitted[:: 1 + len(self.fitted) // NODES]
        sites = np.vstack([_quasi_normal(self.nodes, fitted.shape[1]), fitted])
        return sites, *self.mapping.predict(sites)

    def _modes(self, values: Array, seen: Array) -> tuple[Array, Array, Array]:
        """As `climb` gives them, each with leading shape (row, mode)."""
        sites, mean, variance = self._sites
        starts = np.empty((len(values), MODES, sites.shape[1]))
        for block in blocks(len(values), len(sites), 2**21):
            heights = self.noise.table(values[block], seen[block], mean, variance) + _log_prior(
                sites
            )
            for k in range(MODES):
                best = starts[block, k] = sites[heights.argmax(axis=1)]
                heights[
                    best @ sites.T - np.vecdot(sites, sites) / 2
                    > (np.vecdot(best, best)[:, None] - APART**2) / 2
                ] = -np.inf
        repeated = (np.repeat(part, MODES, axis=0) for part in (values, seen))
        modes, heights, curvatures = self.climb(
            next(repeated), next(repeated), starts.reshape(-1, sites.shape[1])
        )
        return (
            modes.reshape(starts.shape),
            heights.reshape(-1, MODES),
            curvatures.reshape(*starts.shape, sites.shape[1]),
        )

    def _integrate(self, values: Array, seen: Array) -> tuple[Array, Array]:
        nodes, mean, variance = (part[: self.nodes] for part in self._sites)
        modes, _, curvatures = self._modes(values, seen)
        roots = np.linalg.cholesky(curvatures) / (1 + WIDER / nodes.shape[1] ** 0.5)
        half = _quasi_normal(self._draws // 2, nodes.shape[1])
        steps = np.vstack([half, -half])
        draws = (modes[:, :, None] + steps @ np.linalg.inv(roots)).reshape(
            len(values), -1, nodes.shape[1]
        )

        def log_weights(points: Array) -> Array:
            """The prior over the sum of all proposals, each counted as often as it was drawn."""
            scores = (points[:, None] - modes[:, :, None]) @ roots
            local = logsumexp(_log_prior(scores) + np.linalg.slogdet(roots)[1][..., None], axis=1)
            return -np.logaddexp(log(self.nodes), log(self._draws) + local - _log_prior(points))

        terms, *moments = self._evaluate(values[:, None], seen[:, None], draws)
        broad = self.noise.table(values, seen, mean, variance) + log_weights(nodes[None])
        weights = np.hstack([broad, terms + log_weights(draws)])
        total = logsumexp(weights, axis=1)
        shares = np.exp(np.maximum(weights - total[:, None], -100))
        expected = shares[:, : self.nodes] @ self.noise.moments(mean, variance)[0]
        expected += np.einsum(
            "rk,rkc->rc", shares[:, self.nodes :], self.noise.moments(*moments)[0]
        )
        return np.where(seen.any(axis=1), total, 0), expected


def _log_prior(points: Array) -> Array:
    return -(np.einsum("...a,...a->...", points, points) + points.shape[-1] * log(2 * pi)) / 2


def _quasi_normal(count: int, ndim: int) -> Array:
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(ndim, rng=0).random(count).clip(1e-9, 1 - 1e-9))
