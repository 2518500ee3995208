"""Which columns hold the time, and what model time each row has."""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np

from modelc.errors import UsageError
from modelc.tables.cells import Column, Convention, fold, is_missing, looks_numeric, read_numbers
from modelc.tables.dates import (
    DAY,
    MONTH,
    MONTH_NAME,
    WEEK,
    WEEK_NAME,
    YEAR_NAME,
    first_day,
    from_serial,
    length_of,
    looks_like_date,
    read_date,
    read_dates,
    read_weeks,
    week_in,
)
from modelc.tables.options import ORDERS, Reading
from modelc.tables.table import DataTable

_DAY, _MONTH, _YEAR = r"(0?[1-9]|[12]\d|3[01])", r"(0[1-9]|1[0-2])", r"(19|20)\d\d"
_SHORT = re.compile(rf"{_DAY}\.{_MONTH}|[0-5]?\d\.{_YEAR}|[0-3]\d{_MONTH}\d\d")
_PACKED = re.compile(rf"{_YEAR}(0[1-9]|[1-4]\d|5[0-3])")
_LAST = (12, 28, 29, 30, 31, 52, 53, 365, 366)
_ADVICE = (
    "Write dates such as 2020-03-31, or one unbroken count. For weeks such as 202014 add --weeks "
    "iso or us, and for a year in a column of its own --time YEAR,WEEK."
)


def refuse_calendar_numbers(column: Column, values: np.ndarray, mark: str | None) -> None:
    """Refuse 202052, a run such as 52, 1, and unless `mark` is stated 28.03, 03.2020 and 280320."""
    if len(values) < 3:
        return
    if not mark and all(isinstance(c, str) and _SHORT.fullmatch(c) for c in column.cells):
        raise column.error(
            0, f"looks like a shortened date. {_ADVICE} If it is a number, add --decimal point."
        )
    years = values // 100
    if np.ptp(years) and all(_PACKED.fullmatch(f"{value:.12g}") for value in values):
        index = int(np.argmax(years != years[0]))
        raise column.error(index, f"looks like a year joined to a week or a month. {_ADVICE}")
    for rows in (np.arange(len(values)), np.arange(len(values))[::-1]):
        if (place := _restart(values[rows])) is not None:
            raise column.error(
                int(rows[place]),
                f"follows {values[rows[place - 1]]:g}, as if the count began again with a new "
                f"year or month. {_ADVICE} If the rows are only out of order, sort them.",
            )


def _restart(values: np.ndarray) -> int | None:
    """Find where a count by ones goes back to 1. Whole repeats of a series begin at 1 too."""
    steps = np.diff(values)
    wraps = np.isin(values[:-1], _LAST) & (values[1:] == 1)
    if values[0] > 1 and wraps.any() and np.isin(steps[~wraps], (0, 1)).all():
        return int(wraps.argmax()) + 1
    return None


_TIME_NAME = re.compile(
    r"(t|(time|day|week|hour|hr|minute|min|second|sec|month|year)s?|h|date|datum|fecha|zeit|tage?)"
    r"([(\[/.].*)?|time\w+"
)
_ROW_LABEL = re.compile(r"|unnamed:0|\.{3}1|x|id|index|row|rownames|n[or]\.?|#|obs")
_SAMPLED = 200


def choose_time(
    table: DataTable, observed: Collection[int], labels: Collection[int], dated: bool
) -> list[int]:
    """Return the column of time, or those of a year and its weeks or months.

    With `dated`, the user has spoken of dates.
    """
    taken = {*observed, *labels}
    rows, width = [table.header, *table.rows], len(table.header.cells)
    first = next(i for i in range(width) if any(row.cell(i) is not None for row in rows))
    others = [i for i in range(first + 1, width) if i not in taken and table.name(i)]
    kinds = {i: _kind(table, i) for i in (first, *others)}
    dates = [[i] for i in others if kinds[i] == "dates"] or _year_and_part(table, [first, *others])
    named = [[i] for i in others if kinds[i] == "numbers" and is_time_name(table.name(i))]
    if first not in taken and kinds[first] == "dates":
        return [first]
    if first in taken or kinds[first] == "text" or dated:
        worded = kinds[first] == "text" and first not in taken and is_time_name(table.name(first))
        choices = dates or ([] if dated or worded or first in observed else named)
    elif is_time_name(table.name(first)):
        choices = []
    else:  # A time does not stay the same while another time passes.
        choices = [choice for choice in dates or named if _stands_still(table, first, choice)]
    if len(choices) > 1:
        names = ", ".join(repr(table.name(i)) for (i,) in choices)
        raise UsageError(
            f"{table.grid.source}: the first column, {table.name(first)!r}, is not the time, and "
            f"several others could be. Name one with --time ({names})."
        )
    return choices[0] if choices else [first]


def is_time_name(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(fold(name)))


