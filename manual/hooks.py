"""MkDocs runs the examples afresh, takes in the case studies, and sets the equations."""

import html
import re
import sys
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
# MkDocs loads this file by its path, and not as part of its package.
sys.path.insert(0, str(ROOT))
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Any, config: Any) -> Any:
    from manual.examples import executed

    for file in files.documentation_pages():
        file.content_string, pictures = executed(file.content_string)
        for name, content in pictures.items():
            files.get_file_from_path(name).content_bytes = content
    for path in sorted((ROOT / "case_studies").rglob("*")):
        if path.suffix in (".md", ".png", ".html"):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_content(content: str, **_: Any) -> str:
    """Browsers draw MathML themselves, so the site needs no script and no network."""

    def typeset(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        return convert(html.unescape(found[2]), display=display)

    return EQUATION.sub(typeset, content)
