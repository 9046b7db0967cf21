"""Reading a study file."""

import re
import tomllib
from pathlib import Path
from typing import Any

from sweep import limits
from sweep.errors import InputError
from sweep.recordings.text import decode, read_bytes

_MANIFEST_LINE = re.compile(r'^[ \t]*(manifest|stretches)[ \t]*=[ \t]*"[^"\n]*"', re.MULTILINE)


def read_study_file(path: Path) -> dict[str, Any]:
    try:
        text = decode(read_bytes(path, limits.STUDY_FILE_BYTES)).replace("\xa0", " ")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # In "data\new.csv" a person means a folder, not a line break.
    text = _MANIFEST_LINE.sub(lambda line: re.sub(r"\\+(?!u[0-9a-fA-F]{4})", "/", line[0]), text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        quoted = f" in {line!r}" if line else ""
        raise InputError(f"{path}: not valid TOML: {error}{quoted}. {_mend(line)}") from None


def _mend(line: str) -> str:
    if re.search("[“”‘’„]", line):
        return 'Use straight quotes: "text".'
    if re.search(r"=\s*\d+,\d", line):
        return "Write decimals with a point, and lists in [brackets]."
    return 'Write key = value, with text in "quotes".'
