"""The `sweep` command: one module a subcommand, each a thin layer on the Python API.

Subcommands import the product inside their functions, so that `--help` loads none of it.
"""

import atexit
import gc
import sys
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer

from sweep import __version__
from sweep.errors import InputError, SweepError, SweepWarning, described

COMMANDS = ("demo", "fetch", "init", "plan", "run", "status", "test", "report", "export", "doctor")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for _name in COMMANDS:
    app.command(_name)(import_module(f"sweep.cli.{_name}").command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"hrv-sweep {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show tracebacks.")] = False,
) -> None:
    """Compute heart-rate variability measures at every setting, and see which findings survive."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Exits with 2 for bad input and 1 for a failed run."""
    given = sys.argv[1:] if arguments is None else arguments
    if arguments is None:
        # Collecting the libraries' objects takes a second while they load, and another at exit.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    show_default = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if issubclass(category, SweepWarning):
            print(f"warning: {message}", file=sys.stderr)
        else:
            show_default(message, category, *place, **more)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show  # type: ignore[assignment]
            # --debug is accepted after the subcommand too.
            app([word for word in given if word != "--debug"], prog_name="sweep")
    except Exception as error:
        if "--debug" in given:
            raise
        if isinstance(error, SweepError | OSError):
            print(f"error: {error}", file=sys.stderr)
        else:
            print(f"error: {described(error)} (--debug shows where)", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
