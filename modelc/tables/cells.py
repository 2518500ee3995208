"""What every source of data is reduced to: cells that know their place, and their numbers."""

import functools
import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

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


_MARKS = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}
_PLAIN = str.maketrans("−–－＋．，’\u00a0\u202f\u2009", "---+.,'   ")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"(?!0)\d{{1,3}}(?P<gap>[{other}' ])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"(?!0)\d{1,2}(?:,\d\d)+,\d{3}" if other == "," else "(?!)"
    whole = rf"(?:{grouped}|{lakhs}|\d+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+| ?%)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Convention:
    """What is known of a table's decimal mark: the user's word, and the hints in the file."""

    stated: str | None
    separator: str | None
    cells: list[Any]

    @classmethod
    def of(cls, grid: Sheet, rows: list[Row], decimal: str | None) -> "Convention":
        if decimal not in _MARKS:
            raise UsageError(f"--decimal {decimal}: choose point or comma.")
        cells = [cell for row in rows[:1000] for cell in row.cells if isinstance(cell, str)]
        return cls(_MARKS[decimal], grid.separator, cells)


def looks_numeric(cell: Any) -> bool:
    return bool(_readings(cell))


def read_numbers(column: Column, convention: Convention, notes: list[str]) -> np.ndarray:
    """Read a column, with NaN for missing values. One decimal mark must fit all of it."""
    readings = [_readings(cell) for cell in column.cells]
    for index, (cell, reading) in enumerate(zip(column.cells, readings, strict=True)):
        if cell is not None and not reading:
            raise column.error(
                index,
                "is not a finite number. Correct it, leave it empty, or name it with --missing.",
            )
    mark = convention.stated or _decimal_mark(column, readings, convention, notes)
    for index, reading in enumerate(readings):
        if reading and mark not in reading:
            basis = "--decimal says" if convention.stated else "the cells above it have"
            raise column.error(index, f"does not fit the decimal mark {mark!r} that {basis}.")
    values = np.array([reading.get(mark, math.nan) for reading in readings])
    if shares := [i for i, cell in enumerate(column.cells) if _is_share(cell)]:
        text, value = column.cells[shares[0]], values[shares[0]]
        notes.append(f"In column {column.name!r}, {text!r} was read as {value:g}.")
    return values


def _readings(cell: Any) -> dict[str, float]:
    """Return a cell's value under each decimal mark that it can be read with."""
    if isinstance(cell, float):
        return {".": cell, ",": cell} if math.isfinite(cell) else {}
    values = {}
    if isinstance(cell, str) and not isinstance(cell, Unreadable):
        text = cell.translate(_PLAIN)
        for mark, pattern in _PATTERNS.items():
            if pattern.fullmatch(text):
                bare = re.sub(rf"[^\deE{mark}+-]", "", text.replace("%", "e-2"))
                values[mark] = float(bare.replace(mark, "."))
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
        values = dict.fromkeys(_PATTERNS, float(cell))
    return {mark: value for mark, value in values.items() if math.isfinite(value)}


def _is_share(cell: Any) -> bool:
    return isinstance(cell, str) and cell.endswith("%")


def _proven_marks(readings: Iterable[dict[str, float]]) -> list[str]:
    return [next(iter(reading)) for reading in readings if len(reading) == 1]


def _decimal_mark(
    column: Column, readings: list[dict[str, float]], convention: Convention, notes: list[str]
) -> str:
    if proven := _proven_marks(readings):
        return proven[0]
    unclear = [i for i, reading in enumerate(readings) if len(set(reading.values())) > 1]
    if not unclear:
        return "."
    texts = [column.cells[index].translate(_PLAIN) for index in unclear]
    whole = sum(0 < abs(r["."]) < 1000 for r in readings if r and r["."] == r[","])
    elsewhere = set(_proven_marks(map(_readings, convention.cells)))
    mark, certain = _weigh_hints(texts, whole, elsewhere, convention.separator)
    first = readings[unclear[0]]
    if mark is None:
        raise column.error(
            unclear[0],
            f"is {first['.']:g} with a decimal point and {first[',']:g} with a decimal comma. "
            "Say which the file uses with --decimal point or --decimal comma.",
        )
    if not certain:
        notes.append(
            f"In column {column.name!r}, {texts[0]!r} was read as {first[mark]:g}. If that is "
            f"wrong, use --decimal {'comma' if mark == '.' else 'point'}."
        )
    return mark


def _weigh_hints(
    texts: list[str], whole: int, elsewhere: set[str], separator: str | None
) -> tuple[str | None, bool]:
    """Choose the mark for cells like 1,234, if the file shows it, and say whether that is certain.

    `whole` counts the column's numbers below 1000 that have no mark, and `elsewhere` holds the
    marks that other columns prove.
    """
    used = {"," if "," in text else "." for text in texts}
    if len(used) > 1:
        return None, False
    written = used.pop()
    # 8 beside 2,250: a format that kept the last zero of a decimal would have written 8,000.
    grouped = whole >= 3 and any(text.endswith("0") for text in texts)
    if separator == ",":  # Where commas separate cells, the point is the usual decimal mark.
        if "," in elsewhere or (grouped and written == "." and not elsewhere):
            return None, False
        return ".", (written == "." and whole < 3) or "." in elsewhere
    if grouped:
        mark = "." if written == "," else ","
        return (mark if elsewhere <= {mark} else None), mark in elsewhere
    if len(elsewhere) == 1:
        return next(iter(elsewhere)), True
    return ("." if written == "." and separator != ";" and whole < 2 else None), False
