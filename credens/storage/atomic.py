"""Writes a file whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from tempfile import TemporaryDirectory


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """Yields a temporary path, which takes the place of `path` if all goes well."""
    target = Path(path).expanduser().resolve()
    if target.is_dir() or not target.parent.is_dir():
        raise ValueError(f"Cannot write {path}. Name a file in a folder that exists.")
    with TemporaryDirectory(dir=target.parent, prefix=".credens-") as folder:
        yield (staged := Path(folder, "staged"))
        staged.replace(target)
