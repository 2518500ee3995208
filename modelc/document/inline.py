"""What stands in a line, a cell or a caption."""

from collections.abc import Iterable, Sequence
from typing import Any

from modelc.document.names import latex_name

# A string, which always stays text; a number; a sympy expression; or a list of these, in a row.
Inline = Any


class Math(str):
    """Text that has a form in LaTeX, for what sympy cannot express."""

    latex: str

    def __new__(cls, text: str, latex: str = "") -> "Math":
        math = super().__new__(cls, text)
        math.latex = latex
        return math


class Phrase(str):
    """Plain text that knows its `parts`, so that a record can hold it and a page typeset it."""

    parts: tuple[Inline, ...]

    def __new__(cls, *pieces: str) -> "Phrase":
        phrase = super().__new__(cls, "".join(pieces))
        phrase.parts = pieces
        return phrase


AT_MOST = Math(" <= ", r"{}\le{}")
PLUS_MINUS = Math(" +- ", r"{}\pm{}")


def symbol(name: str) -> Math:
    """Write the name of a state or a parameter: "beta" in a terminal, and β on a page."""
    return Math(name, latex_name(name))


def listed(items: Iterable[Inline], between: str = ", ") -> list[Inline]:
    """Put commas between the items."""
    return [part for item in items for part in (between, item)][1:]


def joined(words: Sequence[str]) -> str:
    """Write "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
