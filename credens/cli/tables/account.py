"""An account of a file: which lines and columns were used, and why the others were not."""

import textwrap
from dataclasses import dataclass, field
from typing import Any

# The summary lists this many runs of lines for each reason.
LISTED = 4


@dataclass
class Account:
    name: str
    sheet: str | None = None
    header_line: int | None = None
    lines: int = 0
    rows: int = 0
    left_out: dict[str, list[list[int]]] = field(default_factory=dict)  # runs, by the reason
    unused: dict[str, str] = field(default_factory=dict)  # columns, with the reason

    def leave(self, line: int, reason: str) -> None:
        runs = self.left_out.setdefault(reason, [])
        if runs and runs[-1][1] == line - 1:
            runs[-1][1] = line
        else:
            runs.append([line, line])

    def as_json(self, missing: int) -> dict[str, Any]:
        runs = sorted((*run, why) for why, spans in self.left_out.items() for run in spans)
        return {
            "name": self.name,
            "sheet": self.sheet,
            "header_line": self.header_line,
            "lines": self.lines,
            "used": self.rows - missing,
            "missing": missing,
            "left_out": [dict(zip(("first", "last", "reason"), run, strict=True)) for run in runs],
            "columns_left_out": self.unused,
        }

    def as_rows(self, missing: int) -> list[tuple[str, str]]:
        sheet = f", sheet {self.sheet!r}" * bool(self.sheet)
        header = f", header on line {self.header_line}" if self.header_line else ""
        used = f"{self.rows - missing:,} used" + f", {missing:,} missing" * bool(missing)
        rows = [("file", f"{self.name}{sheet}{header}"), ("rows", used)]
        for reason, runs in self.left_out.items():
            spelt = ", ".join(f"{a}" if a == b else f"{a} to {b}" for a, b in runs[:LISTED])
            count = sum(b - a + 1 for a, b in runs)
            more = f" and more, {count:,} in all" * (len(runs) > LISTED)
            rows.append(("left out", f"line{'s' * (count > 1)} {spelt}{more}: {reason}"))
        for reason in dict.fromkeys(self.unused.values()):
            names = ", ".join(name for name, why in self.unused.items() if why == reason)
            rows.append(("left out", f"{textwrap.shorten(names, 200)}: {reason}"))
        return rows
