"""Bayesian P-splines for densities (Lambert and Eilers, 2006)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import lgamma, log, pi, prod
from typing import Any, Self

import numpy as np
from scipy.special import softmax

from credens.data.arrays import Array, Tensor, require_choice, require_count
from credens.data.grid import Grid
from credens.data.observations import Observations
from credens.models.bases import all_columns, product_basis
from credens.models.bsplines import PenalisedSplines
from credens.models.coefficient_priors import NOT_SIMULABLE, CoefficientPrior, DiagonalPrior
from credens.models.grid_model import GridModel
from credens.models.grid_target import GridTarget, mesh_for, require_room
from credens.models.hyperparameters import Hyperparameter, Hyperparameters
from credens.models.likelihood import Likelihood
from credens.models.priors import Gamma, GammaMixture, Setting, require_setting
from credens.models.target import LogDensity, Named

DEFAULT_CELLS = {1: 120, 2: 50, 3: 28, 4: 14}
DEFAULT_KNOTS = {1: 30, 2: 18, 3: 8, 4: 4}
# The paper leaves the penalty's null space flat. Evidence needs a proper prior: this variance for
# each polynomial, scaled to a mean square of one.
NULL_SPACE_VARIANCE = 100.0**2


@dataclass(frozen=True, kw_only=True)
class PSpline(GridModel):
    """The log density is a sum of B-splines, with a penalty on their coefficients' differences.

    Works in one to four dimensions. The cost grows as the cube of the number of coefficients,
    which is the product over the axes of `knots + degree − 1`.

    Parameters
    ----------
    knots
        Evenly spaced over the grid, its ends included: a number for every axis, or a tuple. By
        default 30, 18, 8 and 4 an axis in one to four dimensions.
    degree
        That of the B-splines.
    order
        That of the differences. A strong penalty leaves a polynomial of degree `order − 1`, so
        with 3 it leaves a normal density and with 2 an exponential one.
    penalty
        The precision τ of the differences: a number, which fixes it, or one of `cr.priors`.
    shared_penalty
        Whether one τ serves all axes, rather than one each.
    integrate_penalty
        Whether samplers integrate τ out (equations 7 and 9) instead of drawing it. Needs a single
        penalty with a gamma prior or a mixture of them. Laplace always works given τ.

    Examples
    --------
    >>> import credens as cr
    >>> fit = cr.density(cr.datasets.load("faithful")["eruptions"], model=cr.PSpline(knots=20))
    >>> fit.parameters["penalty_weights"].sum().round(6).item()  # of the gammas in the prior
    1.0
    """

    knots: int | tuple[int, ...] | None = None
    degree: int = 3
    order: int = 3
    penalty: Setting = GammaMixture()  # noqa: RUF009 (priors are frozen)
    shared_penalty: bool = False
    integrate_penalty: bool = False

    def __post_init__(self) -> None:
        require_count("degree", self.degree, 0)
        require_count("order", self.order, 1)
        if isinstance(self.knots, list):
            object.__setattr__(self, "knots", tuple(self.knots))
        if self.knots is not None:
            for knots in self.knots if isinstance(self.knots, tuple) else (self.knots,):
                require_count("knots", knots, max(2, self.order + 2 - self.degree))
        require_setting("penalty", self.penalty)
        require_choice("shared_penalty", self.shared_penalty, (True, False))
        require_choice("integrate_penalty", self.integrate_penalty, (True, False))
        if self.integrate_penalty and not isinstance(self.penalty, Gamma | GammaMixture):
            raise ValueError("To be integrated out, the penalty must be a Gamma or a GammaMixture.")

    def bind(self, observations: Observations, grid: Grid, rng: np.random.Generator) -> GridTarget:
        mesh = mesh_for(self, observations, grid, DEFAULT_CELLS)
        shared = self.shared_penalty or mesh.ndim == 1
        if self.integrate_penalty and not shared:
            raise ValueError(
                "Only a single penalty can be integrated out. Set shared_penalty=True."
            )
        wanted = self.knots or DEFAULT_KNOTS[mesh.ndim]
        knots = wanted if isinstance(wanted, tuple) else (wanted,) * mesh.ndim
        if len(knots) != mesh.ndim:
            raise ValueError(f"knots has {len(knots)} entries for {mesh.ndim} axes. Give one each.")
        require_room(
            prod(count + self.degree - 1 for count in knots),
            lambda limit: (
                f"knots={int(limit ** (1 / mesh.ndim) + 1e-9) - self.degree + 1} would fit."
            ),
        )
        axes = [
            PenalisedSplines(count, self.degree, self.order, axis.variable.periodic)
            for count, axis in zip(knots, mesh.axes, strict=True)
        ]
        # Normalising removes whatever is constant in the response. Without covariates, dropping
        # that column is the paper's constraint that the coefficients sum to zero.
        columns = all_columns([splines.size for splines in axes])
        columns = columns[columns[:, mesh.n_given :].any(axis=1)]
        factors = [s.at((np.arange(m) + 0.5) / m) for s, m in zip(axes, mesh.shape, strict=True)]
        roughness = np.array([s.roughness[c] for s, c in zip(axes, columns.T, strict=True)])
        names = ["penalty"] if shared else [f"penalty_{name}" for name in mesh.names]
        # Fewer knots an axis mean larger differences between neighbours.
        start = 5.0 * (max(knots) / 30) ** 5
        members = tuple(Hyperparameter(name, self.penalty, (start,), (1e-7, 1e9)) for name in names)
        prior = DifferencePrior(
            members,
            roughness.sum(axis=0, keepdims=True) if shared else roughness,
            NULL_SPACE_VARIANCE * prod(splines.size for splines in axes),
        )
        basis = product_basis(factors, columns)
        return PSplineTarget(mesh, Likelihood.of(observations, mesh), basis, prior, model=self)


@dataclass(frozen=True, eq=False)
class DifferencePrior(DiagonalPrior):
    """In the penalty's eigenvectors, coefficients are independent with precision Σ τ λ (eq. 14)."""

    penalties: tuple[Hyperparameter, ...]
    roughness: Array  # (penalty, coefficient): the eigenvalues λ
    null_variance: float

    @property
    def hyperparameters(self) -> Hyperparameters:
        return Hyperparameters(self.penalties)

    @property
    def null_precision(self) -> Array:
        return ~self.roughness.any(axis=0) / self.null_variance

    def variances(self, values: Sequence[Tensor], xp: Any) -> Tensor:
        terms = (tau * row for tau, row in zip(values, self.roughness, strict=True))
        return 1 / sum(terms, self.null_precision)

    def centring(self, hyper: Array, covariance: Array) -> Array:
        # What the data add to its precision.
        return np.maximum(1 / np.diag(covariance) - 1 / self.variances_at(hyper), 0)


