from pathlib import Path
from typing import Annotated

from typer import Argument

from sweep.cli.run import Backend, Workers, stopping_cleanly


def command(
    folder: Annotated[Path, Argument(help="Where it goes.")] = Path("sweep-demo"),
    backend: Backend = "auto",
    workers: Workers = None,
) -> None:
    """Sweep, test and report a synthetic cohort. Needs no network."""
    from sweep.cohort.suggested_questions import suggest_questions
    from sweep.cohort.synthetic import PLANTED_EFFECT, SUBJECTS, demo_files
    from sweep.errors import InputError
    from sweep.execution.api import run
    from sweep.reporting.report import is_report

    files, report = demo_files(), folder / "report.html"
    files["study.toml"] += suggest_questions([], has_detected_beats=False)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Choose a folder.")
    # An earlier release's study is the start of today's.
    foreign = [
        name
        for name, text in files.items()
        if (folder / name).exists() and not text.encode().startswith((folder / name).read_bytes())
    ]
    if foreign or (report.exists() and not is_report(report)):
        raise InputError(
            f"{folder / [*foreign, report.name][0]} is not the demo's own. Choose another folder."
        )
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())
    print(f"A synthetic cohort of {SUBJECTS} subjects is in {folder}. It holds no patient's data.")
    print(f"Its planted effect: {PLANTED_EFFECT}.", flush=True)
    with stopping_cleanly("To resume, run the same command again."):
        results = run(
            folder / "study.toml", folder / "study.zarr", backend=backend, workers=workers
        )
    landscape = results.compare("group", ("event", "control"), test="odds")
    landscape.save()
    print(f"\n{landscape}\n\nOpen {results.report(report, overwrite=True)} in a browser.")
    print(f"Next: `sweep test {folder / 'study.zarr'}` answers all of the study's questions.")
