"""Finding the line of the user's source that an error belongs to."""

import ast
import inspect
import linecache
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from modelc.errors import Location

_finder: ContextVar[Callable[[str], Location] | None] = ContextVar("finder", default=None)


@contextmanager
def located_by(find: Callable[[str], Location]) -> Iterator[None]:
    """Have `caller` ask `find` for the line of a name, while a model is made from a data file."""
    token = _finder.set(find)
    try:
        yield
    finally:
        _finder.reset(token)


def locate(file: str, line: int | None) -> Location:
    """Return a line of a file, with its text."""
    return Location(file, line, linecache.getline(file, line or 0).strip())


def caller(field: str = "", key: str = "") -> Location | None:
    """Return the user's line that is running now.

    If it starts a call with the keyword `field`, narrow down to that argument, and then to its
    entry for the symbol or string named `key`.
    """
    if find := _finder.get():
        return find(key)
    frame = inspect.currentframe()
    while frame and _is_library(frame):
        frame = frame.f_back
    if frame is None:
        return None
    line = _line_of_entry(frame, field, key) if field else None
    return locate(frame.f_code.co_filename, line or frame.f_lineno)


def _is_library(frame: FrameType) -> bool:
    package = str(frame.f_globals.get("__name__")).partition(".")[0]
    return package in ("modelc", "sympy", "dataclasses")


def _line_of_entry(frame: FrameType, field: str, key: str) -> int | None:
    try:
        tree = ast.parse("".join(linecache.getlines(frame.f_code.co_filename)))
    except SyntaxError:
        return None
    names = {**frame.f_globals, **frame.f_locals}

    def label(node: ast.expr | None) -> object:
        if isinstance(node, ast.Name):
            return getattr(names.get(node.id), "name", None)
        return node.value if isinstance(node, ast.Constant) else None

    for call in ast.walk(tree):
        if isinstance(call, ast.Call) and frame.f_lineno in (call.lineno, call.func.end_lineno):
            for argument in call.keywords:
                if argument.arg == field:
                    keys = argument.value.keys if isinstance(argument.value, ast.Dict) else []
                    return next((k.lineno for k in keys if k and label(k) == key), argument.lineno)
    return None