def check_first_column(table: DataTable, first: int, taken: list[int], notes: list[str]) -> None:
    """Refuse the first column as time if it only numbers the rows, and note a likelier one."""
    name, cells = table.name(first), table.column(first).cells
    others = [i for i in range(first + 1, len(table.header.cells)) if i not in taken]
    others = [i for i in others if table.name(i)]
    if any(table.name(i) == name and table.column(i).cells != cells for i in others):
        table.index(name)  # Tables side by side, each with its own times.
    counts = all(re.fullmatch(r"\d{1,6}(\.0)?", str(cell)) for cell in cells)
    if others and counts and _ROW_LABEL.fullmatch(fold(name)):
        choices = ", ".join(repr(table.name(i)) for i in others)
        raise UsageError(
            f"{table.grid.source}: it seems that the first column only numbers the rows. Name the "
            f"time column with --time ({choices}), or call the first 'time'."
        )
    likelier = [
        table.name(i)
        for i in others
        if is_time_name(table.name(i)) or (counts and _kind(table, i) == "dates")
    ]
    if likelier and not is_time_name(name) and _kind(table, first) != "dates":
        notes.append(
            f"Time was taken from the first column, {name!r}, although there is a column "
            f"{likelier[0]!r}. Choose with --time."
        )


def _kind(table: DataTable, index: int) -> str:
    """Say what most of a column's cells are: dates, numbers or text."""
    cells = [row.cell(index) for row in table.rows[:: len(table.rows) // _SAMPLED + 1]]
    cells = [cell for cell in cells if not is_missing(cell)]
    dates, numbers = sum(map(looks_like_date, cells)), sum(map(looks_numeric, cells))
    if dates > len(cells) / 2 and (numbers < dates or len(set(map(str, cells))) > 1):
        return "dates"
    return "numbers" if numbers >= len(cells) / 2 and cells else "text"


def _year_and_part(table: DataTable, columns: list[int]) -> list[list[int]]:
    years, weeks, months, days = (
        [i for i in columns if re.fullmatch(pattern, fold(table.name(i)))]
        for pattern in (YEAR_NAME, WEEK_NAME, MONTH_NAME, "day|tag|dia|jour")
    )
    parts = [*months, *days] if months and days else weeks or months
    return [[*years, *parts]] if len(years) == 1 and len(parts) == 1 + bool(months and days) else []


def _stands_still(table: DataTable, first: int, other: list[int]) -> bool:
    seen: dict[Any, list[str]] = {}
    for row in table.rows:
        if looks_numeric(cell := row.cell(first)):
            later = [str(row.cell(index)) for index in other]
            if seen.setdefault(cell, later) != later:
                return True
    return False


_STARTING = re.compile(
    r".*(week|month)(start|begin|commenc).*|(start|beginning)of(the)?(week|month)|w/[cb]"
)


@dataclass(frozen=True)
class Times:
    """Each row's model time, the time t0 at which the model starts, and t0's date if it has one.

    Where rows are labelled by a period, `values` are when it begins and `ends` when it ends.
    `chosen` marks the rows from the first to the last that the user wants.
    """

    values: np.ndarray
    t0: float
    chosen: np.ndarray
    ends: np.ndarray | None
    origin: datetime | None = None


def read_times(
    column: Column,
    t_span: tuple[float, float],
    reading: Reading,
    convention: Convention,
    notes: list[str],
) -> Times:
    """Take numbers as model time, and count dates from the start, which is t0."""
    order: str | None = reading.dates
    system, weeks = reading.weeks, None
    if order == "serial":
        dates, order = _serial_dates(column, read_numbers(column, convention, notes)), None
    elif weeks := read_weeks(column, system, notes):
        dates, system = weeks
    elif order is None and _holds_numbers(column, reading.start):
        values = read_numbers(column, convention, notes)
        refuse_calendar_numbers(column, values, convention.stated)
        return _model_times(column, values, t_span, reading)
    else:
        dates, order = read_dates(column, order, _full_year(reading.start))
        if re.fullmatch(r"\d{4}-\d\d", text := str(column.cells[0])) and "," not in column.name:
            notes.append(
                f"{text!r} was read as a month. For weeks write as in 2020-W05, or add --weeks iso."
            )
    calendar = _Calendar(order, system, min(dates))
    chosen = calendar.between(dates, reading.first, reading.last)
    _check_chosen(chosen, column)
    origin = min(moment for moment, kept in zip(dates, chosen, strict=True) if kept)
    if reading.start is not None:
        origin = calendar.read(reading.start, "--start")
    values, ends = t_span[0] + _days_since(origin, dates) / reading.days, None
    lengths = [WEEK if weeks else length_of(cell) for cell in column.cells]
    starting = _dated_by_start(column, reading)
    if starting and not any(lengths) and all(moment.day == 1 for moment in dates):
        lengths = [MONTH] * len(dates)
    if all(lengths):
        after = [moment + length for moment, length in zip(dates, lengths, strict=True) if length]
        ends = t_span[0] + _days_since(origin, after) / reading.days
    elif starting:
        ends = _next_times(values)
    return Times(values, t_span[0], chosen, ends, origin)


@dataclass(frozen=True)
class _Calendar:
    """Reads an option's date in the column's order if it can be, and in its time zone."""

    order: str | None
    weeks: str | None
    first: datetime

    def read(self, given: Any, option: str) -> datetime:
        found = None
        if self.weeks and (week := week_in(given, self.weeks)):
            found = first_day(*week, self.weeks)
        elif self.order:
            found = read_date(given, self.order, self.first.year)
        if found is None:
            readings = {read_date(given, each, self.first.year) for each in ORDERS} - {None}
            found = readings.pop() if len(readings) == 1 else None
        if found is None:
            raise UsageError(
                f"{option} {given}: the times are dates, so write it as in 2020-03-31."
            )
        zone = self.first.tzinfo
        return found if found.tzinfo and zone else found.replace(tzinfo=zone)

    def between(self, dates: list[datetime], first: Any, last: Any) -> np.ndarray:
        """Mark the dates from `first` to the end of the day, week or month that `last` names."""
        chosen = np.ones(len(dates), bool)
        if first is not None:
            chosen &= np.array(dates) >= self.read(first, "--first")
        if last is not None:
            end = self.read(last, "--last")
            if end.time() == time():
                weekly = self.weeks and week_in(last, self.weeks)
                end += WEEK if weekly else length_of(last) or DAY
                end -= timedelta.resolution
            chosen &= np.array(dates) <= end
        return chosen


def _check_chosen(chosen: np.ndarray, column: Column) -> None:
    if not chosen.any():
        raise UsageError(
            f"No row lies between --first and --last. Column {column.name!r} runs from "
            f"{column.cells[0]} to {column.cells[-1]}."
        )


def _dated_by_start(column: Column, reading: Reading) -> bool:
    if reading.dated:
        return reading.dated == "start"
    return bool(_STARTING.fullmatch(fold(column.name)))


def _next_times(values: np.ndarray) -> np.ndarray:
    """End each period as the next begins. If they are of one length, a missing row is a gap."""
    times, position = np.unique(values, return_inverse=True)
    gaps = np.diff(times) if len(times) > 1 else np.ones(1)
    if np.allclose(gaps / gaps.min(), np.round(gaps / gaps.min())):
        return values + gaps.min()
    return np.append(times[1:], times[-1] + gaps[-1])[position]


def _days_since(origin: datetime, dates: list[datetime]) -> np.ndarray:
    """Count the time that passed, but keep readings at one hour of the day whole days apart."""
    day, moments = timedelta(days=1), (origin, *dates)
    clocks = np.array([moment.replace(tzinfo=None) - datetime.min for moment in moments])
    offsets = np.array([moment.utcoffset() or timedelta() for moment in moments])
    if len({moment.time() for moment in dates}) > 1 or np.ptp(offsets) > timedelta(hours=1):
        clocks -= offsets
    return ((clocks[1:] - clocks[0]) / day).astype(float)


def _full_year(start: Any) -> int | None:
    """Return the start's year if it is written in full. It fixes the century of two-digit years."""
    found = re.search(r"(?<![\d+])[12]\d{3}", str(start))
    return int(found[0]) if found else None


def _holds_numbers(column: Column, start: Any) -> bool:
    """20200331 is a date, unless the start is given as a number that is none."""
    if not looks_numeric(column.cells[0]):
        return False
    numeric_start = _as_number(start) is not None and not looks_like_date(start)
    return numeric_start or not all(map(looks_like_date, column.cells))


def _serial_dates(column: Column, numbers: np.ndarray) -> list[datetime]:
    dates = []
    for index, number in enumerate(numbers):
        if (moment := from_serial(number)) is None:
            raise column.error(index, "is not a spreadsheet's serial date. Leave out --dates.")
        dates.append(moment)
    return dates


def _model_times(
    column: Column, values: np.ndarray, t_span: tuple[float, float], reading: Reading
) -> Times:
    def number(option: str, given: Any, default: float) -> float:
        if (value := default if given is None else _as_number(given)) is None:
            raise UsageError(
                f"{option} {given} is not a number, but column {column.name!r} holds numbers, "
                "which are model time. If they are a spreadsheet's serial dates, add "
                "--dates serial."
            )
        return value

    if reading.unit:
        raise UsageError(f"--unit converts dates, but column {column.name!r} holds model time.")
    t0 = number("--start", reading.start, t_span[0])
    chosen = values >= number("--first", reading.first, -math.inf)
    chosen &= values <= number("--last", reading.last, math.inf)
    _check_chosen(chosen, column)
    first = values.min()
    late = first > t_span[1] and first - t0 > 10 * np.ptp(values) and values.size > 1
    if late and reading.start is None:
        raise column.error(
            int(values.argmin()),
            f"is the earliest time, long after the model's span ({t0:g} to {t_span[1]:g}). For a "
            "year beside its weeks or months, name both columns, as in --time YEAR,WEEK. For a "
            "spreadsheet's serial dates, use --dates serial. For model time, say when the model "
            f"starts: --start {first:.12g} or --start {t0:.12g}.",
        )
    return Times(values, t0, chosen, _next_times(values) if reading.dated == "start" else None)


def _as_number(start: Any) -> float | None:
    if isinstance(start, np.datetime64):
        return None
    try:
        return float(start) if math.isfinite(float(start)) else None
    except (TypeError, ValueError):
        return None
