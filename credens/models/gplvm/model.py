"""The options of the GP-LVM."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from credens.core import Specification, require_choice
from credens.data.reading.table import Table
from credens.models import kernels
from credens.models.gplvm.covariance import Covariance
from credens.models.gplvm.labels import SequentialProbit
from credens.models.gplvm.problem import Problem, binary_signs

BY_NAME: dict[str, type[kernels.Term]] = {
    **kernels.BY_NAME,
    "linear": kernels.Linear,
    "mlp": kernels.MLP,
    "bias": kernels.Bias,
    "white": kernels.White,
}


@dataclass(frozen=True, kw_only=True)
class GPLVM(Specification):
    """Each column is a Gaussian process of unknown latent points, which are standard normal.

    Columns are centred, and by default share one scale and one noise level, as in PCA. If their
    units differ, pass `standardise=True` to `cr.embed`. Columns of booleans, text or categories
    beside numbers have probit likelihoods.

    Parameters
    ----------
    kernel
        A sum of `cr.kernels`, or names joined by "+", such as "rbf", "mlp" or "rbf+linear". A name
        other than "linear" brings a `Bias` with it. The Gaussian likelihood's noise is a `White`
        term, which is added if there is none. Magnitudes and their priors are relative to the
        centred values' root mean square, unlike those in a fit's `parameters`.
    likelihood
        "gaussian", or "bernoulli" for zeros and ones, with a probit link.
    ard
        Whether each latent dimension has a length-scale of its own. By default only under the
        "variational" method, which uses them to switch dimensions off.
    noise
        "shared", or "column" for a level in each column, so that noisy ones count for less. A
        column's own is at least a tenth of the values' scale.

    Examples
    --------
    >>> import credens as cr
    >>> cr.GPLVM(kernel=cr.kernels.MLP() + cr.kernels.Linear()).likelihood
    'gaussian'
    """

    kernel: kernels.Kernel | str = "rbf"
    likelihood: Literal["gaussian", "bernoulli"] = "gaussian"
    ard: bool | None = None
    noise: Literal["shared", "column"] = "shared"

    def __post_init__(self) -> None:
        require_choice("likelihood", self.likelihood, ("gaussian", "bernoulli"))
        require_choice("ard", self.ard, (None, True, False))
        require_choice("noise", self.noise, ("shared", "column"))
        if self.noise == "column" and self.likelihood == "bernoulli":
            raise ValueError("The Bernoulli likelihood has no noise. Leave `noise` out.")
        kinds = [type(term) for term in self._terms()]
        constant = kinds.count(kernels.Bias), kinds.count(kernels.White)
        if max(constant) > 1 or sum(constant) == len(kinds):
            raise ValueError(
                "The kernel needs a term that depends on the latent points, such as "
                '"rbf", and at most one Bias and one White.'
            )

    def _terms(self) -> tuple[kernels.Term, ...]:
        if isinstance(self.kernel, kernels.Kernel):
            terms = self.kernel.terms
        else:
            text = self.kernel
            names = text.replace(" ", "").split("+") if isinstance(text, str) else [text]
            for name in names:
                require_choice("kernel, unless from cr.kernels,", name, tuple(BY_NAME))
            nonlinear = set(names) - {"linear", "white"}
            if "bias" not in names and (nonlinear or self.likelihood == "bernoulli"):
                names.append("bias")
            terms = tuple(BY_NAME[name]() for name in names)
        if self.likelihood == "gaussian" and not any(isinstance(t, kernels.White) for t in terms):
            return (*terms, kernels.White())
        return terms

    def bind(
        self, table: Table, ndim: int, *, ard_by_default: bool = False, standardise: bool = False
    ) -> Problem:
        rows, ard = table.values, ard_by_default if self.ard is None else self.ard
        if self.likelihood == "bernoulli":
            covariance = Covariance.of(self._terms(), ndim, ard)
            signs, halves = binary_signs(rows), np.full(rows.shape[1], 0.5)
            return Problem(signs, ~np.isnan(rows), halves, halves, covariance, ndim, True)
        steps = SequentialProbit(tuple(len(variable.levels) for variable in table.variables))
        noises = [
            table.names[j] if binary or self.noise == "column" else ""
            for j, binary in zip(steps.source, steps.binary, strict=True)
        ]
        rows = steps.expand(rows) if table.has_labels else rows
        seen = ~np.isnan(rows)
        # Starting from one of its values leaves no rounding error in a huge, constant column.
        least = np.nanmin(rows, axis=0)
        centre = np.where(steps.binary, 0, least + np.nanmean(rows - least, axis=0))
        values = np.where(seen, rows - centre, 0)
        scale = np.ones(len(centre))
        for columns in np.eye(len(centre), dtype=bool) if standardise else [True]:
            numeric = columns & ~steps.binary
            if largest := np.abs(values[:, numeric]).max(initial=0):
                norm = largest * np.linalg.norm(values[:, numeric] / largest)
                scale[numeric] = norm / np.sqrt(seen[:, numeric].sum())
        covariance = Covariance.of(self._terms(), ndim, ard, noises)
        labels = steps if table.has_labels else None
        return Problem(values / scale, seen, centre, scale, covariance, ndim, False, labels)
