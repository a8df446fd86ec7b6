"""The README's example and the case studies run. `make docs` runs the manual's examples."""

import subprocess
import sys
from pathlib import Path

import pytest

import credens as cr
from manual.examples import EXAMPLE, executed

ROOT = Path(__file__).parent.parent


def test_the_readmes_example_runs():
    page = (ROOT / "README.md").read_text(encoding="utf-8")
    assert "```output" in executed(page)[0]


def test_no_example_or_case_study_is_missed():
    for path in ROOT.glob("docs/**/*.md"):
        page = path.read_text(encoding="utf-8")
        assert len(EXAMPLE.findall(page)) == page.count("```python") + page.count("```console")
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
    assert [item for item in public if callable(item) and ">>>" not in item.__doc__] == []
