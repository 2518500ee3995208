"""What every source of data is reduced to: rows and columns of cells that know their place."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass
from typing import Any, NamedTuple

from modelc.errors import UsageError

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "missing"}
_MISSING |= {"-", "--", "–", "—", ".", "..", "...", "…", "?", "nd", "n.d."}
_INVISIBLE = re.compile(r"[\x00\x1a\u200b-\u200f\u202a-\u202e\u2060\ufeff]")


class Unreadable(str):
    """A spreadsheet's cell that is not empty, yet has no value of its own."""

    problem: str


class Uncomputed(Unreadable):
    problem = "is a formula saved without its value. Open the workbook and save it again."


class Merged(Unreadable):
    problem = "is one cell over several rows. Unmerge it, and give each row its own value or NA."


class Row(NamedTuple):
    """A row as the user counts it. A cell is None (empty), text, a number or a date."""

    number: int
    cells: list[Any]
    lines: int = 1

    def cell(self, index: int) -> Any:
        return self.cells[index] if index < len(self.cells) else None


@dataclass(frozen=True)
class Sheet:
    """The rows of a file, sheet or frame. `separator` is set for text files alone."""

    source: str
    rows: list[Row]
    separator: str | None = None

    @property
    def filled(self) -> list[Row]:
        """The rows that are not blank."""
        return [row for row in self.rows if any(cell is not None for cell in row.cells)]

    def place(self, row: Row) -> str:
        return f"{self.source}, {'line' if self.separator else 'row'} {row.number}"


@dataclass(frozen=True)
class Column:
    """The cells below one heading, with None wherever a value is missing."""

    name: str
    cells: list[Any]
    places: list[str]

    def error(self, index: int, problem: str) -> UsageError:
        """Make the error for a cell; `problem` continues a sentence that starts with its value."""
        value = str(self.cells[index])[:60]
        if isinstance(self.cells[index], Unreadable):
            problem = self.cells[index].problem
        return UsageError(f"{self.places[index]}, column {self.name!r}: {value!r} {problem}")


def tidy(cell: Any) -> Any:
    """Strip text of padding and invisible marks, and turn an empty cell into None."""
    if not isinstance(cell, str) or isinstance(cell, Unreadable):
        return cell
    if cell.isascii() and cell.isprintable():
        return cell.strip() or None
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", cell)).strip() or None


def is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell.casefold() in _MISSING
    if isinstance(cell, float):
        return math.isnan(cell)
    return cell is None or str(cell).casefold() in _MISSING  # NaN, NaT and pandas.NA


def fold(name: object) -> str:
    """Reduce a heading to what is left without letter case, spaces, hyphens and underscores."""
    return _fold(str(name))


@functools.lru_cache(maxsize=2**12)
def _fold(text: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", text).casefold())
