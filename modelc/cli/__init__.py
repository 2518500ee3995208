"""The command line. Each command parses, calls and prints, and imports its work only when run."""

import io
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import typer

import modelc
from modelc.cli import analysis, files, fit, pages, solving, studies
from modelc.cli.output import Command, Commands, help_text
from modelc.errors import ModelcError, ModelcWarning, SolverError

# The headings of `modelc --help`. A command's docstring is its help, and ends with "Examples:".
GROUPS: dict[str, list[Callable[..., Any]]] = {
    "Write and solve": [files.new, solving.run, pages.explore, files.build],
    "Analyse": [analysis.analyse, analysis.branches, studies.sweep, studies.sensitivity],
    "Fit and control": [fit.fit, solving.optimise],
    "Check and share": [analysis.verify, pages.report, files.export],
}

_AMERICAN: dict[str, Any] = {"analyze": analysis.analyse, "optimize": solving.optimise}
_START = "Start with `modelc new flu`. `modelc COMMAND --help` gives examples."

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for heading, commands in GROUPS.items():
    for command in commands:
        # These two pass the options that they do not know on to `fit`.
        lenient = dict.fromkeys(
            ("allow_extra_args", "ignore_unknown_options"),
            command in (pages.report, pages.explore),
        )
        app.command(
            cls=Command, help=help_text(command), rich_help_panel=heading, context_settings=lenient
        )(command)
for spelling, command in _AMERICAN.items():
    app.command(spelling, cls=Command, help=help_text(command), hidden=True)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"modelc {modelc.__version__}")
        raise typer.Exit


@app.callback(epilog=_START)
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Compile, solve and analyse fractional-order dynamical models."""


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _flush() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        with suppress(OSError):
            sys.stdout.close()  # Or Python would try again as it exits, and fail aloud.
        raise


def main(arguments: list[str] | None = None) -> None:
    """Run a command. Bad input exits with 2, and a failed solve or check with 1."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Not every console can show a β.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", ModelcWarning)
            warnings.showwarning = _show_warning
            try:
                app(arguments, prog_name="modelc")
            finally:
                _flush()
    except ModelcError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, SolverError) else 2)
    except MemoryError:
        print("error: There is not enough memory for this.", file=sys.stderr)
        sys.exit(2)
    except OSError as error:  # Such as a full disk under what is printed.
        if not isinstance(error, BrokenPipeError):
            print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
