"""From a table to numbers: a time and some values for each row."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from modelc.errors import UsageError
from modelc.tables.cells import Row, Uncomputed, fold, is_missing
from modelc.tables.dates import looks_like_date
from modelc.tables.numbers import Convention, looks_numeric, read_numbers
from modelc.tables.sources import open_table
from modelc.tables.table import Table, check_widths
from modelc.tables.times import read_times

MAX_ROWS = 100_000
_REMARK = re.compile(
    r"#(?![A-Z/0]+[!?]?$)|```|"  # a comment, but not a spreadsheet's #REF!
    r"(?i:(grand )?totals?|sum|summe|gesamt|totale|mean|average|sources?|notes?)\b"
)
_TIME_NAMES = {"t", "time", "day", "days", "week", "date", "datum", "fecha"}


@dataclass(frozen=True)
class Series:
    """Columns in the order of the rows, with NaN for missing values, and notes on the reading."""

    time_name: str
    t: np.ndarray
    t0: float
    origin: datetime | None
    values: Mapping[str, np.ndarray]
    places: Sequence[str]
    notes: Sequence[str]


def read_series(
    data: Any,
    names: Sequence[str],
    t_span: tuple[float, float],
    *,
    time: str | None = None,
    start: Any = None,
    dates: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Series:
    """Read the columns `names` and their times. The options are those of `modelc.fit`."""
    notes: list[str] = []
    table = open_table(data, names, time, sheet)
    if len(table.rows) > MAX_ROWS:
        raise UsageError(f"{table.grid.source} has over {MAX_ROWS:,} rows, the limit for data.")
    if len(table.header.cells) == 1:
        raise UsageError(f"{table.grid.source} has one column. It needs times and observations.")
    indices = table.indices(names)
    when = _first_column(table, indices, notes) if time is None else table.index(time)
    if when in indices:
        raise UsageError(
            f"{table.grid.source}: column {table.name(when)!r} cannot be both time and observed. "
            "Time is the first column, unless --time names another."
        )
    table = _without_remarks(table, when, indices, notes)
    check_widths(table)
    convention = Convention.of(table.grid, table.rows, decimal)
    clock = table.column(when)
    times = read_times(clock, t_span, start, dates, convention, notes)
    values = {
        name: read_numbers(table.column(index), convention, notes)
        for name, index in zip(names, indices, strict=True)
    }
    return Series(clock.name, times.values, times.t0, times.origin, values, clock.places, notes)


def _first_column(table: Table, observed: list[int], notes: list[str]) -> int:
    """Take the first column that is not empty, unless it only numbers the rows."""
    rows, width = [table.header, *table.rows], len(table.header.cells)
    used = [i for i in range(width) if any(row.cell(i) is not None for row in rows)]
    first, others = used[0], [table.name(i) for i in used[1:] if i not in observed]
    if others and table.name(first) in ("", "Unnamed: 0") and _numbers_rows(table, first):
        raise UsageError(
            f"{table.grid.source}: the first column has no name and only numbers the rows. Name "
            f"the time column with --time ({', '.join(map(repr, others))}), or name the first."
        )
    likelier = [name for name in others if fold(name) in _TIME_NAMES]
    if likelier and fold(table.name(first)) not in _TIME_NAMES:
        notes.append(
            f"Time was taken from the first column, {table.name(first)!r}, although there is a "
            f"column {likelier[0]!r}. Choose with --time."
        )
    return first


def _numbers_rows(table: Table, index: int) -> bool:
    return all(re.fullmatch(r"\d{1,6}", str(row.cell(index))) for row in table.rows)


def _without_remarks(table: Table, when: int, observed: list[int], notes: list[str]) -> Table:
    """Drop units, totals, comments and footnotes. A row with a time and no value stays."""
    kept, dropped = [], []
    for row in table.rows:
        if _is_data(row, when, observed):
            kept.append(row)
        elif any(not is_missing(row.cell(index)) for index in observed):
            dropped.append(row)
    if not kept:
        raise UsageError(f"{table.grid.source} has no rows of data below its header.")
    if dropped:
        text = next(str(cell) for cell in dropped[0].cells if cell is not None)
        more = f", nor were {len(dropped) - 1} more like it" if len(dropped) > 1 else ""
        notes.append(f"{table.grid.place(dropped[0])} ({text[:40]!r}) was not read as data{more}.")
    return dataclasses.replace(table, rows=kept)


def _is_data(row: Row, when: int, observed: list[int]) -> bool:
    time = row.cell(when)
    label = next(cell for cell in row.cells if cell is not None)
    if str(label).startswith("# ") or (isinstance(time, str) and _REMARK.match(time)):
        return False
    values = [row.cell(index) for index in observed]
    if any(looks_numeric(value) or isinstance(value, Uncomputed) for value in values):
        return not (is_missing(time) and _REMARK.match(str(label)))
    if looks_numeric(time) or looks_like_date(time):
        return True
    # What starts with a digit is a row gone wrong, such as one with another separator.
    return isinstance(time, str) and bool(re.fullmatch(r"\d[\d\W]*", time))
