"""From a table to numbers: a time and some values for each row, or a set of values in each."""

import dataclasses
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from modelc.errors import UsageError
from modelc.files import PathLike
from modelc.tables.cells import Column, Convention, fold, is_missing, looks_numeric, read_numbers
from modelc.tables.dates import joined, looks_like_date
from modelc.tables.opening import Wanted, open_table
from modelc.tables.options import Reading, several
from modelc.tables.table import (
    DataTable,
    MissingColumn,
    check_quotes,
    check_spans,
    check_widths,
    dated_rows,
    label,
    label_key,
    matches,
    without_remarks,
)
from modelc.tables.times import check_first_column, choose_time, read_times

MAX_ROWS = 100_000
_WITHHELD = re.compile(
    r"x{1,3}|\*{1,3}|:|[\[(][a-z][\])]|(data )?(suppressed|withheld|redacted|masked|confidential)",
    re.IGNORECASE,
)
_REPLICATE = re.compile(r"rep(licate|eat|etition)?s?(n\w*|id|#)?")


@dataclass(frozen=True)
class Series:
    """Columns in the order of the rows, with NaN for missing values, and notes on the reading.

    Attributes:
        t: Each row's model time. For a row labelled by a week or a month, when that begins.
        ends: When each row's week or month ends, or None if rows are not labelled so.
        chosen: Marks the rows from `first` to `last`.
        origin: The date of t0, if the times are dates.
        days: The days in a unit of model time.
        groups: Each row's value in the column `by`, or "".
        divider: A column that tells apart rows of one time and group, and its values; or None.
    """

    time_name: str
    t: np.ndarray
    ends: np.ndarray | None
    chosen: np.ndarray
    t0: float
    origin: datetime | None
    days: float
    values: Mapping[str, np.ndarray]
    groups: np.ndarray
    divider: tuple[str, list[str]] | None
    places: Sequence[str]
    notes: Sequence[str]


def read_series(
    data: Any, names: Sequence[str], t_span: tuple[float, float], **options: Any
) -> Series:
    """Read the columns `names` and their times. The options are the fields of `Reading`."""
    reading, notes = Reading(**options), list[str]()
    stored = [name for name in names if name != reading.count_rows]
    table, time = _open(data, stored, reading)
    indices = table.indices(stored)
    labels = [table.index(name) for name in (*filter(None, [reading.by]), *reading.conditions)]
    when = [table.index(name) for name in time] or choose_time(
        table, indices, labels, _speaks_of_dates(reading)
    )
    if clash := set(when) & set(indices):
        raise UsageError(
            f"{table.grid.source}: column {table.name(clash.pop())!r} cannot be both time and "
            "observed. Time is the first column, unless --time names another."
        )
    if when[0]:  # Before the time, an open quote would leave what looks like a footnote.
        check_quotes(table)
    if reading.count_rows:
        table = dated_rows(table, when, notes)
    else:
        table = without_remarks(table, when[0], indices, notes)
    check_widths(table)
    check_spans(table, indices, when[0])
    if not time and not any(map(table.name, range(when[0]))) and len(when) == 1:
        check_first_column(table, when[0], indices, notes)
    convention = Convention.of(table.grid, table.rows, reading.decimal)
    clock = _clock(table, when)
    times = read_times(clock, t_span, reading, convention, notes)
    before = times.values[times.values < times.values[times.chosen].min()]
    needed = times.chosen | (times.values == before.max(initial=-np.inf))  # For a running total.
    values = {
        name: read_numbers(_counted(table.column(index), needed, reading, notes), convention, notes)
        for name, index in zip(stored, indices, strict=True)
    }
    if reading.count_rows:
        values[reading.count_rows] = np.ones(len(table.rows))
    groups = _groups(table, reading.by)
    return Series(
        time_name=clock.name,
        t=times.values,
        ends=times.ends,
        chosen=times.chosen,
        t0=times.t0,
        origin=times.origin,
        days=reading.days,
        values=values,
        groups=groups,
        divider=_divider(table, [*when, *indices], groups, times.values, times.chosen),
        places=clock.places,
        notes=notes,
    )


