"""What documents are made of: blocks, and the parts of a line."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from modelc.document.names import latex_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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


@dataclass(frozen=True)
class Heading:
    """The title of a section (level 1), of a part of one (2), or of all about one model (0)."""

    title: Inline
    level: int = 1


@dataclass(frozen=True)
class Line:
    """A paragraph. A matrix may stand at its end."""

    parts: Inline


@dataclass(frozen=True)
class Gap:
    """Says that a part is missing or in doubt, and why."""

    text: str


@dataclass(frozen=True)
class Aligned:
    """Displayed equations: pairs of a left and a right side."""

    rows: Sequence[tuple[Inline, Inline]]


@dataclass(frozen=True)
class Grid:
    """A table whose first row is its header."""

    rows: Sequence[Sequence[Inline]]


@dataclass(frozen=True)
class Fields:
    """Pairs of a label and what it labels. A pair with nothing to say is left out."""

    rows: Sequence[tuple[str, Inline]]


@dataclass(frozen=True)
class Entry:
    """Something that was checked. On a page its `evidence` is folded away unless it is `opened`."""

    title: Inline
    source: str
    verdict: str
    remark: str
    evidence: Fields
    opened: bool
    unexpected: bool


@dataclass(frozen=True)
class Checklist:
    """A compact table of verdicts."""

    entries: Sequence[Entry]


@dataclass(frozen=True)
class Picture:
    """A figure, which is drawn only where it can be shown. `name` goes into its file's name."""

    name: str
    caption: Inline
    draw: Callable[[], "Figure"]

    @cached_property
    def figure(self) -> "Figure":
        return self.draw()

    @cached_property
    def uri(self) -> str:
        from modelc.document.images import data_uri

        return data_uri(self.figure)


@dataclass(frozen=True)
class Notation:
    """Names the states, so that the formulas after it put their coefficients first."""

    states: Collection[Any]


Block = Heading | Line | Gap | Aligned | Grid | Fields | Checklist | Picture | Notation
