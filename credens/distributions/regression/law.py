"""The response's distribution at some rows of covariates, under each of some draws."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from credens.data.arrays import Array
from credens.distributions.regression.errors import FARTHEST, Errors
from credens.distributions.regression.scale import ResponseScale

# Errors at which each draw's cdf is tabulated. There are 2⁷ + 1, for a bisection of seven steps.
TABLE = np.sinh(np.polyval([13, *[0] * 13, 3, 0], np.linspace(-1, 1, 129)))
# The mean density averages over the log scale by Gauss and Hermite's rule.
NODES, NODE_WEIGHTS = np.array([-(3**0.5), 0, 3**0.5]), np.array([1, 4, 1]) / 6


@dataclass(frozen=True, eq=False)
class Response:
    """How a number on the model's scale is recorded."""

    scale: ResponseScale
    atoms: Array
    step: float = 0.0  # if not zero, values are exact and lie this far apart
    first: float = -np.inf  # the least such value, which takes all that is below it
    last: float = np.inf

    def at_or_below(self, y: Array) -> Array:
        """The greatest number on the model's scale that is recorded as at most `y`."""
        if not self.step:
            return self.scale.forward(y)
        y = self.first + self.step * np.floor((y - self.first) / self.step + 1e-9)
        inner = self.scale.forward(y + self.step / 2)
        return np.select([y < self.first, y >= self.last], [-np.inf, np.inf], inner)

    def recorded(self, z: Array) -> Array:
        y = self.scale.inverse(z)
        return self.nearest(y).clip(self.first, self.last) if self.step else y

    def nearest(self, y: Array) -> Array:
        return self.first + self.step * np.floor((y - self.first) / self.step + 0.5)


@dataclass(frozen=True, eq=False)
class Law:
    """Arrays lead with (draw, row), and either axis may have length one."""

    response: Response
    errors: Errors
    location: Array
    scale: Array
    blur: Array  # the variance of the location's own error, in units of the scale
    weights: Array  # (·, ·, bell)
    masses: Array  # (·, ·, atom)
    mixed: bool = False  # if so, the leading axis holds the nodes of the mean, and results lack it

    def rows(self, index: Array) -> Self:
        names = "location", "scale", "blur", "weights", "masses"
        arrays = {name: getattr(self, name) for name in names}
        return replace(self, **{k: x[:, index] for k, x in arrays.items() if x.shape[1] > 1})

    def logpdf(self, y: Array) -> Array:
        response, scale = self.response, self.response.scale
        if step := response.step:
            y = response.nearest(y)
            mass = self._below(response.at_or_below(y)) - self._below(
                response.at_or_below(y - step)
            )
            within = (y >= response.first) & (y <= response.last)
            return np.where(within, np.log(np.maximum(mass, 1e-17) / step), -np.inf)
        y = scale.inside(y)
        within = (scale.lower < y) & (y < scale.upper)
        y = np.where(within, y, scale.inverse(np.zeros(1)))
        errors = self._errors(scale.forward(y)).clip(-FARTHEST, FARTHEST)
        heights = self._mean(self.errors.pdf(errors, self.weights, self.blur) / self.scale)
        rest = np.maximum(1 - self._mean(self.masses.sum(axis=-1)), 1e-17)
        return np.where(within, np.log(heights * rest) + scale.log_slope(y), -np.inf)

    def cdf(self, y: Array) -> Array:
        passed = self._mean(np.vecdot(self.masses, self.response.atoms <= y[:, None]))
        rest = 1 - self._mean(self.masses.sum(axis=-1))
        return np.minimum(passed + rest * self._below(self.response.at_or_below(y)), 1)

    def ppf(self, levels: Array) -> Array:
        """Levels have shape (row,), or (draw, row)."""
        atoms, masses = self.response.atoms, self._mean(self.masses)
        tops = [self.cdf(np.full(levels.shape[-1], atom)) for atom in atoms]
        passed = sum(masses[..., k] * (levels > top) for k, top in enumerate(tops))
        inner = ((levels - passed) / np.maximum(1 - masses.sum(axis=-1), 1e-17)).clip(
            1e-17, 1 - 1e-16
        )
        y = self.response.recorded(self._solved(inner) if self.mixed else self._looked_up(inner))
        for k, top in enumerate(tops):
            y = np.where((levels <= top) & (levels > top - masses[..., k]), atoms[k], y)
        return y

    def _errors(self, z: Array) -> Array:
        return (z - self.location) / self.scale

    def _below(self, z: Array) -> Array:
        if np.isinf(z).all():
            return (z > 0) * np.ones(self._mean(self.scale).shape)
        cdf = self._mean(self.errors.cdf(self._errors(z), self.weights, self.blur))
        return np.where(z == np.inf, 1, cdf)

    def _mean(self, values: Array) -> Array:
        if not self.mixed:
            return values
        return np.tensordot(NODE_WEIGHTS, values, 1) if len(values) > 1 else values[0]

    def _solved(self, levels: Array) -> Array:
        sd, scores = self.scale[1] * np.sqrt(1 + self.blur[1]), ndtri(levels)
        centre, sd = np.broadcast_arrays(self.location[0], sd, levels)[:2]

        def excess(x: Array, rows: Array) -> Array:
            cdf = self.rows(rows)._below(centre[rows] + sd[rows] * np.sinh(x))
            return ndtri(cdf.clip(1e-18, 1 - 1e-16)) - scores[rows]

        rows, guess = np.arange(len(levels)), np.arcsinh(scores)
        from scipy.optimize import elementwise

        ends = elementwise.bracket_root(excess, guess - 0.2, guess + 0.2, args=(rows,), maxiter=7)
        root = elementwise.find_root(
            excess, ends.bracket, args=(rows,), tolerances={"xatol": 1e-10}
        )
        return centre + sd * np.sinh(np.where(root.success, root.x, 17 * np.sign(scores)))

    def _looked_up(self, levels: Array) -> Array:
        """Linearly in normal scores. No blur is allowed for: such draws have none."""
        table = ndtr(self.errors.scores(TABLE, 0.0)[0])
        shape = np.broadcast_shapes(levels.shape, self.location.shape)
        flat = self.weights.reshape(-1, table.shape[1])
        cdf = (flat @ table.T).ravel()
        starts = len(TABLE) * np.arange(len(flat)).reshape(self.weights.shape[:2])
        below = np.zeros(shape, dtype=np.intp)
        for stride in 2 ** np.arange(7)[::-1]:
            below += stride * (cdf[starts + below + stride] < levels)
        low, high = (ndtri(cdf[starts + below + k].clip(1e-300, 1 - 1e-16)) for k in (0, 1))
        share = ((ndtri(levels) - low) / np.maximum(high - low, 1e-300)).clip(0, 1)
        return self.location + self.scale * (TABLE[below] + share * np.diff(TABLE)[below])
