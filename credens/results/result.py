"""What densities, conditional densities and embeddings all offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from html import escape
from importlib.metadata import version
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

from credens.diagnostics.diagnosis import Diagnosis
from credens.fitting.fit import Fit
from credens.results.summary import Row, tabulate
from credens.storage.form import FORMAT_VERSION, Form, fit_from, form_of, require_readable
from credens.storage.values import UnsavableError, built, plain

if TYPE_CHECKING:
    import pymc as pm
    from matplotlib.axes import Axes


class Result[F: Fit[Any, Any]](ABC):
    _fit: F
    # Each kind of result, by its name in the saved form.
    _kinds: ClassVar[dict[str, Any]] = {}
    _saved_as: ClassVar[str]
    plot: Callable[..., "Axes"]

    def __init_subclass__(cls, saved_as: str | None = None) -> None:
        super().__init_subclass__()
        if saved_as:
            cls._saved_as, cls._kinds[saved_as] = saved_as, cls

    @property
    def parameters(self) -> dict[str, Any]:
        """Point estimates of the model's parameters, by name."""
        return self._fit.parameters()

    def pymc_model(self) -> "pm.Model":
        """A new PyMC model that declares this fit's posterior, to sample or extend."""
        return self._fit.declare()

    def diagnose(self) -> Diagnosis:
        """The checks on this fit: `.ok`, `.warnings`, and the figures behind them."""
        return self._fit.diagnosis

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result to one netCDF file, which `cr.load` reads. It includes the data.

        A file at `path` is replaced only once the new one is whole.
        """
        from credens.storage import netcdf

        netcdf.write(self._saved_form(), path)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page: plot, summary, diagnostics, and how to reproduce."""
        from credens.results.report import write_report

        title, rows = self._summary()
        write_report(path, title, rows, self.diagnose(), self._overview, self._check, self._call())

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        cell = 'style="text-align:left;vertical-align:top"'
        body = "".join(
            f"<tr><th {cell}>{escape(k)}</th><td {cell}>{escape(v)}</td></tr>" for k, v in rows
        )
        # The classes keep a notebook from reading dollar signs as mathematics.
        no_maths = 'class="tex2jax_ignore mathjax_ignore"'
        return f"<div {no_maths}><b>{escape(title)}</b><table>{body}</table></div>"

    def __repr__(self) -> str:
        return tabulate(*self._summary())

    @abstractmethod
    def _summary(self) -> tuple[str, list[Row]]:
        """A title, and labelled lines."""

    @abstractmethod
    def _call(self) -> str:
        """Source code that makes it again."""

    def _shown(self) -> tuple[Any, ...]:
        """What its class needs beside the fit, to show the same part of it."""
        return ()

    def _overview(self, ax: "Axes") -> object:
        """Draw the one plot that best shows it."""
        return self.plot(ax=ax)

    @property
    def _check(self) -> "Callable[[Axes], object] | None":
        """Draws a quick check of the fit against its data, if it has one."""
        return None

    def _saved_form(self) -> Form:
        return {"result": self._saved_as, "view": plain(self._shown())} | form_of(self._fit)

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        try:
            return unpickled, (self._saved_form(), FORMAT_VERSION, version("credens"))
        except UnsavableError:
            # A model from outside credens has no saved form, so its pickle holds the objects.
            return type(self), (self._fit, *self._shown())


def result_from(form: Form, source: object) -> Any:
    try:
        return Result._kinds[form["result"]](fit_from(form), *built(form["view"]))
    except (KeyError, TypeError) as error:
        raise ValueError(
            f"{source} holds something that this credens does not know. Upgrade it."
        ) from error


def unpickled(form: Form, format_version: int, writer: str) -> Any:
    """Pickles name this function, so it must never move."""
    require_readable(format_version, writer, "This pickle")
    return result_from(form, "This pickle")
