"""A page with its examples run.

What a block prints follows it in a block of the kind `output`. A block that draws must be followed
by a picture in `figures/`, with a caption. Blocks of the kind `py` are shown and not run.
"""

import ast
import contextlib
import io
import re
import shlex
import tempfile
import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import credens as cr
from credens.cli import main

EXAMPLE = re.compile(
    r"(?P<block>```(?P<kind>python|console)\n(?P<code>.*?)```\n)(?:\n```output\n.*?```\n)?"
    r"(?P<picture>\n!\[[^]]+\]\((?:\.\./)*(?P<path>figures/[\w-]+\.png)\)\n)?",
    re.DOTALL,
)


def executed(page: str) -> tuple[str, dict[str, bytes]]:
    """The page with fresh outputs, and its pictures by their paths."""
    scope: dict[str, Any] = {}
    pictures = {}

    def refreshed(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            (_run_python if example["kind"] == "python" else _run_shell)(example["code"], scope)
        if bool(plt.get_fignums()) != bool(example["path"]):
            raise ValueError(f"A plot and a picture must go together:\n{example['code']}")
        if example["path"]:
            plt.savefig(file := io.BytesIO(), format="png", dpi=100)
            pictures[example["path"]] = file.getvalue()
            plt.close("all")
        text = "\n".join(line.rstrip() for line in printed.getvalue().splitlines())
        return (
            example["block"]
            + f"\n```output\n{text}\n```\n" * bool(text)
            + (example["picture"] or "")
        )

    plt.switch_backend("agg")
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(action="error", category=cr.FitWarning),
        np.printoptions(precision=3, suppress=True, legacy="1.25"),
    ):
        return EXAMPLE.sub(refreshed, page), pictures


def _run_python(code: str, scope: dict[str, Any]) -> None:
    """As in a notebook, the value of a last expression is shown, unless it is part of a plot."""
    *statements, last = ast.parse(code).body
    if not isinstance(last, ast.Expr):
        statements.append(last)
    exec(compile(ast.Module(statements, []), "<example>", "exec"), scope)
    if isinstance(last, ast.Expr):
        value = eval(compile(ast.Expression(last.value), "<example>", "eval"), scope)
        if value is not None and not plt.get_fignums():
            print(repr(value))


def _run_shell(code: str, scope: dict[str, Any]) -> None:
    for command in re.findall(r"^\$ credens (.*)", code, re.MULTILINE):
        if main(shlex.split(command)):
            raise ValueError(f"This failed: credens {command}")
