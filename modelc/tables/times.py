"""The time column, as model time."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from modelc.errors import UsageError
from modelc.tables.calendars import refuse_calendar_numbers
from modelc.tables.cells import Column
from modelc.tables.dates import ORDERS, from_serial, looks_like_date, read_date, read_dates
from modelc.tables.numbers import Convention, looks_numeric, read_numbers


@dataclass(frozen=True)
class Times:
    """Each row's model time, the time t0 at which the model starts, and t0's date if it has one."""

    values: np.ndarray
    t0: float
    origin: datetime | None = None


def read_times(
    column: Column,
    t_span: tuple[float, float],
    start: Any,
    order: str | None,
    convention: Convention,
    notes: list[str],
) -> Times:
    """Take numbers as model time, and count dates in days from `start`, which is t0."""
    if order not in (None, "serial", *ORDERS):
        raise UsageError(f"--dates {order}: choose from {', '.join(ORDERS)}, serial.")
    if None in column.cells:
        place = column.places[column.cells.index(None)]
        raise UsageError(f"{place} has a value but no time in column {column.name!r}.")
    if order == "serial":
        dates, order = _serial_dates(column, read_numbers(column, convention, notes)), None
    elif order is None and _holds_numbers(column, start):
        values = read_numbers(column, convention, notes)
        refuse_calendar_numbers(column, values, convention.stated)
        return _model_times(column, values, t_span, start)
    else:
        dates, order = read_dates(column, order, _full_year(start))
        if re.fullmatch(r"\d{4}-\d\d", text := str(column.cells[0])):
            notes.append(f"{text!r} was read as a month's first day. Write a week as in 2020-W05.")
    origin = min(dates) if start is None else _start_date(start, order, min(dates))
    return Times(t_span[0] + _days_since(origin, dates), t_span[0], origin)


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
    column: Column, values: np.ndarray, t_span: tuple[float, float], start: Any
) -> Times:
    if start is not None:
        if (t0 := _as_number(start)) is None:
            raise UsageError(
                f"--start {start} is not a number, but column {column.name!r} holds numbers, which "
                "are model time. If they are a spreadsheet's serial dates, add --dates serial."
            )
        return Times(values, t0)
    first, t0 = values.min(), t_span[0]
    if first > t_span[1] and first - t0 > 10 * np.ptp(values) and values.size > 1:
        raise column.error(
            int(values.argmin()),
            f"is the earliest time, long after the model's span ({t0:g} to {t_span[1]:g}). For a "
            "spreadsheet's serial dates, use --dates serial. For model time, say when the model "
            f"starts: --start {first:.12g} or --start {t0:.12g}.",
        )
    return Times(values, t0)


def _as_number(start: Any) -> float | None:
    if isinstance(start, np.datetime64):
        return None
    try:
        return float(start) if math.isfinite(float(start)) else None
    except (TypeError, ValueError):
        return None


def _start_date(start: Any, order: str | None, first: datetime) -> datetime:
    """Read the start in the column's order if it can be, and in the first date's time zone."""
    origin = read_date(start, order, first.year) if order else None
    if origin is None:
        readings = {read_date(start, each, first.year) for each in ORDERS} - {None}
        origin = readings.pop() if len(readings) == 1 else None
    if origin is None:
        raise UsageError(f"--start {start}: the times are dates, so write it as in 2020-03-31.")
    return origin if origin.tzinfo and first.tzinfo else origin.replace(tzinfo=first.tzinfo)
