"""Makes the reference from the docstrings and the commands' help, when MkDocs builds the site."""

import re
import subprocess
import sys
from textwrap import dedent
from typing import Any

from griffe import Extension

_COMMANDS = "<!-- commands -->"


def on_page_markdown(markdown: str, **context: Any) -> str:
    if _COMMANDS not in markdown:
        return markdown
    typer = [sys.executable, "-m", "typer", "sweep.cli", "utils", "docs", "--name", "sweep"]
    text = subprocess.check_output(typer, text=True, encoding="utf-8")
    return markdown.replace(_COMMANDS, text.partition("\n")[2])


class AsMarkdown(Extension):
    """Google's style has no way to describe several arguments at once, as our docstrings do."""

    def on_function_instance(self, *, func: Any, **context: Any) -> None:
        if "cube" in func.parameters:  # a method of `Results`, which passes its own
            del func.parameters["cube"]

    def on_instance(self, *, obj: Any, **context: Any) -> None:
        if obj.docstring:
            text = re.sub(r"^(\w+):\n((?: {4}.*\n?)+)", _section, obj.docstring.value, flags=re.M)
            obj.docstring.value = re.sub(r"(^>>> .*\n?)+", _example, text, flags=re.M)


def _section(found: re.Match[str]) -> str:
    body = dedent(found[2])
    if found[1] == "Args":
        return "**Arguments**\n\n" + re.sub(r"^(\w[\w, ]*):", r"- `\1`:", body, flags=re.M)
    return f"**{found[1]}**\n\n{body}"


def _example(found: re.Match[str]) -> str:
    code = re.sub(r"^>>> | +# doctest.*", "", found[0], flags=re.M)
    return f"```python\n{code.rstrip()}\n```\n"
