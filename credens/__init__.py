"""Probabilistic models that learn the shape of data and say how sure they are."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from credens._public import *  # noqa: F403
    from credens._public import __all__ as __all__
else:
    # Nothing is imported until it is used, so that the command's --help answers at once.

    def __getattr__(name: str) -> object:
        import credens._public as public

        if name == "LangevinStep":
            # It subclasses a PyMC class, and importing PyMC takes seconds.
            from credens.inference.pymc_step import LangevinStep

            return LangevinStep
        if name not in (*public.__all__, "__all__"):
            raise AttributeError(f"module 'credens' has no attribute {name!r}")
        return globals().setdefault(name, getattr(public, name))

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")})
