"""The kernel density estimate, with bands by the Bayesian bootstrap of Rubin (1981)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy

from credens.core import Array, require_choice, require_positive
from credens.core.arrays import group_rows
from credens.data.grids.grid import Grid
from credens.data.observations import Observations
from credens.data.reading.options import each
from credens.diagnostics.loo import Subtractable
from credens.distributions.kernel_sums import KernelSums
from credens.distributions.piecewise import dirichlet_draws
from credens.distributions.smoothing_kernels import KERNELS, Smoother
from credens.inference.target import Named
from credens.models.model import ClosedForm, Model, Record

if TYPE_CHECKING:
    import pymc as pm

# Past this many distinct rows they are binned, with this many nodes to a kernel's sd.
BINNED_FROM = 4096
NODES_PER_SD = {1: 40, 2: 8, 3: 3}
MAX_CENTRES = 2**19
# Cross-validation leaves out at most this many rows, and tries these multiples of Silverman's rule.
HELD_OUT = 2000
MULTIPLES = np.geomspace(1 / 50, 3, 12)


@dataclass(frozen=True, kw_only=True)
class KDE(Model):
    """An average of kernels, one at each observation. In d dimensions a kernel is a product.

    Kernels are reflected at bounds, and wrapped on a circle. Past 4,096 distinct rows, in up to
    three dimensions, the data are binned and the sum is taken by FFT. Bands come from the Bayesian
    bootstrap: they show sampling noise, but not the bias of smoothing, so they miss sharp peaks.

    Parameters
    ----------
    kernel
        "gaussian", "epanechnikov" or "cosine".
    bandwidth
        "silverman"; "cv", which scales that rule to maximise the leave-one-out likelihood; or a
        number in the data's units, or a tuple with one for each axis. It is the sd of a Gaussian
        kernel, and the half-width of the others.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density(cr.datasets.load("faithful")["waiting"], model=cr.KDE())
    >>> round(fit.parameters["bandwidth"], 1)
    4.7
    """

    kernel: Literal["gaussian", "epanechnikov", "cosine"] = "gaussian"
    bandwidth: Literal["silverman", "cv"] | float | tuple[float, ...] = "silverman"

    methods = ("exact",)
    honours = ("bounds", "periodic")
    has_evidence = False

    def __post_init__(self) -> None:
        require_choice("kernel", self.kernel, tuple(KERNELS))
        if isinstance(self.bandwidth, list | np.ndarray):
            object.__setattr__(self, "bandwidth", tuple(self.bandwidth))
        if isinstance(self.bandwidth, str):
            require_choice("bandwidth, unless a number,", self.bandwidth, ("silverman", "cv"))
        else:
            for width in self.bandwidth if isinstance(self.bandwidth, tuple) else (self.bandwidth,):
                require_positive("bandwidth", width)

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> ClosedForm:
        if not isinstance(self.bandwidth, str):
            widths = np.array(each(self.bandwidth, observations.ndim, "bandwidth"), dtype=float)
        else:
            widths = _silverman(observations) / KERNELS[self.kernel].sd
            if self.bandwidth == "cv":
                widths = self._cross_validated(observations, widths, rng)
        return Bootstrap(self._sums(observations, widths), observations)

    def restore(self, observations: Observations, record: Record) -> ClosedForm:
        return Bootstrap(record["estimate"], observations.merged())

    def _sums(self, observations: Observations, widths: Array) -> KernelSums:
        pairs = list(zip(widths.tolist(), observations.variables, strict=True))
        if any(width > 10 * (variable.upper - variable.lower) for width, variable in pairs):
            raise ValueError("The bandwidth is far wider than the bounds. Give it in data units.")
        smoothers = tuple(Smoother(self.kernel, *pair) for pair in pairs)
        centres, weights, spacing = observations.values, observations.weights, None
        if len(centres) > BINNED_FROM and observations.ndim in NODES_PER_SD:
            spacing = widths * KERNELS[self.kernel].sd / NODES_PER_SD[observations.ndim]
            centres, weights = _linear_binning(centres, weights, spacing)
        if len(centres) > MAX_CENTRES:
            raise ValueError(
                f"{len(centres):,} kernels are too many for memory; the limit is {MAX_CENTRES:,}. "
                "Fit a sample of the rows, or use cr.GaussianMixture()."
            )
        shares = weights / weights.sum()
        return KernelSums(smoothers, centres, shares[None], shares, spacing)

    def _cross_validated(
        self, observations: Observations, rule: Array, rng: np.random.Generator
    ) -> Array:
        held, weights = observations, observations.weights
        if len(weights) > HELD_OUT:
            drawn = rng.choice(len(weights), HELD_OUT, p=weights / held.n)
            rows, weights = np.unique(drawn, return_counts=True)
            held = held.take(rows)
        # Below the rounding step, repeats would predict each other perfectly.
        steps = np.array([v.resolution or 0 for v in observations.variables])
        least = np.minimum(0.7 * steps / KERNELS[self.kernel].sd, 2 * rule)
        # Repeats that rounding does not explain are left out together, for the same reason.
        rounded = steps.all() or held.provenance.binned
        left_out = np.minimum(held.weights, 1) if rounded else held.weights

        def widths(log_multiple: float) -> Array:
            return np.maximum(rule * np.exp(log_multiple), least)

        def loss(log_multiple: float) -> float:
            sums = self._sums(observations, widths(log_multiple))
            scores = sums.logpdf_without(held.values, held.values, left_out / observations.n)
            return -float(weights @ np.maximum(scores, -700))

        logs = np.log(MULTIPLES)
        best = int(np.argmin([loss(value) for value in logs]))
        bracket = logs[max(best - 1, 0)], logs[min(best + 1, len(logs) - 1)]
        found = scipy.optimize.minimize_scalar(loss, bounds=bracket, options={"xatol": 0.005})
        return widths(found.x)


def _silverman(observations: Observations) -> Array:
    """Silverman's (1986) normal reference rule, which in one dimension is 1.06 sd n^(−1/5)."""
    n, ndim = observations.n, observations.ndim
    sd = observations.mean_and_sd()[1] * np.sqrt(n / (n - 1))
    for a, variable in enumerate(observations.variables):
        if variable.periodic:
            turn = (variable.upper - variable.lower) / (2 * np.pi)
            phasors = np.exp(1j * observations.values[:, a] / turn)
            resultant = abs(observations.weights @ phasors) / n
            sd[a] = turn * np.sqrt(-2 * np.log(np.clip(resultant, 0.2, 1 - 1e-15)))
    return sd * (4 / ((ndim + 2) * n)) ** (1 / (ndim + 4))


