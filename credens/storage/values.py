"""Turns the parts of a fit into plain values, and back.

A plain value is None, a number, text, an array, or a list or dictionary of them. A dictionary with
the key "kind" stands for one of `KINDS`, and one with "options" for a public specification.
"""

import datetime
from dataclasses import fields
from typing import Any

import numpy as np

from credens.data.columns import as_floats
from credens.data.links import Link
from credens.data.margins import Margins
from credens.data.matrix import Matrix
from credens.data.mesh import Axis, Mesh, Warp
from credens.data.observations import Variable
from credens.data.specification import Specification
from credens.data.times import from_floats
from credens.diagnostics.diagnosis import Diagnosis
from credens.distributions.atomic import WithAtoms
from credens.distributions.coin import Coins
from credens.distributions.components import Components
from credens.distributions.conditional import Sliced
from credens.distributions.expansions import Bells, Columns, Products
from credens.distributions.grid import CellMasses, GridDensities
from credens.distributions.kernel_sums import KernelSums
from credens.distributions.mended import Margin, Mended
from credens.distributions.normals import NormalMixtures
from credens.distributions.pooled import Pooled
from credens.distributions.regression.errors import Errors
from credens.distributions.regression.fields import Field, ShapeField, Sway
from credens.distributions.regression.inputs import Input, Inputs
from credens.distributions.regression.law import Response
from credens.distributions.regression.regressed import Regressed
from credens.distributions.regression.scale import ResponseScale, Stretch
from credens.distributions.shifted import Curve, Shifted, Surface
from credens.distributions.smoothing_kernels import Smoother
from credens.distributions.steps import Steps
from credens.distributions.tallies import Tallies
from credens.distributions.transformed import Transformed


class UnsavableError(TypeError):
    """The fit holds an object that is not credens's own."""


class Kind:
    """A class, and for each key of its saved form the field that holds the value."""

    def __init__(self, cls: type, *same: str, **renamed: str) -> None:
        self.cls, self.fields = cls, {name: name for name in same} | renamed


# The tags and keys here are the format. The classes and their fields may change.
KINDS = {
    "variable": Kind(
        Variable,
        "name",
        "lower",
        "upper",
        "periodic",
        "resolution",
        "zone",
        "discrete",
        "atoms",
        "smooth_shares",
        "sought",
        "may_be_bounded",
        "levels",
        "period",
        holds="kind",
    ),
    "warp": Kind(Warp, "centre", "scale", asinh="compress"),
    "axis": Kind(Axis, "variable", "limits", "cells", "warp"),
    "mesh": Kind(Mesh, "axes", covariates="n_given"),
    "link": Kind(Link, "lower", "upper", "gap", "centre", "spread"),
    "margins": Kind(Margins, "links", "warps"),
    "transformed": Kind(Transformed, "margins", on_that_scale="inner"),
    "mended": Kind(Mended, "joint", "margins"),
    "margin": Kind(Margin, "density", "values", "images"),
    "table": Kind(Matrix, "values", "levels", columns="names"),
    "diagnosis": Kind(
        Diagnosis, "warnings", "ess", "pareto_k", "r_hat", "divergences", "misfits", "notes"
    ),
    "grid": Kind(GridDensities, "mean_masses", "cells", smoothing="components", axes="kept"),
    "cell masses": Kind(CellMasses, "mesh", "expansion", "coefficients", "precision"),
    "splines and tails": Kind(Components, "axis", tail_rates="rates"),
    "columns": Kind(Columns, "matrix"),
    "products": Kind(Products, "factors", "columns"),
    "bells": Kind(Bells, "points", "offset"),
    "normals": Kind(NormalMixtures, "log_weights", "means", cholesky="roots"),
    "kernels": Kind(KernelSums, "centres", "shares", "mean_shares", "spacing", axes="smoothers"),
    "kernel": Kind(Smoother, "bandwidth", "variable", shape="kernel"),
    "steps": Kind(Steps, "edges", "mean_masses", masses="bins"),
    "with atoms": Kind(WithAtoms, "rest", "values", "shares", "mean_shares"),
    "tallies": Kind(Tallies, "first", "step", "chances", "mean_chances", "limits"),
    "coin": Kind(Coins, "chances", "mean"),
    "pool": Kind(Pooled, "weights", "origins", parts="members"),
    "slices": Kind(Sliced, "joint"),
    "trend": Kind(Shifted, "residual", "link", "axes", "location", "log_scale"),
    "curve": Kind(Curve, "surface", "coefficients", "errors"),
    "surface": Kind(Surface, "knots", "order", covariates="ndim"),
    "regression": Kind(
        Regressed, "response", "errors", "location", "log_scale", "shape", "leans", "chances"
    ),
    "response": Kind(Response, "scale", "atoms", "step", "first", "last"),
    "scale": Kind(
        ResponseScale,
        "lower",
        "upper",
        "power",
        "unit",
        "softness",
        "stretch",
        "centre",
        "spread",
        "gap",
    ),
    "stretch": Kind(Stretch, "knots", "slopes"),
    "errors": Kind(Errors, "centres", "widths", "base", "basis"),
    "field": Kind(
        Field,
        "inputs",
        "variances",
        "joint_variances",
        "sharpness",
        "anchors",
        "offset",
        "coefficients",
        "remainders",
        "absorbed",
    ),
    "inputs": Kind(Inputs, "each"),
    "input": Kind(Input, "column", "role", "centre", "spread", "ends"),
    "shape": Kind(ShapeField, "coefficients", changes="sways"),
    "change": Kind(Sway, "input", "levels", "known"),
}


def plain(value: Any) -> Any:
    match value:
        case np.datetime64() | datetime.date():
            return {"date": str(from_floats(as_floats(value, "A date", "date"), "date"))}
        case np.timedelta64() | datetime.timedelta():
            return {"microseconds": int(np.timedelta64(value, "us").astype(int))}
        case np.generic():
            return value.item()
        case None | bool() | int() | float() | str() | np.ndarray():
            return value
        case list() | tuple():
            return [plain(item) for item in value]
        case dict():
            return {key: plain(item) for key, item in value.items()}
        case Specification() if Specification._known.get(value._saved_as) is type(value):
            options = {field.name: _option(getattr(value, field.name)) for field in fields(value)}
            return {"name": value._saved_as, "options": options}
    for tag, kind in KINDS.items():
        if isinstance(value, kind.cls):
            return {"kind": tag} | {k: plain(getattr(value, f)) for k, f in kind.fields.items()}
    raise UnsavableError(
        f"A fit that holds a {type(value).__name__} cannot be saved. Use pickle for it."
    )


def _option(value: Any) -> Any:
    """The keys of a user's dictionary could be anything, so they are kept out of the structure."""
    return {"pairs": plain(list(value.items()))} if isinstance(value, dict) else plain(value)


def built(value: Any) -> Any:
    """The inverse of `plain`, with tuples for lists."""
    match value:
        case list():
            return tuple(map(built, value))
        case {"date": text}:
            return np.datetime64(text)
        case {"microseconds": count}:
            return np.timedelta64(count, "us")
        case {"pairs": pairs}:
            return dict(built(pairs))
        case {"name": name, "options": options}:
            return Specification._known[name](**built(options))
        case {"kind": tag, **saved}:
            kind = KINDS[tag]
            return kind.cls(**{kind.fields[str(key)]: built(item) for key, item in saved.items()})
        case dict():
            return {key: built(item) for key, item in value.items()}
    return value
