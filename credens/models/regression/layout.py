"""All that a density regression has chosen, short of the values of its free variables."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credens.data.arrays import Array
from credens.distributions.regression.errors import Errors
from credens.distributions.regression.fields import Field, Sway, swayed
from credens.distributions.regression.law import Response
from credens.models.model import Record
from credens.models.regression.hyperpriors import Hyperprior


@dataclass(frozen=True, eq=False)
class Layout:
    """One field. Its hyperparameters here are without the last, the noise's factor."""

    prior: Hyperprior
    anchors: Array  # (anchor, column)
    offset: float = 0.0
    absorbed: float = 0.0

    @property
    def centres(self) -> Array:
        return self.prior.start[:-1]

    @property
    def sds(self) -> Array:
        return self.prior.precision[:-1] ** -0.5

    def field(self, hyper: Array, coefficients: Array, remainders: Array) -> Field:
        """From draws (draw, ·). With fewer coefficients than anchors, the first are used."""
        hyper = hyper[:1] if (hyper == hyper[0]).all() else hyper
        kernels = [self.prior.kernel(np.r_[own, 0]) for own in hyper]
        anchors = self.anchors[: coefficients.shape[1]]
        return Field(
            self.prior.inputs,
            np.array([kernel.variances for kernel in kernels]),
            np.array([kernel.joint_variances for kernel in kernels]),
            np.array([kernel.sharpness for kernel in kernels]),
            anchors,
            self.offset,
            coefficients,
            remainders,
            self.absorbed,
        )

    def labels(self, names: tuple[str, ...]) -> list[str]:
        """What each hyperparameter is the logarithm of."""
        inputs = [
            f"{names[own.column]} ({own.role}{f' of {own.spread:g}' * (own.role == 'cycle')})"
            for own in self.prior.inputs.each
        ]
        terms = ("smooth", "rough")[: len(self.prior.parts(self.prior.free)[1])]
        labels = [f"variance of {own}" for own in inputs] + [f"{term} variance" for term in terms]
        labels += [f"{term} sharpness in {own}" for term in terms for own in inputs]
        return [label for label, free in zip(labels, self.prior.free[:-1], strict=True) if free]

    def record(self) -> Record:
        return vars(self.prior) | {
            "free": self.prior.free.astype(np.int8),
            "anchors": self.anchors,
            "offset": self.offset,
            "absorbed": self.absorbed,
        }

    @classmethod
    def restored(cls, record: Record) -> Self:
        free = record["free"].astype(bool)
        prior = Hyperprior(record["inputs"], record["centres"], record["sds"], free)
        return cls(prior, record["anchors"], record["offset"], record["absorbed"])


@dataclass(frozen=True, eq=False)
class Structure:
    fields: dict[str, Layout]  # "location", "scale", then one for each atom
    response: Response
    errors: Errors
    sways: tuple[Sway, ...]
    leans: Array

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        """The free variables, and their dimensions."""
        dims: dict[str, tuple[str, ...]] = {}
        for name in self.fields:
            dims |= {
                f"{name}_hyper": (f"{name}_term",),
                f"{name}_coefficients": (f"{name}_anchor",),
            }
        return dims | {"shape_hyper": ("shape_term",), "shape_coefficients": ("feature", "wave")}

    def coords(self, names: tuple[str, ...]) -> dict[str, Any]:
        coords: dict[str, Any] = {}
        for name, layout in self.fields.items():
            coords[f"{name}_term"] = layout.labels(names)
            coords[f"{name}_anchor"] = np.arange(len(layout.anchors))
        changes = (
            f"{names[sway.input.column]} ({sway.input.role}, {k})"
            for k, sway in enumerate(self.sways)
        )
        return coords | {
            "shape_term": [
                f"{pace} waves: {own}" for own in ("common", *changes) for pace in ("slow", "quick")
            ],
            "feature": np.arange(swayed(self.sways, np.zeros((1, len(names)))).size),
            "wave": np.arange(self.errors.basis.shape[1]),
        }
