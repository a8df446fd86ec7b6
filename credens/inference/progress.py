"""A progress bar for long fits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial


@contextmanager
def progress(label: str, total: float, wanted: bool = True) -> Iterator[Callable[[float], None]]:
    """Yields a function that advances the bar. Nothing is written to a file or a pipe."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    shown = wanted and (console.is_terminal or console.is_jupyter)
    with Progress(console=console, transient=True, disable=not shown) as bar:
        yield partial(bar.advance, bar.add_task(label, total=total))
