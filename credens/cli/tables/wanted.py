"""Which of a table's columns to read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Wanted:
    """Columns of values, then perhaps one that is kept as text.

    With no `names`, the values are all other columns that have any if `others` is set, and
    otherwise the only such column.
    """

    names: list[str]
    text: str | None = None
    others: bool = False

    @property
    def named(self) -> list[str]:
        return [*self.names, *([self.text] if self.text else [])]
