"""The frozen options that users write: models, methods, kernels, priors and grids."""

from dataclasses import fields
from typing import Any, ClassVar


class Specification:
    """A frozen dataclass whose name and fields are public, so that files and reports can use them.

    A field may be added if it has a default. None may be renamed or removed.
    """

    # Those of credens itself, by the names that files give them. No other class is built from one.
    _known: ClassVar[dict[str, type["Specification"]]] = {}
    _saved_as: ClassVar[str]
    _namespace: ClassVar[str] = "cr"
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, saved_as: str | None = None) -> None:
        cls._saved_as = saved_as or cls.__name__
        if cls.__module__.startswith("credens."):
            cls._known[cls._saved_as] = cls

    def _changed(self) -> dict[str, Any]:
        """The fields that are not at their defaults."""
        values = {field: getattr(self, field.name) for field in fields(self)}
        return {field.name: value for field, value in values.items() if value != field.default}

    def _described(self) -> str:
        options = ", ".join(f"{name}={value!r}" for name, value in self._changed().items())
        return f"{type(self).__name__}({options})"
