"""Every example in the README and the manual runs, and so does every case study."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import credens as cr
from credens.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [
    path
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if "```python" in path.read_text(encoding="utf-8")
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.filterwarnings("default", "error::credens.FitWarning")
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, scope, blocks, commands = page.read_text(encoding="utf-8"), {}, 0, 0
    for language, code in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, scope)
            blocks += 1
        for command in re.findall(r"^\$ credens (.*)", code, re.MULTILINE):
            assert main(shlex.split(command)) == 0
            commands += 1
    # An example whose fence the pattern misses would otherwise pass without having run.
    assert (blocks, commands) == (text.count("```py"), text.count("$ credens "))


def test_the_pages_and_case_studies_are_found():
    assert {"README.md", "index.md", "command-line.md"} <= {page.name for page in PAGES}
    reports = {path.parent for path in ROOT.glob("case_studies/*/README.md")}
    assert {path.parent for path in ROOT.glob("case_studies/*/run.py")} == reports != set()


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("case_studies/*/run.py")), ids=lambda path: path.parent.name
)
def test_a_quick_case_study_leaves_its_report_alone(script):
    before = script.with_name("README.md").read_bytes()
    command = [sys.executable, "-m", f"case_studies.{script.parent.name}.run", "--quick"]
    subprocess.run(command, cwd=ROOT, check=True)
    assert script.with_name("README.md").read_bytes() == before


def test_every_public_function_and_class_has_an_example():
    public = [getattr(cr, name) for name in cr.__all__ if name != "FitWarning"]
    assert [own for own in public if callable(own) and ">>>" not in own.__doc__] == []
