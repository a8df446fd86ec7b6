"""Where `--out` writes, and what it may replace."""

import hashlib
import io
import sys
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from credens.cli.answer import Answer, write_table
from credens.storage.atomic import replacing

PICTURES = ("png", "svg", "pdf")
KINDS = (*PICTURES, "csv", "html", "nc")
# Bytes by which a file of each kind is known to have been written by credens.
MARKS = {
    "png": b"Software\x00credens",
    "svg": b"<dc:title>credens</dc:title>",
    "pdf": b"/Creator (credens)",
    "html": b"<p>This page was written with Python ",
}


class Destination:
    """It is checked before any work is done. Old files go only once all new ones are whole."""

    def __init__(self, arguments: Namespace, *kinds: str) -> None:
        self.arguments, out, self.paths = arguments, arguments.out, dict[str, Path]()
        if out is None:
            return
        kind = out.suffix.lower()[1:]
        if kind in KINDS and not out.is_dir():
            if ("png" if kind in PICTURES else kind) not in kinds:
                able = ", ".join(f".{suffix}" for suffix in kinds)
                raise ValueError(
                    f"{arguments.command} writes no .{kind} file. Give --out a folder, or {able}."
                )
            self.paths = {kind: out}
        elif out.exists() and not out.is_dir():
            raise ValueError(f"--out needs a folder, and {out} is a file. Choose another name.")
        else:
            self.paths = {suffix: out / f"{arguments.command}.{suffix}" for suffix in kinds}
        self._check()

    def deliver(self, answer: Answer, *, prints_table: bool = False) -> None:
        """With `prints_table` and no --out, the table takes the summary's place."""
        notes = self._write(answer) if self.paths else []
        answer.rows += [("note", note) for note in notes]
        if prints_table and not self.paths and not self.arguments.json:
            assert answer.table
            write_table(sys.stdout, answer.table())
            print(answer.text(as_json=False), file=sys.stderr)
        else:
            print(answer.text(self.arguments.json))

    def _write(self, answer: Answer) -> list[str]:
        contents, notes = dict[str, bytes](), []
        if "csv" in self.paths and answer.table:
            write_table(text := io.StringIO(), answer.table())
            contents["csv"] = text.getvalue().encode(errors="replace")
        for kind in self.paths.keys() & PICTURES:
            from credens.plots.rendering import rendered

            assert answer.plot
            digest = _digest(contents.get("csv", b""))
            contents[kind], note = rendered(answer.plot, kind=kind, comment=digest)
            notes += [note] * bool(note)
        self._check()
        next(iter(self.paths.values())).parent.mkdir(parents=True, exist_ok=True)
        with ExitStack() as staging:
            for kind, path in self.paths.items():
                staged = staging.enter_context(replacing(path))
                if kind in contents:
                    staged.write_bytes(contents[kind])
                elif kind == "nc" and answer.result is not None:
                    answer.result.save(staged)
                else:
                    assert answer.page
                    answer.page(staged)
        return notes

    def _check(self) -> None:
        inputs = self.arguments.file, vars(self.arguments).get("fit")
        sources = [path for path in inputs if path and path.exists()]
        for kind, path in self.paths.items():
            if path.is_dir() or (path.exists() and any(map(path.samefile, sources))):
                raise ValueError(f"--out would overwrite {path}. Choose another name.")
            if path.exists() and not self.arguments.force and not _is_ours(kind, path):
                raise ValueError(
                    f"--out would overwrite {path}, which may not be credens's own. "
                    "Choose another name, or pass --force."
                )


def _is_ours(kind: str, path: Path) -> bool:
    if not path.is_file():
        return False
    content = path.read_bytes()
    if kind == "nc":
        return content.startswith(b"\x89HDF") and b"credens" in content
    if kind in MARKS and MARKS[kind] in content:
        return True
    # A table has no room for a mark, so the plot beside it holds its digest.
    plot, page = path.with_suffix(".png"), path.with_suffix(".html")
    if kind == "csv" and plot.is_file() and _digest(content).encode() in plot.read_bytes():
        return True
    # The first release marked only the page.
    if kind == "html" or not _is_ours("html", page):
        return False
    older = b'name="generator"' not in page.read_bytes()
    return older and abs(path.stat().st_mtime - page.stat().st_mtime) < 60


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
