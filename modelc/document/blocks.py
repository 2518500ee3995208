"""What documents are made of. A document is any sequence of these blocks."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

from modelc.document.inline import Inline

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