def _open(data: Any, names: list[str], reading: Reading) -> tuple[DataTable, list[str]]:
    """Return the table, and the columns that `time` names. A comma may be part of one's name."""
    time = [] if reading.time is None else list(map(str, several(reading.time)))
    parts = [part.strip() for name in time for part in name.split(",")]
    labels = [] if reading.by is None else [str(reading.by)]
    wanted = Wanted(names, time, labels, reading.conditions, MAX_ROWS)
    if len(parts) > 3 and len(time) > 1:
        raise UsageError("--time takes one column, or those of a year, a month and a day.")
    try:
        time = parts if len(parts) <= 3 else time
        table = open_table(data, wanted._replace(time=time), reading.sheet)
    except MissingColumn as error:
        if time == wanted.time:
            raise
        try:
            table, time = open_table(data, wanted, reading.sheet), list(wanted.time or ())
        except MissingColumn:
            raise error from None
    if len(table.header.cells) == 1 and not reading.count_rows:
        raise UsageError(f"{table.grid.source} has one column. It needs times and observations.")
    if reading.count_rows and matches(table.header, reading.count_rows):
        raise UsageError(
            f"{table.grid.source} has a column {reading.count_rows!r} already. To add up its "
            "values use --add-rows, and to count rows choose another name."
        )
    return table, time


def _speaks_of_dates(reading: Reading) -> bool:
    if reading.dates == "serial":
        return False
    given = (reading.start, reading.first, reading.last)
    dated = any(looks_like_date(value) and not looks_numeric(value) for value in given)
    return bool(dated or reading.dates or reading.weeks or reading.unit or reading.count_rows)


def _clock(table: DataTable, when: list[int]) -> Column:
    columns = [table.column(index) for index in when]
    for column in columns:
        if None in column.cells:
            place = column.places[column.cells.index(None)]
            raise UsageError(f"{place} has a value but no time in column {column.name!r}.")
    return columns[0] if len(columns) == 1 else joined(columns)


def _counted(column: Column, needed: np.ndarray, reading: Reading, notes: list[str]) -> Column:
    """Empty the cells that are not needed, and those that stand for a withheld value."""
    codes = {label(code).casefold() for code in several(reading.missing)}
    cells = [cell if kept else None for cell, kept in zip(column.cells, needed, strict=True)]
    hidden = [
        index
        for index, cell in enumerate(cells)
        if (isinstance(cell, str) and _WITHHELD.fullmatch(cell))
        or (codes and cell is not None and label(cell).casefold() in codes)
    ]
    if hidden:
        notes.append(
            f"In column {column.name!r}, {label(cells[hidden[0]])!r} was taken for a withheld "
            f"value, and is missing ({len(hidden)} in all). If only small values are withheld, "
            "those that remain are too large on average."
        )
    for index in hidden:
        cells[index] = None
    return dataclasses.replace(column, cells=cells)


def _groups(table: DataTable, by: str | None) -> np.ndarray:
    if by is None:
        return np.full(len(table.rows), "", object)
    index, spelt = table.index(by), dict[str, str]()
    names = [label(row.cell(index)) for row in table.rows]
    if "" in names:
        place = table.grid.place(table.rows[names.index("")])
        raise UsageError(f"{place} has no {by!r}. Fill it in, or choose rows with --where.")
    return np.array([spelt.setdefault(label_key(name), name) for name in names], object)


def _divider(
    table: DataTable, used: list[int], groups: np.ndarray, t: np.ndarray, chosen: np.ndarray
) -> tuple[str, list[str]] | None:
    """Find the column of labels that best tells apart the rows that share a time and a group."""
    rows = np.flatnonzero(chosen)[:5000].tolist() + np.flatnonzero(chosen)[5000:][::20].tolist()
    keys = [(groups[row], t[row]) for row in rows]
    if (plain := len(set(keys))) == len(keys):
        return None
    found = []
    for index in set(range(len(table.header.cells))).difference(used):
        cells = [table.rows[row].cell(index) for row in rows]
        names = list(dict.fromkeys(map(label, cells)))
        apart = len(set(zip(keys, map(label, cells), strict=True)))
        worded = not any(looks_numeric(cell) or is_missing(cell) for cell in cells[:50])
        if apart > plain and len(names) <= len(rows) / 2:
            found.append((-apart, not worded, len(names), index, names))
    if not found or _REPLICATE.fullmatch(fold(name := table.name(min(found)[3]))):
        return None
    return name, min(found)[4]


def read_samples(
    file: PathLike, names: Sequence[str], decimal: str | None, sheet: str | None, notes: list[str]
) -> list[dict[str, float]]:
    """Read the columns `names`, in which no value may be missing."""
    table = open_table(file, Wanted(names), sheet)
    if not table.rows:
        raise UsageError(f"{file} has no samples below its header.")
    check_widths(table)
    indices = table.indices(names)
    check_spans(table, indices)
    convention = Convention.of(table.grid, table.rows, decimal)
    samples: list[dict[str, float]] = [{} for _ in table.rows]
    for name, index in zip(names, indices, strict=True):
        column = table.column(index)
        values = read_numbers(column, convention, notes).tolist()
        for sample, value, place in zip(samples, values, column.places, strict=True):
            if math.isnan(value):
                raise UsageError(f"{place} has no value for {name}. Fill it in, or remove the row.")
            sample[name] = value
    return samples
