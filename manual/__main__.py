"""Writes the examples' outputs and pictures into `docs`: `python -m manual [PAGE ...]`."""

import sys
from pathlib import Path

from manual.examples import executed

DOCS = Path(__file__).parent.parent / "docs"

for path in [Path(argument).resolve() for argument in sys.argv[1:]] or sorted(DOCS.rglob("*.md")):
    page, pictures = executed(path.read_text(encoding="utf-8"))
    path.write_text(page, encoding="utf-8")
    for name, content in pictures.items():
        (DOCS / name).write_bytes(content)
