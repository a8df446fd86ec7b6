"""What densities, conditional densities and embeddings all offer."""

from abc import ABC, abstractmethod
from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Any

from credens.diagnostics.diagnosis import Diagnosis
from credens.results.summary import Row, tabulate

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Result(ABC):
    _fit: Any

    def diagnose(self) -> Diagnosis:
        """The checks on this fit: `.ok`, `.warnings`, and the figures behind them."""
        return self._fit.diagnosis

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result to one netCDF file, which `cr.load` reads. It includes the data.

        A file at `path` is replaced only once the new one is whole.
        """
        from credens.results.files.netcdf import save

        save(self, path)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page: plot, summary, diagnostics, and how to reproduce."""
        from credens.results.report import write_report

        write_report(self, path)

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        cell = 'style="text-align:left;vertical-align:top"'
        body = "".join(
            f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>" for k, v in rows
        )
        # The classes keep a notebook from reading dollar signs as mathematics.
        plain = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<div {plain}><b>{escape(title)}</b><table>{body}</table></div>"

    def __repr__(self) -> str:
        return tabulate(*self._summary())

    @abstractmethod
    def _summary(self) -> tuple[str, list[Row]]:
        """A title, and labelled lines."""

    @abstractmethod
    def _arguments(self) -> tuple[Any, ...]:
        """What its class is called with to make it again."""

    @abstractmethod
    def _overview(self, ax: "Axes") -> object:
        """Draw the one plot that best shows it."""

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), self._arguments()
