"""What commands write: their help, their files and their text."""

import inspect
import shutil
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from typer.core import TyperCommand, TyperGroup

from modelc.document import Block, Line, as_json, as_text
from modelc.document.text import WIDTH
from modelc.files import check_writable, refuse_overwriting


def help_text(function: Callable[..., Any]) -> str:
    """Return a docstring, marked so that the lines under "Examples:" are not filled."""
    return (inspect.getdoc(function) or "").replace("\nExamples:", "\n\b\nExamples:")


class Commands(TyperGroup):
    """Lists each command under its `rich_help_panel`, without the cost of importing rich."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        rows = [
            (_heading(command, "Commands"), (name.ljust(width), command.get_short_help_str(200)))
            for name, command in self.commands.items()
            if not command.hidden
        ]
        _write_sections(formatter, rows)


class Command(TyperCommand):
    """Lists each option under its `rich_help_panel`, or else under "Options"."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        rows = [
            (_heading(option, f"{option.param_type_name.title()}s"), option.get_help_record(ctx))
            for option in self.get_params(ctx)
        ]
        _write_sections(formatter, rows)


def _heading(item: Any, default: str) -> str:
    return getattr(item, "rich_help_panel", None) or default


def _write_sections(formatter: Any, rows: Iterable[tuple[str, tuple[str, str] | None]]) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for heading, row in rows:
        if row:
            sections.setdefault(heading, []).append(row)
    for heading, listed in sections.items():
        with formatter.section(heading):
            formatter.write_dl(listed)


def check_outputs(inputs: list[Path], *files: Path | None, plot: Path | None = None) -> None:
    """Refuse now the files that would replace an input, or could not be written after the work."""
    refuse_overwriting(inputs, *files, plot)
    for file in filter(None, files):
        check_writable(file)
    if plot:
        from modelc.plotting import check_plot

        check_plot(plot)


def show(
    blocks: Iterable[Block],
    *,
    json: Any = None,
    files: Iterable[tuple[Path | None, Callable[[Path], Any]]] = (),
) -> None:
    """Write each of the `files` that has a path, then print the blocks, or else `json` if given.

    The result is printed even if a file cannot be written.
    """
    written = []
    try:
        for path, write in files:
            if path:
                write(path)
                written.append(Line(f"wrote {path}"))
    finally:
        if json is None:
            print(as_text([*blocks, *written], _width()), flush=True)
        else:
            print(as_json(json), flush=True)


def _width() -> int:
    on_screen = sys.stdout is not None and sys.stdout.isatty()
    return max(60, min(shutil.get_terminal_size().columns, 120)) if on_screen else WIDTH
