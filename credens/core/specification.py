"""The frozen options that users write: models, methods, kernels, priors and grids."""

from dataclasses import fields
from typing import Any, ClassVar

# Those of credens itself, by the names that files give them. No other class is built from a file.
SPECIFICATIONS: dict[str, type["Specification"]] = {}


class Specification:
    """A frozen dataclass whose name and fields are public, so that files and reports can use them.

    A field may be added if it has a default. None may be renamed or removed.
    """

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, saved_as: str | None = None) -> None:
        if cls.__module__.startswith("credens."):
            SPECIFICATIONS[saved_as or cls.__name__] = cls


def saved_name(specification: Specification) -> str | None:
    """None for a class from outside credens."""
    return next((name for name, cls in SPECIFICATIONS.items() if cls is type(specification)), None)


def changed_options(specification: Specification) -> dict[str, Any]:
    """The fields that are not at their defaults."""
    values = {field: getattr(specification, field.name) for field in fields(specification)}
    return {field.name: value for field, value in values.items() if value != field.default}


def described(specification: Specification) -> str:
    options = (f"{name}={value!r}" for name, value in changed_options(specification).items())
    return f"{type(specification).__name__}({', '.join(options)})"
