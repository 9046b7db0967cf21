from pathlib import Path
from typing import Annotated

from typer import Option

from sweep.cli.status import Store
from sweep.memory import reuse_memory
from sweep.progress import Reporter

Overwrite = Annotated[bool, Option("--overwrite", help="Replace the file if it exists.")]


def command(
    store: Store,
    out: Annotated[Path, Option(help="The HTML file.")] = Path("report.html"),
    test: Annotated[str | None, Option(help="Only this saved test.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a report: one HTML file that works offline."""
    reuse_memory()
    with Reporter(True):
        from sweep.results import open

    written = open(store).report(out, test=test, overwrite=overwrite)
    print(f"Wrote {written}.")
