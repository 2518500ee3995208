"""How `--help` is laid out: commands and options under headings, and examples as they are typed."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup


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
