"""The report: one HTML file that needs no network."""

import json
import os
from html import escape
from importlib.resources import files
from pathlib import Path

from sweep.progress import Reporter
from sweep.reporting.files import new_file
from sweep.store.cube import Cube

_SCRIPTS = "core downloads tables charts cell map questions explorer cohort page"


def write_report(
    cube: Cube, out: str | os.PathLike[str], *, test: str | None = None, overwrite: bool = False
) -> Path:
    """Write the report: one page that needs no network.

    Args:
        out: The HTML file.
        test: A name among `tests`; by default, the six latest.
        overwrite: Replace a file that is there.

    Returns:
        The file's path.

    >>> results.report("report.html")
    """
    from sweep.reporting.contents import report_contents

    assets = files("sweep.reporting") / "assets"
    with new_file(out, overwrite) as path, Reporter(True, "Writing the report") as reporter:
        contents = report_contents(cube, test, reporter)
        head, middle, tail = (assets / "report.html").read_text("utf-8").split("<!-- slot -->")
        style = (assets / "report.css").read_text("utf-8")
        # With every < escaped, no name from a user's file can end the script element.
        data = json.dumps(contents, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
        script = "\n".join((assets / f"{name}.js").read_text("utf-8") for name in _SCRIPTS.split())
        without_scripts = escape(contents["views"][0]["plain"])
        path.write_text(
            f"{head}<style>\n{style}</style>{middle}<noscript><pre>{without_scripts}</pre></noscript>\n"
            f'<script type="application/json" id="data">{data}</script>\n'
            f"<script>\n{script}</script>{tail}",
            "utf-8",
        )
    return Path(out)


def is_report(path: Path) -> bool:
    with path.open("rb") as stream:
        return b"<title>hrv-sweep report</title>" in stream.read(1000)
