"""Rewrites docs/benchmarks.md: `python -m benchmarks [SECTION ...]`, by default every section."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
# A section's tables lie between these marks. The text around them is left alone.
MARKED = r"(?s)(<!-- {0} -->\n)(.*?)<!-- end -->"
TABLE = r"(?m)(?:^\|.*\n)+"


def hardware() -> str:
    cpu = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def rewrite(section: str, output: str) -> None:
    """Each table takes the place of the one before it, so that its caption stays."""
    page, tables = PAGE.read_text(encoding="utf-8"), re.findall(TABLE, output)
    (found,) = re.finditer(MARKED.format(section), page)
    captions = re.split(TABLE, found[2])[:-1]
    body = "".join(caption + table for caption, table in zip(captions, tables, strict=True))
    body += f"\n`python -m benchmarks.{section}`, on {hardware()}.\n\n"
    PAGE.write_text(page[: found.start(2)] + body + page[found.end(2) :], encoding="utf-8")


if __name__ == "__main__":
    known = [
        name
        for name in re.findall(r"<!-- (\w+) -->", PAGE.read_text(encoding="utf-8"))
        if name != "end"
    ]
    for section in sys.argv[1:] or known:
        if section not in known:
            sys.exit(f"There is no section {section!r}. Choose among {known}.")
        rewrite(
            section,
            subprocess.check_output(
                [sys.executable, "-m", f"benchmarks.{section}"], encoding="utf-8"
            ),
        )
