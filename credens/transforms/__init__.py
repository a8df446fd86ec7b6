"""Increasing maps of one variable: their contract, how they chain, and the choice among them."""

from credens.transforms.base import Bounds, Chain, Columnwise, Transform
from credens.transforms.choice import Candidates
from credens.transforms.elementary import Affine, Asinh, LogLink, Power
from credens.transforms.splines import MonotoneCubic, QuadraticSpline

__all__ = [
    "Affine",
    "Asinh",
    "Bounds",
    "Candidates",
    "Chain",
    "Columnwise",
    "LogLink",
    "MonotoneCubic",
    "Power",
    "QuadraticSpline",
    "Transform",
]
