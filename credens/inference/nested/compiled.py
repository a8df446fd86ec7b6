"""A PyMC model as functions of many rows at once."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba.core.errors import NumbaWarning
from pymc.pytensorf import compile, join_nonshared_inputs, rewrite_pregrad
from pytensor.graph import graph_replace

from credens.core import Array

# PyTensor compiles its generated code from a string, a temporary file, or a file named by its hash.
GENERATED = r"<string>$|.*[/\\](tmp\w{8}|m[0-9a-f]{64})$"


class Compiled:
    """A row holds the free variables in the order given, each on its unconstrained scale."""

    def __init__(self, model: Any, free: Sequence[Any], point: dict[str, Array]) -> None:
        inputs = [model.rvs_to_values[variable] for variable in free]
        self.start = np.concatenate([np.ravel(point[x.name]) for x in inputs]).astype(float)
        self.names = [variable.name for variable in model.unobserved_RVs]
        outputs = [model.logp(), *model.replace_rvs_by_values(model.unobserved_RVs)]
        (log_density, *values), flat = join_nonshared_inputs(point, outputs, inputs)
        log_density = rewrite_pregrad(log_density)
        self._evaluate = _over_rows(flat, [log_density, pt.grad(log_density, flat)])
        self._read = _over_rows(flat, values)
        # The first call compiles. Numba cannot cache a model with large data, which harms nothing.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=NumbaWarning, module=GENERATED)
            self.evaluate(self.start[None])
            self.read(self.start[None])

    def evaluate(self, rows: Array) -> tuple[Array, Array]:
        """Log densities (row,), which are −∞ where they are undefined, and their gradients."""
        with np.errstate(all="ignore"):
            values, gradients = self._evaluate(np.ascontiguousarray(rows, dtype=float))
        return np.where(np.isfinite(values), values, -np.inf), gradients

    def read(self, rows: Array) -> dict[str, Array]:
        """Every unobserved variable."""
        values = self._read(np.ascontiguousarray(rows, dtype=float))
        return dict(zip(self.names, values, strict=True))


def _over_rows(flat: Any, outputs: list[Any]) -> Any:
    """The loop is compiled too, since a small model costs less than a call from Python does."""
    rows = pt.dmatrix()

    def one(row: Any) -> Any:
        value = flat.type.filter_variable(row.astype(flat.dtype))
        return graph_replace(outputs, {flat: value}, strict=False)

    results = pytensor.scan(one, sequences=[rows], return_updates=False)
    return compile([rows], results if len(outputs) > 1 else [results], trust_input=True)
