"""The kinds of saved value whose keys are not the fields of one class."""

from collections.abc import Callable
from typing import Any

from credens.core import Array
from credens.data.reading.table import Table
from credens.data.variable import Variable
from credens.transforms import Affine, Asinh, Bounds, Chain, Columnwise, LogLink, QuadraticSpline
from credens.transforms.elementary import SinhArcsinh, SoftBounds


def adapted(value: Any) -> dict[str, Any] | None:
    """Its kind and keys, if it is one of these."""
    match value:
        case Affine(centre, scale):
            return {"kind": "warp", "centre": centre, "scale": scale, "asinh": type(value) is Asinh}
        case LogLink():
            return adapted(Chain((value, Affine())))
        case Chain((LogLink(lower, upper, inset), Affine(centre, spread))):
            return {"kind": "link", "gap": inset} | _ends(lower, upper, centre, spread)
        case Chain((Bounds() as bounds, SinhArcsinh() as power, soft, spline, Affine() as units)):
            assert isinstance(soft, SoftBounds)
            shape = vars(power) | {"softness": soft.softness, "stretch": spline}
            ends = _ends(bounds.lower, bounds.upper, units.centre, units.scale)
            return {"kind": "scale", "gap": 2 * bounds.inset} | shape | ends
        case Columnwise():
            links, warps = value.step(0).columns, value.step(1).columns
            return {"kind": "margins", "links": links, "warps": warps}
        case Table(values, variables):
            levels = [variable.levels for variable in variables] * value.has_labels
            return {"kind": "table", "values": values, "levels": levels, "columns": value.names}
    return None


def _ends(lower: float, upper: float, centre: float, spread: float) -> dict[str, float]:
    return {"lower": lower, "upper": upper, "centre": centre, "spread": spread}


def _link(lower: float, upper: float, gap: float, centre: float, spread: float) -> LogLink | Chain:
    link, units = LogLink(lower, upper, gap), Affine(centre, spread)
    return link if units == Affine() else Chain((link, units))


def _scale(stretch: QuadraticSpline, **saved: float) -> Chain:
    bounds = Bounds(saved["lower"], saved["upper"], saved["gap"] / 2)
    power = SinhArcsinh(saved["power"], saved["unit"])
    soft = SoftBounds.after(power, bounds, saved["softness"])
    return Chain((bounds, power, soft, stretch, Affine(saved["centre"], saved["spread"])))


def _table(values: Array, columns: tuple[str, ...], levels: tuple[Any, ...] = ()) -> Table:
    pairs = zip(columns, levels or [()] * len(columns), strict=True)
    return Table(values, tuple(Variable(name, levels=labels) for name, labels in pairs))


READERS: dict[str, Callable[..., Any]] = {
    "warp": lambda centre, scale, asinh: (Asinh if asinh else Affine)(centre, scale),
    "link": _link,
    "scale": _scale,
    "margins": lambda links, warps: Columnwise(links).then(Columnwise(warps)),
    "table": _table,
}