def _linear_binning(values: Array, weights: Array, spacing: Array) -> tuple[Array, Array]:
    """Share each row among the corners of its lattice cell. Returns the occupied nodes."""
    origin = np.median(values, axis=0)
    below, part = np.divmod((values - origin) / spacing, 1)
    corners = np.array(list(product([0, 1], repeat=values.shape[1])))[:, None]
    shares = (np.where(corners, part, 1 - part).prod(axis=-1) * weights).ravel()
    nodes = (below + corners).reshape(len(shares), -1)[shares > 0]
    order, first = group_rows(nodes)
    return origin + spacing * nodes[order[first]], np.add.reduceat(shares[shares > 0][order], first)


@dataclass(frozen=True, eq=False)
class Bootstrap(ClosedForm, Subtractable):
    """A position holds the kernels' shares."""

    sums: KernelSums
    observations: Observations

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        return dirichlet_draws(self.observations.n * self.sums.mean_shares, size, rng)

    def posterior(self, positions: Array) -> KernelSums:
        return replace(self.sums, shares=positions)

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        widths = [smoother.bandwidth for smoother in self.sums.smoothers]
        return {"bandwidth": widths[0] if len(widths) == 1 else np.array(widths)}

    def left_out_logpdf(self, rows: Observations, points: Array, axes: tuple[int, ...]) -> Array:
        left_out = rows.weights / self.observations.n
        return self.sums.marginal(axes).logpdf_without(points, rows.values, left_out)

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        return {}

    def record(self) -> Record:
        return {"estimate": self.sums}

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        raise ValueError(
            "A kernel density estimate has no likelihood, and so no PyMC model. "
            "Fit cr.LogisticGP() or cr.GaussianMixture() for one."
        )
