"""A density regression together with its rows: the layout of its fields, and their priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from credens.data.arrays import Array
from credens.data.observations import Observations
from credens.diagnostics.loo import SelfChecked
from credens.distributions.regression.errors import NODES
from credens.distributions.regression.fields import ShapeField
from credens.distributions.regression.regressed import Regressed
from credens.inference.target import Named
from credens.models.model import BoundModel, Record
from credens.models.regression.joint import paired_normals
from credens.models.regression.layout import Layout, Structure
from credens.models.regression.spread import SD, variance_centres, variance_index

if TYPE_CHECKING:
    import pymc as pm

# Draws from the prior each have their own kernel, so they are expanded on only the first anchors.
PRIOR_ANCHORS = 100


@dataclass(frozen=True, eq=False)
class BoundRegression(BoundModel, SelfChecked):
    rows: Observations
    structure: Structure
    predictions: Array | None = field(default=None, repr=False)

    @property
    def left_out(self) -> Array | None:
        return self.predictions

    def declare(self, rows: Observations | None = None) -> "pm.Model":
        from credens.models.regression.declaration import declare

        return declare(self.structure, rows or self.rows)

    @property
    def coords(self) -> dict[str, Any]:
        return self.structure.coords(self.rows.names)

    def parameters(self, draws: Mapping[str, Array]) -> dict[str, Any]:
        location, coords = self.structure.fields["location"], self.coords
        estimates: dict[str, Any] = {
            "power": self.structure.response.scale.power,
            "inducing": len(location.anchors),
        }
        for name in self.structure.fields:
            values = np.exp(np.median(draws[f"{name}_hyper"], axis=0)).tolist()
            estimates[name] = dict(zip(coords[f"{name}_term"], values, strict=True))
        return estimates | (self._scales(draws) if self.rows.n_given <= 2 else {})

    def _scales(self, draws: Mapping[str, Array]) -> dict[str, float]:
        """Under the names that a logistic GP has: the size and pace of the errors' waves, and the
        length-scale of the location along each covariate, in its standard deviations."""
        own, names = self.structure, self.rows.names
        index = variance_index((), own.errors.basis.shape[1])[0]
        powers = np.exp(np.median(draws["shape_hyper"], axis=0))[index]
        powers *= own.errors.basis[: len(NODES)].var(axis=0)
        frequencies = np.pi * np.arange(1, len(powers) + 1) / np.ptp(NODES)
        kernel = own.fields["location"].prior.kernel(
            np.r_[np.median(draws["location_hyper"], 0), 0]
        )
        columns = [each.column for each in kernel.inputs.each]
        sharpness = np.bincount(columns, kernel.sharpness[:1].sum(axis=0), self.rows.n_given)
        return {
            "magnitude": float(powers.sum() ** 0.5),
            **{
                f"length_scale_{k}": float(v**-0.5)
                for k, v in zip(names, sharpness, strict=False)
                if v
            },
            f"length_scale_{names[-1]}_residual": float(
                np.average(frequencies**2, weights=powers) ** -0.5
            ),
        }

    def record(self) -> Record:
        fields = [{"field": name} | own.record() for name, own in self.structure.fields.items()]
        return vars(self.structure) | {"fields": fields, "left_out": self.predictions}

    @classmethod
    def restored(cls, rows: Observations, record: Record) -> Self:
        fields = {own["field"]: Layout.restored(own) for own in record["fields"]}
        parts = (record[key] for key in ("response", "errors", "sways", "leans"))
        return cls(rows, Structure(fields, *parts), record["left_out"])

    def named(self, values: Mapping[str, Array]) -> dict[str, Named]:
        return {name: Named(values[name], dims) for name, dims in self.structure.dims.items()}

    def regressed(self, values: Mapping[str, Array], rng: np.random.Generator) -> Regressed:
        """The conditional densities that draws of the free variables describe."""
        own, white = self.structure, values["shape_coefficients"]
        remainders = paired_normals(len(white), len(own.fields), rng).T
        location, log_scale, *chances = (
            layout.field(values[f"{name}_hyper"], values[f"{name}_coefficients"], noise)
            for (name, layout), noise in zip(own.fields.items(), remainders, strict=True)
        )
        sds = np.exp(values["shape_hyper"] / 2)[:, variance_index(own.sways, white.shape[-1])]
        shape = ShapeField(own.sways, sds * white)
        return Regressed(
            own.response, own.errors, location, log_scale, shape, own.leans, tuple(chances)
        )

    def under_the_prior(
        self, size: int, rng: np.random.Generator
    ) -> tuple[dict[str, Named], Regressed]:
        sizes = {name: len(labels) for name, labels in self.coords.items()}
        values = {
            name: rng.standard_normal((size, *(sizes[dim] for dim in dims)))
            for name, dims in self.structure.dims.items()
        }
        centres = np.log(variance_centres(len(self.structure.sways))).ravel()
        values["shape_hyper"] = centres + SD * values["shape_hyper"]
        coarse = {}
        for name, layout in self.structure.fields.items():
            values[f"{name}_hyper"] = layout.centres + layout.sds * values[f"{name}_hyper"]
            coarse[f"{name}_coefficients"] = values[f"{name}_coefficients"][:, :PRIOR_ANCHORS]
        return self.named(values), self.regressed(values | coarse, rng)
