"""Rewrites docs/benchmarks.md: `python -m benchmarks [SECTION ...]`, by default every section."""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
# A section's tables lie between these marks. The text around them is left alone.
MARKED = r"(?s)(<!-- {0} -->\n).*?(<!-- end -->)"


def hardware() -> str:
    cpu = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else None
    processor = named[1] if named else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def rewrite(section: str, output: str) -> None:
    text = f"{output.strip()}\n\n`python -m benchmarks.{section}`, on {hardware()}.\n"
    page = PAGE.read_text(encoding="utf-8")
    page = re.sub(MARKED.format(section), lambda found: f"{found[1]}\n{text}\n{found[2]}", page)
    PAGE.write_text(page, encoding="utf-8")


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
