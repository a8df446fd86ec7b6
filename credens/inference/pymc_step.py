"""The Langevin kernel as a PyMC step method. Importing this module imports PyMC."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.blocking import RaveledVars
from pymc.step_methods.arraystep import GradientSharedStep
from pymc.step_methods.compound import Competence, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_value_vars_from_user_vars
from scipy.optimize import minimize

from credens.core import Array
from credens.inference import mala

# The warm-up re-estimates the preconditioner after these shares of its iterations.
WINDOWS = (0.15, 0.35, 0.7)


@dataclass_state
class LangevinStepState(StepMethodState):  # type: ignore[misc]
    tune: bool
    step_size: float
    root: Any
    iteration: int
    window: list[Any]


class LangevinStep(GradientSharedStep):  # type: ignore[misc]
    """The Metropolis-adjusted Langevin algorithm, for any continuous PyMC variables.

    Each chain is reparameterised by the mode and its curvature, where the model has a proper mode.
    The warm-up refines that from its own draws, and tunes the step to accept 57% of proposals.
    A draw costs one gradient and a product with a square matrix as wide as the variables. It
    moves less far than one of NUTS's, so ask for several times as many.

    The sampler statistics are `accepted`, `acceptance_rate`, `step_size` and `lp`.

    Parameters
    ----------
    vars
        The variables to update. By default all of the model's.

    Examples
    --------
    >>> import credens as cr
    >>> import pymc as pm
    >>> with pm.Model():
    ...     x = pm.Normal("x", 3, 2)
    ...     step = cr.LangevinStep()
    ...     tree = pm.sample(3000, step=step, chains=2, cores=1, random_seed=0, progressbar=False)
    >>> round(tree["posterior"]["x"].mean().item())
    3
    """

    name = "langevin"
    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "accepted": (bool, []),
        "acceptance_rate": (np.float64, []),
        "step_size": (np.float64, []),
        "lp": (np.float64, []),
    }
    _state_class = LangevinStepState

    def __init__(self, vars: Any = None, *, model: Any = None, **options: Any) -> None:
        model = pm.modelcontext(model)
        values = model.value_vars if vars is None else get_value_vars_from_user_vars(vars, model)
        if discrete := [value.name for value in values if not value.dtype.startswith("float")]:
            raise ValueError(
                f"LangevinStep needs gradients, and {', '.join(discrete)} cannot have one. Pass it "
                "only the continuous variables; PyMC will choose a step for the others."
            )
        super().__init__(values, model=model, **options)
        self.setup_chain(self.rng, 1000, 0)

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        super().setup_chain(rng, tune, draws)
        self.tune = tune > 0
        self.window_ends = {int(share * tune) for share in WINDOWS}
        self.step_size, self.iteration = 1.0, 0
        self.root: Array = np.empty((0, 0))
        self.window: list[tuple[Array, Array]] = []

    @staticmethod
    def competence(var: Any, has_grad: bool) -> Any:
        usable = has_grad and var.dtype.startswith("float")
        return Competence.COMPATIBLE if usable else Competence.INCOMPATIBLE

    def astep(self, q0: RaveledVars) -> tuple[RaveledVars, list[dict[str, Any]]]:
        origin = q0.data if self.root.size else self._reparameterise(q0.data)

        def evaluate(whitened: Array) -> mala.ChainState:
            value, gradient = self._log_density(origin + self.root @ whitened[0])
            return mala.ChainState(whitened, np.array([value]), (gradient @ self.root)[None])

        # Other steps may have changed the model since the last call, so nothing is carried over.
        here = evaluate(np.zeros((1, len(origin))))
        state, probability, accepted = mala.advance(here, evaluate, self.step_size, self.rng)
        position = origin + self.root @ state.position[0]
        statistics = {
            "accepted": bool(accepted[0]),
            "acceptance_rate": probability[0],
            "step_size": self.step_size,
            "lp": state.value[0],
        }
        if self.tune:
            self._adapt(position, state.gradient[0], probability[0])
        return RaveledVars(position.astype(q0.data.dtype), q0.point_map_info), [statistics]

    def _log_density(self, position: Array) -> tuple[float, Array]:
        with np.errstate(all="ignore"):
            value, gradient = self._logp_dlogp_func([position.astype(self._logp_dlogp_func.dtype)])
        return float(value), np.array(gradient, dtype=float)

    def _reparameterise(self, start: Array) -> Array:
        """Set `root` from the curvature at the mode, and return where the chain should begin."""
        self.root, self.step_size = np.eye(len(start)), mala.first_step_size(len(start))

        def objective(position: Array) -> tuple[float, Array]:
            value, gradient = self._log_density(position)
            return (-value, -gradient) if np.isfinite(value) else (1e300, np.zeros(len(start)))

        # Chains that all maximised from one place would agree on one mode, and hide any others.
        scattered = start + self.tune * self.rng.uniform(-1, 1, len(start))
        start = scattered if objective(scattered)[0] < 1e300 else start
        found = minimize(objective, start, jac=True, method="L-BFGS-B", options={"ftol": 1e-13})
        gradient = objective(found.x)[1]
        nudged = found.x + 1e-6 * self.root
        curvature = np.array([objective(x)[1] - gradient for x in nudged]) / 1e-6
        if not np.isfinite(curvature).all():
            return start
        precisions, axes = np.linalg.eigh((curvature + curvature.T) / 2)
        if precisions[0] <= 0:
            return start
        root = axes / np.sqrt(precisions)
        trial = found.x + root @ self.rng.standard_normal(len(start))
        # In the neck of a funnel the Gaussian describes nothing, and its draws are implausible.
        if np.abs(gradient @ root).max() > 0.1 or objective(trial)[0] > found.fun + 10 * len(start):
            return start
        self.root = root
        return trial if self.tune else start

    def _adapt(self, position: Array, whitened_gradient: Array, probability: float) -> None:
        self.iteration += 1
        self.step_size = mala.tuned(self.step_size, probability, len(self.window))
        self.window.append((position, whitened_gradient))
        if self.iteration in self.window_ends and len(self.window) >= 20:
            positions, gradients = map(np.array, zip(*self.window, strict=True))
            whitened = np.linalg.solve(self.root, positions.T)
            self.root = self.root @ _preconditioner(whitened, gradients.T)
            self.window = []


def _preconditioner(positions: Array, gradients: Array) -> Array:
    """A root of the matrix Σ with Σ Cov(gradient) Σ = Cov(position), from columns of each.

    For a Gaussian this is its covariance, however little of it the chain has seen.
    """
    spreads = [np.atleast_2d(np.cov(columns)) for columns in (positions, gradients)]
    ridge = (min(np.trace(spread) for spread in spreads) + 1e-12) / positions.shape[1]
    position, gradient = (spread + ridge * np.eye(len(spread)) for spread in spreads)
    half, inverse_half = _power(gradient, 0.5), _power(gradient, -0.5)
    return inverse_half @ _power(half @ position @ half, 0.25)


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-15 * values[-1]) ** exponent) @ vectors.T
