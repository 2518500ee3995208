"""The errors that modelc raises, and the wording they share."""

import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, NamedTuple

NoteKind = Literal[
    "remark",
    "doubt",  # The result stands, but may be wrong.
    "lost state",  # A state came too near 0 to be followed, and can grow from there.
    "cut short",  # Work reached its limit of time or of size.
    "refused",  # It does not apply to this model.
    "failed",
    "searched",  # A numerical search stood in for a method that misses nothing.
    "continuum",
]


class Location(NamedTuple):
    """A line of the user's own source."""

    file: str
    line: int | None = None
    text: str = ""


class ModelcError(Exception):
    """The base of every error that modelc raises."""


class SpecError(ModelcError):
    """A mistake in a spec: what is wrong, where, and what to do."""

    def __init__(self, problem: str, remedy: str = "", location: Location | None = None) -> None:
        super().__init__(problem, remedy, location)
        self.file = location.file if location else None
        self.line = location.line if location else None

    def __str__(self) -> str:
        problem, remedy, location = self.args
        lines = [problem, remedy]
        if location:
            place = f"{self.file}:{self.line}" if self.line else self.file
            lines = [f"{place}: {problem}", location.text and f"    {location.text}", remedy]
        return "\n".join(line for line in lines if line)


class UsageError(ModelcError, ValueError):
    """A bad argument to a function or a command."""


class UnknownNameError(UsageError, KeyError):
    """A look-up by a name that does not exist."""

    __str__ = UsageError.__str__


class SolverError(ModelcError):
    """A solve that stopped at `time` for the reason `cause`; `partial` is the solution so far."""

    def __init__(self, cause: str, time: float, partial: Any = None) -> None:
        super().__init__(cause, time)
        self.cause = cause
        self.time = time
        self.partial = partial

    def __str__(self) -> str:
        return f"The solve stopped at t = {self.time:.9g}: {self.cause}"


class ModelcWarning(UserWarning):
    """A result that was computed but should not be taken on trust."""


class Note(str):
    """A remark in a result. Code goes by its `kind`, and never by its wording."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = "remark") -> "Note":
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def of_kind(notes: Iterable[str], *kinds: NoteKind) -> list[str]:
    """Return the notes of these kinds. A plain string is a remark."""
    return [note for note in notes if getattr(note, "kind", "remark") in kinds]


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str, stacklevel: int = 1) -> None:
    """Give a ModelcWarning, unless this thread is collecting them."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, ModelcWarning, stacklevel + 1)
    else:
        collected.append(message)


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Collect what `warn` is told. `warnings.catch_warnings` would disturb other threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def suggest(name: str, known: Iterable[str]) -> str:
    """Return "Did you mean ...? " for the known name nearest to `name`, or "" if none is near."""
    by_case = {other.casefold(): other for other in known}
    near = difflib.get_close_matches(name.casefold(), by_case, n=1)
    return f"Did you mean {by_case[near[0]]!r}? " if near else ""


def optional_module(name: str, extra: str, package: str = "") -> Any:
    """Import a package that only some features need, or say which of modelc's extras has it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        package = package or name
        raise UsageError(
            f"This needs {package}, from modelc's extra [{extra}]. Run: pip install {package}"
        ) from error


def unknown_name(kind: str, name: object, known: Iterable[str]) -> UnknownNameError:
    """Make the error for a `kind` of thing (such as "parameter") that has no member `name`."""
    names = list(known)
    choices = f"Choose from: {abridged(names, 30)}." if names else "There are none."
    return UnknownNameError(f"Unknown {kind} {str(name)!r}. {suggest(str(name), names)}{choices}")


def abridged(items: Iterable[str], most: int) -> str:
    """Join the first few items with commas, and mark that there are more."""
    every = list(items)
    return ", ".join(every if len(every) <= most else [*every[:most], "..."])
