"""Collects text, tables and figures, and writes them as a Markdown report beside the script."""

import re
import sys
import textwrap
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import credens as cr

# A quick run only shows that a script still works, and leaves the committed report alone.
QUICK = "--quick" in sys.argv


class Report:
    def __init__(self, folder: Path) -> None:
        self.folder, self.parts = folder, list[str]()

    def section(self, title: str, text: str = "") -> None:
        self.parts.append(f"## {title}")
        self.say(text)

    def say(self, text: str) -> None:
        self.parts.append(textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False))

    def table(self, corner: str, rows: Mapping[Any, Mapping[Any, Any]]) -> None:
        frame = pd.DataFrame(rows.values(), index=list(rows), dtype=object).fillna("")
        lines = [[corner, *frame.columns], ["---"] * (1 + frame.shape[1]), *frame.itertuples()]
        self.parts.append("\n".join(f"| {' | '.join(map(str, line))} |" for line in lines))

    def code(self, text: str, language: str = "text") -> None:
        self.parts.append(f"```{language}\n{text}\n```")

    @contextmanager
    def figure(
        self, name: str, caption: str, columns: int, rows: int = 1, **options: Any
    ) -> Iterator[Any]:
        """Yields a flat array of axes."""
        size = max(3.3 * columns, 6), 3.0 * rows + 0.3
        figure, axes = plt.subplots(rows, columns, figsize=size, layout="constrained", **options)
        yield np.ravel(axes)
        figure.savefig(self.folder / f"{name}.png", dpi=90)
        plt.close(figure)
        self.parts.append(f"![{caption}]({name}.png)")


@contextmanager
def reporting(script: str, title: str) -> Iterator[Report]:
    plt.switch_backend("agg")
    with TemporaryDirectory() as scratch, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", cr.FitWarning)
        report, name = Report(Path(scratch)), Path(script).parent.name
        yield report
        warned = Counter(
            re.sub(r"\d+(\.\d+)?", "…", re.split(r"[.,:] ", str(warning.message))[0])
            for warning in caught
            if issubclass(warning.category, cr.FitWarning)
        )
        if warned:
            report.section("Warnings", "Of all the fits above, some raised a `FitWarning`.")
            report.table("warning", {text: {"times": n} for text, n in warned.most_common()})
        ending = f"Written by `python -m case_studies.{name}.run`."
        text = "\n\n".join(filter(None, [f"# {title}", *report.parts, ending]))
        (report.folder / "README.md").write_text(text + "\n", encoding="utf-8")
        for file in [] if QUICK else report.folder.iterdir():
            Path(script).with_name(file.name).write_bytes(file.read_bytes())


def mean_and_error(values: Sequence[float] | np.ndarray, digits: int = 3) -> str:
    """The mean, with its standard error."""
    return (
        f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1) / np.sqrt(len(values)):.{digits}f}"
    )


def total_variation(first: np.ndarray, second: np.ndarray, t: np.ndarray) -> float:
    return float(np.trapezoid(np.abs(first - second), t) / 2)
