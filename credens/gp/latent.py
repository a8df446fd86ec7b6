"""Draws of a latent Gaussian process over the covariates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from credens.core import Array
from credens.gp.additive import JITTER, AdditiveKernel
from credens.gp.encoding import Effect, Encoded, Encoder
from credens.gp.inducing import Nystrom, cholesky


@dataclass(frozen=True, eq=False)
class LatentGP:
    """offset + φ(x) · coefficients + a residual, in the notation of `inducing`.

    The kernel's three arrays have a leading axis with one entry, or else with one for each draw.
    """

    encoder: Encoder
    main_variances: Array
    matern_variances: Array
    inverse_squared_scales: Array
    inducing_points: Array  # (inducing point, column)
    offset: float
    coefficients: Array  # (draw, inducing point)
    # (draw,): the residual over its standard deviation. All rows share it, which is right for each
    # row alone, but not for their joint distribution.
    residual_normals: Array
    # Taken off the residual variance, if the fit left that out and its errors widened instead.
    absorbed_variance: float = 0.0

    def at(self, given: Array) -> tuple[Array, Array]:
        """Its values (draw, row) without the residual, and that one's variance (1 or draw, row)."""
        count, rows = len(self.main_variances), self.encoder.encode(given)
        values, variances = np.empty((len(self.coefficients), len(rows))), []
        for k in range(count):
            nystrom = self.nystrom(rows, k)
            values[k::count] = self.offset + self.coefficients[k::count] @ nystrom.features.T
            residual = np.maximum(nystrom.residual_variance - self.absorbed_variance, 0)
            variances.append(residual + self._variance_of_missing(self.kernel(k), given))
        return values, np.array(variances)

    def sampled(self, given: Array) -> Array:
        """(draw, row), with the residual drawn too."""
        values, variances = self.at(given)
        return values + self.residual_normals[:, None] * np.sqrt(variances)

    def nystrom(self, rows: Encoded, k: int = 0) -> Nystrom:
        kernel, factor = self.kernel(k), self._first_factor if k == 0 else self._factor(k)
        return Nystrom.solved(kernel(rows, self._inducing), factor, kernel.diagonal(rows))

    def kernel(self, k: int = 0) -> AdditiveKernel:
        arrays = self.main_variances, self.matern_variances, self.inverse_squared_scales
        return AdditiveKernel(self.encoder, *(array[k] for array in arrays))

    def take(self, draws: Array) -> Self:
        names, one_kernel = ["coefficients", "residual_normals"], len(self.main_variances) == 1
        if not one_kernel:
            names += ["main_variances", "matern_variances", "inverse_squared_scales"]
        taken = replace(self, **{name: getattr(self, name)[draws] for name in names})
        if one_kernel:
            vars(taken)["_first_factor"] = self._first_factor
        return taken

    @cached_property
    def _inducing(self) -> Encoded:
        return self.encoder.encode(self.inducing_points)

    @cached_property
    def _first_factor(self) -> Array:
        return self._factor(0)

    def _factor(self, k: int) -> Array:
        matrix = self.kernel(k)(self._inducing, self._inducing)
        np.fill_diagonal(matrix, np.diag(matrix) * (1 + JITTER))
        return cholesky(matrix.T)

    def _variance_of_missing(self, kernel: AdditiveKernel, given: Array) -> Array:
        """A number that the fit never saw missing adds about the prior variance of its effects."""
        encodings = self.encoder.encodings
        modelled = {e.column for e in encodings if e.effect == Effect.MISSINGNESS}
        unknown = [np.isnan(given[:, e.column]) * (e.column not in modelled) for e in encodings]
        # Its share of a Matérn term is taken as 1 − exp(−1 / ℓ²), as for a squared exponential.
        interactions = kernel.matern_variances @ -np.expm1(-kernel.inverse_squared_scales)
        variances = (kernel.main_variances + interactions) * [not e.coded for e in encodings]
        return variances @ np.reshape(unknown, (-1, len(given)))