@dataclass(frozen=True, eq=False)
class IntegratedPrior(CoefficientPrior, LogDensity):
    """The prior with τ integrated over a mixture of gammas: equation 9, or with one, 7."""

    conditional: DifferencePrior
    gammas: tuple[Gamma, ...]

    @property
    def hyperparameters(self) -> Hyperparameters:
        return Hyperparameters()

    def given(self, hyper: Array) -> LogDensity:
        return self

    def evidence_gradient(
        self, hyper: Array, mode: Array, covariance: Array, shift: Array
    ) -> Array:
        return np.empty(0)

    def value(self, positions: Array) -> Array:
        return self.value_and_gradient(positions)[0]

    def value_and_gradient(self, positions: Array) -> tuple[Array, Array]:
        log_terms, shapes, rates = self._terms(positions, np)
        total = np.logaddexp.reduce(log_terms, axis=-1, keepdims=True)
        penalty = (np.exp(log_terms - total) * shapes / rates).sum(axis=-1, keepdims=True)
        precision = penalty * self.conditional.roughness[0] + self.conditional.null_precision
        return total[..., 0], -precision * positions

    def curvature(self, position: Array) -> Array:
        log_terms, shapes, rates = self._terms(position, np)
        weights = softmax(log_terms)
        mean = weights @ (shapes / rates)
        variance = weights @ (shapes * (shapes + 1) / rates**2) - mean**2
        roughness = self.conditional.roughness[0]
        curvature = np.diag(mean * roughness + self.conditional.null_precision)
        return curvature - variance * np.outer(roughness * position, roughness * position)

    def require_simulable(self) -> None:
        raise ValueError(NOT_SIMULABLE)

    def gamma_weights(self, positions: Array) -> Array:
        """p(q | coefficients), as (draw, q)."""
        return softmax(self._terms(positions, np)[0], axis=-1)

    def expected_penalty(self, positions: Tensor, xp: Any) -> Tensor:
        """E(τ | coefficients)."""
        log_terms, shapes, rates = self._terms(positions, xp)
        weights = xp.exp(log_terms - log_terms.max(axis=-1, keepdims=True))
        return (weights * shapes / rates).sum(axis=-1) / weights.sum(axis=-1)

    def declare(self, centring: Array | None, dim: str) -> Tensor:
        import pymc as pm
        import pytensor.tensor as pt

        coefficients = pm.CustomDist(
            "rotated_coefficients",
            self.conditional.roughness[0],
            logp=lambda value, _: pt.logsumexp(self._terms(value, pt)[0], axis=-1),
            signature="(k)->(k)",
            dims=dim,
            initval=np.full(self.conditional.roughness.shape[1], 0.1),
        )
        pm.Deterministic("expected_penalty", self.expected_penalty(coefficients, pt))
        return coefficients

    def _terms(self, positions: Tensor, xp: Any) -> tuple[Tensor, Array, Tensor]:
        """log(A_q / Q) with all constants, and the shape and rate of τ given each q."""
        roughness, null = self.conditional.roughness[0], self.conditional.null_precision
        shapes = np.array([g.shape for g in self.gammas]) + np.count_nonzero(roughness) / 2
        rates = np.array([g.rate for g in self.gammas]) + (positions**2 @ roughness)[..., None] / 2
        constants = np.array([g.shape * log(g.rate) - lgamma(g.shape) for g in self.gammas])
        constants += [lgamma(shape) - log(len(shapes)) for shape in shapes]
        constants += np.log((roughness + null) / (2 * pi)).sum() / 2
        free = (positions**2 @ null)[..., None] / 2
        return constants - shapes * xp.log(rates) - free, shapes, rates


