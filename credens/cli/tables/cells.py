"""Turns one column's text into numbers, in the one spelling that fits all of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from credens.cli.tables.spellings import COMMA, POINT, Spelling, tidied
from credens.data.arrays import Array


class CellReader:
    """Reads in the first of `spellings`, and discards each that a cell contradicts."""

    def __init__(
        self, name: str, spellings: Sequence[Spelling], preferred: Spelling | None
    ) -> None:
        self.name, self.preferred = name, preferred
        self.spellings = sorted(spellings, key=lambda spelling: spelling is not preferred)
        # For each rival spelling, a cell that it reads as another value.
        self.disputed: dict[Spelling, str] = {}
        # Whether values already given out were read in a spelling that has since been discarded.
        self.stale = False

    def read(self, cells: Any, lines: Sequence[int]) -> Array:
        texts, leader = tidied(cells), self.spellings[0]
        present = texts.is_valid().to_numpy(zero_copy_only=False)
        readings = {spelling: spelling.parse(texts) for spelling in self.spellings}
        faults = {s: np.flatnonzero(present & np.isnan(values)) for s, values in readings.items()}
        self.spellings = [spelling for spelling in self.spellings if not faults[spelling].size]
        if not self.spellings:
            nearest = min(faults, key=lambda spelling: faults[spelling].size)
            row = faults[nearest][0]
            raise ValueError(
                f"Line {lines[row]} has {str(cells[row]).strip()!r} under {self.name!r}, "
                f"which is not a {nearest.kind} like the rest. Correct it, or empty the cell."
            )
        if self.spellings[0] is not leader:
            self.stale |= self.spellings[0] in self.disputed
            self.disputed = {}
        values = readings[self.spellings[0]]
        for rival in self.spellings[1:]:
            if (differing := np.flatnonzero(present & (readings[rival] != values))).size:
                self.disputed.setdefault(rival, str(cells[differing[0]]).strip())
        return values

    def settled(self, point_is_usual: bool) -> Spelling:
        """The spelling, once every cell has been read. Raises if two still fit and disagree."""
        leader = self.spellings[0]
        for rival in self.spellings[1:]:
            example = self.disputed.get(rival)
            usual = point_is_usual and (leader, rival) == (POINT, COMMA) and "," not in str(example)
            if example is not None and leader is not self.preferred and not usual:
                doubt = (
                    "its mark may be a decimal sign or may separate thousands"
                    if leader.kind == "number"
                    else "the day or the month may come first"
                )
                raise ValueError(
                    f"{example!r} under {self.name!r} is ambiguous: {doubt}, and no other value "
                    f"tells. Pass {leader.flag} or {rival.flag}."
                )
        return leader


def decimal_sign(cells: list[str]) -> Spelling | None:
    """The spelling of numbers that these cells use, if they leave no doubt."""
    texts = tidied(cells)
    point, comma = (~np.isnan(spelling.parse(texts)) for spelling in (POINT, COMMA))
    only_point, only_comma = (point & ~comma).any(), (comma & ~point).any()
    return None if only_point == only_comma else POINT if only_point else COMMA
