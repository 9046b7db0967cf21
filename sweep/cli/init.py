from pathlib import Path
from typing import Annotated

from typer import Argument


def command(folder: Annotated[Path, Argument(help="A folder of recordings.")]) -> None:
    """Write a manifest and a commented study for a folder of recordings."""
    import shlex
    import sys
    from collections import Counter

    from sweep.errors import listing
    from sweep.progress import Reporter

    with Reporter(True) as reporter:
        from sweep.cohort.folder import MANIFEST, STUDY, start_study

        started = start_study(folder, reporter)
    for problem in started.left_out:
        print(f"warning: left out {problem}", file=sys.stderr)
    for doubt in started.warnings:
        print(f"warning: {doubt}", file=sys.stderr)
    groups = Counter(row["group"] or "no group" for row in started.rows)
    print(f"Wrote {folder / MANIFEST} ({listing(f'{n} {group}' for group, n in groups.items())}).")
    if "no group" in groups and started.needs_groups:
        print("Fill in its `group` column.")
    if not all(row["subject"] for row in started.rows):
        print("If a patient has several recordings, fill in `subject`: tests count patients.")
    if started.in_windows:
        print("The recordings are long, so the study cuts them into five-minute windows.")
    study, store = (shlex.quote(str(folder / name)) for name in (STUDY, "study.zarr"))
    print(f"Wrote {folder / STUDY}. Next: sweep run {study} --out {store}")