@dataclass(frozen=True, eq=False, kw_only=True)
class PSplineTarget(GridTarget):
    model: PSpline

    def for_samplers(self, hyper: Array, covariance: Array) -> Self:
        # Only now can τ go. Without it the posterior has a spike where the differences vanish,
        # into which a search for the mode would fall.
        penalty = self.model.penalty
        if self.model.integrate_penalty and isinstance(self.prior, DifferencePrior):
            assert isinstance(penalty, Gamma | GammaMixture)
            return replace(self, prior=IntegratedPrior(self.prior, penalty._gammas))
        return super().for_samplers(hyper, covariance)

    def variables(self, positions: Array, hypers: Array) -> dict[str, Named]:
        variables = super().variables(positions, hypers)
        if isinstance(self.prior, IntegratedPrior):
            variables["expected_penalty"] = Named(self.prior.expected_penalty(positions, np))
        return variables

    def parameters(self, positions: Array, hypers: Array) -> dict[str, Any]:
        """The penalties, and for a mixture prior the posterior weight of each of its gammas."""
        parameters = super().parameters(positions, hypers)
        if isinstance(self.prior, IntegratedPrior):
            parameters["penalty"] = float(np.median(self.prior.expected_penalty(positions, np)))
            weights = {"penalty": self.prior.gamma_weights(positions)}
        elif isinstance(self.model.penalty, GammaMixture):
            pairs = zip(self.prior.hyperparameters.free, hypers.T, strict=True)
            weights = {
                member.name: softmax(self.model.penalty._log_terms(draws), axis=-1)
                for member, draws in pairs
            }
        else:
            weights = {}
        return parameters | {f"{name}_weights": w.mean(axis=0) for name, w in weights.items()}
