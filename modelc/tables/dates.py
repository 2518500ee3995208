"""Dates in their common spellings, and labels that name a whole week or month."""

import functools
import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from itertools import takewhile
from typing import Any

import numpy as np
from dateutil import parser
from dateutil.parser import parserinfo
from dateutil.relativedelta import relativedelta

from modelc.errors import UsageError
from modelc.tables.cells import Column, fold
from modelc.tables.options import ORDERS

_NAMES = parser.parserinfo()
_SERIAL_ZERO = datetime(1899, 12, 30)
_THREE_NUMBERS = re.compile(
    r"(?:[^\W\d]{3,9}\.?,? )?"  # a weekday
    r"(\d{1,4}) ?[-/. 年년] ?(\d{1,2}) ?[-/. 月월] ?(\d{1,4})[.日일]?"
    r"(?:(?:T|,? +)(\d{1,2}(?::| ?[AaPp]).*))?"
)
_ISO = re.compile(r"\d{4}-?W\d\d(-?\d)?|\d{4}-\d\d|(1[89]|20)\d{6}(T.+)?")
_DAY_RANGE = re.compile(r"[A-Za-z]\.? \d\d? ?- ?\d\d?\b|\b\d\d? ?- ?\d\d? ?[A-Za-z]")
_CLOCK = re.compile(r"\d:\d|\d ?[AaPp]\.?[Mm]\b")
_SHORT_ENDS = re.compile(r"(\d\d)([-/ ]?[A-Za-z]+[-/ ]?)(\d\d?)")


def looks_like_date(cell: Any) -> bool:
    if isinstance(cell, float) and not 1e7 < cell < 1e8:
        return False
    return any(read_date(cell, order) for order in ORDERS)


def read_dates(column: Column, stated: str | None, year: int | None) -> tuple[list[datetime], str]:
    """Read a column, and name its order. Two-digit years go to the century nearest to `year`."""
    cells = list(map(_year_last, column.cells)) if stated == "year-first" else column.cells
    readings = {order: _read_all(cells, order, year) for order in ([stated] if stated else ORDERS)}
    whole = {order: dates for order, dates in readings.items() if len(dates) == len(column.cells)}
    if not whole:
        order = max(readings, key=lambda order: len(readings[order]))
        raise column.error(len(readings[order]), _why_not(column, len(readings[order]), order))
    (order, dates), *others = whole.items()
    for index, moment in enumerate(dates):
        if (moment.tzinfo is None) != (dates[0].tzinfo is None):
            raise column.error(index, "and the first date must both have a time zone, or neither.")
        if any(other[index] != moment for _, other in others):
            choices = " or ".join(f"{d[index]:%Y-%m-%d} (--dates {o})" for o, d in whole.items())
            raise column.error(index, f"could be {choices}. Say which with that option.")
    if any(_order_matters(cell) for cell in column.cells):
        _refuse_half_converted(column)
    return dates, order if not others or stated else ""


def from_serial(number: float) -> datetime | None:
    """Read a spreadsheet's count of days, from March 1900 on."""
    return _SERIAL_ZERO + timedelta(days=float(number)) if 61 <= number < 2e6 else None


def read_date(cell: Any, order: str, year: int | None = None) -> datetime | None:
    """Read one cell, or return None. `order` applies only where the spelling leaves it open."""
    if isinstance(cell, np.datetime64):
        cell = cell.astype("datetime64[us]").item()
    elif hasattr(cell, "to_timestamp"):  # a pandas Period
        cell = cell.to_timestamp()
    if isinstance(cell, datetime):
        return datetime.combine(cell.date(), cell.timetz())
    if isinstance(cell, date):
        return datetime(cell.year, cell.month, cell.day)
    return _from_text(str(cell)[:100], order, year)


@functools.lru_cache(maxsize=2**14)  # A long file has each date many times.
def _from_text(text: str, order: str, year: int | None) -> datetime | None:
    text = re.sub("[‐-―−]", "-", " ".join(unicodedata.normalize("NFKC", text).split()))
    text = re.sub(r"^(\d{4})[/M](\d\d)$", r"\1-\2", text)
    text = re.sub(r"^(\d\d?)/(\d{4})$", lambda month: f"{month[2]}-{month[1]:0>2}", text)
    text = re.sub(r"^(\d{4})[ -]?[Ww](\d\d?)$", lambda week: f"{week[1]}-W{week[2]:0>2}", text)
    try:
        if _ISO.fullmatch(text.removesuffix(".0")):
            return parser.isoparse(text.removesuffix(".0"))
        if found := _THREE_NUMBERS.fullmatch(text):
            return _from_numbers(found, order, year)
        return _from_words(text, year)
    except (ValueError, ArithmeticError):
        return None


def _year_last(cell: Any) -> Any:
    """Turn 20-Mar-01 round. Beside a month's name, a short year is otherwise the last number."""
    found = _SHORT_ENDS.fullmatch(cell) if isinstance(cell, str) else None
    return found.expand(r"\3\2\1") if found else cell


def _read_all(cells: Sequence[Any], order: str, year: int | None) -> list[datetime]:
    """Read cells up to the first that does not fit."""
    dates: list[datetime] = []
    for cell in cells:
        if (moment := read_date(cell, order, year)) is None:
            break
        dates.append(moment)
        year = moment.year
    return dates


def _from_numbers(found: re.Match[str], order: str, near: int | None) -> datetime | None:
    first, second, third, clock = found.groups()
    if len(first) == 4 or order == "year-first":
        year, month, day = first, second, third
    else:
        year = third
        day, month = (first, second) if order == "day-first" else (second, first)
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    full = int(year) if len(year) == 4 else _century(int(year), near)
    moment = datetime(full, int(month), int(day))
    return _parse(f"{moment.date().isoformat()} {clock}") if clock else moment


def _from_words(text: str, near: int | None) -> datetime | None:
    """Read a date that names its month. dateutil fills gaps from a default, so try two."""
    if not any(map(_NAMES.month, re.findall("[A-Za-z]+", text))):
        return None
    if not _CLOCK.search(text) and (len(re.findall(r"\d+", text)) > 2 or _DAY_RANGE.search(text)):
        return None  # dateutil would read 1-7 Mar 2020 as 7 March 2001, at 20:20.
    short_year = not re.search(r"(?<![+\d])\d{4}", text)
    one, two = (
        _parse(text, default=default) for default in (datetime(2000, 1, 1), datetime(2004, 3, 2))
    )
    if one.year != two.year or (one.day != two.day and short_year):
        return None
    return one.replace(year=_century(one.year % 100, near)) if short_year else one


def _parse(text: str, **options: Any) -> datetime:
    """Parse with dateutil, taking a zone from an offset alone: a name such as CST has many."""
    text = re.sub(r"(GMT|UTC)(?=[+-]\d)", "", text)  # dateutil takes GMT+1 for an hour behind.
    return parser.parse(text, tzinfos=lambda _, offset: offset, **options)


def _century(year: int, near: int | None) -> int:
    centre = 2000 if near is None else near
    return centre + (year - centre + 50) % 100 - 50


def _why_not(column: Column, index: int, order: str) -> str:
    if looks_like_date(column.cells[index]):
        return f"is not a date in the order {order}. Write all dates alike, or check --dates."
    if re.fullmatch(r"\d{4}-\d\d", text := str(column.cells[index])):
        return (
            f"is not a month. For weeks add --weeks iso, or write as in {text.replace('-', '-W')}."
        )
    advice = " If this column is not time, name the one that is with --time." if index == 0 else ""
    kind = "a time. Write a number, or" if index == 0 else "a date like those above it. Write"
    return f"is not {kind} a date with its year such as 2020-03-31.{advice}"


def _order_matters(cell: Any) -> bool:
    found = _THREE_NUMBERS.fullmatch(cell) if isinstance(cell, str) else None
    return found is not None and len(found[1]) < 4


def _refuse_half_converted(column: Column) -> None:
    """A spreadsheet set to the other order converts days up to 12, wrongly, and leaves the rest."""
    converted = [i for i, cell in enumerate(column.cells) if isinstance(cell, date)]
    days = [(column.cells[i].day, column.cells[i].month) for i in converted]
    if any(day != month for day, month in days) and all(day <= 12 for day, _ in days):
        raise column.error(
            converted[0],
            "is stored as a date while others are text, so the spreadsheet may have swapped its "
            "day and month. Enter the dates again in the form 2020-03-31.",
        )


WEEK, MONTH, DAY = relativedelta(days=7), relativedelta(months=1), relativedelta(days=1)
YEAR_NAME = re.compile(r"(mmwr|iso|epi|calendar|melde)?(year|yr|jahr|a[nñ]o|anno|ann[ée]e|jaar)")
WEEK_NAME = re.compile(r"\w*(week|wk|woche|kw|semana|semaine|settimana)(n\w*)?")
MONTH_NAME = re.compile(r"\w*(month|monat|mois|maand)(n\w*)?|m[eê]se?")

_WEEK = re.compile(r"(\d{4})[ -]?K?W ?(\d\d?)", re.IGNORECASE)
_BARE_WEEK = re.compile(r"(\d{4})[-/ ]?(\d\d?)(?:\.0)?")
_MONTH = re.compile(r"\d{4}[-/M]\d\d|\d\d?/\d{4}|[A-Za-z]+\.?,?[ -/]?\d{4}|\d{4}[ -/]?[A-Za-z]{3,}")
_month = parserinfo().month
_FIRST_DAYS = {"iso": 0, "us": 6}  # Week 1 holds 4 January in both.


def length_of(cell: Any) -> relativedelta | None:
    """Return the length of the period that a cell names, or None if it names a day or a moment."""
    if hasattr(cell, "end_time"):  # a pandas Period
        start, after = (period.start_time.to_pydatetime() for period in (cell, cell + 1))
        return relativedelta(after, start) if (after - start).days > 1 else None
    text = str(cell).strip()
    return WEEK if _WEEK.fullmatch(text) else MONTH if _MONTH.fullmatch(text) else None


def joined(columns: Sequence[Column]) -> Column:
    """Make one column of a year and a week, a year and a month, or a year, a month and a day."""
    year, part, *day = columns
    if YEAR_NAME.fullmatch(fold(part.name)) and not day:
        year, part = part, year
    numbers = [_whole(column, column is part) for column in (year, part, *day)]
    named = any(isinstance(cell, str) and _month(cell) for cell in part.cells)
    if day or named or MONTH_NAME.fullmatch(fold(part.name)):
        form = "{:04}-{:02}" + "-{:02}" * len(day)
    elif WEEK_NAME.fullmatch(fold(part.name)) or 31 < max(numbers[1]) <= 53:
        form = "{:04}-W{:02}"
    else:
        raise UsageError(
            f"Column {part.name!r} could hold weeks or months. Call it 'week' or 'month'."
        )
    cells = [form.format(*row) for row in zip(*numbers, strict=True)]
    return Column(", ".join(column.name for column in columns), cells, year.places)


def _whole(column: Column, worded: bool) -> list[int]:
    numbers = []
    for index, cell in enumerate(column.cells):
        found = re.fullmatch(r"(?:[A-Za-z]+ ?)?(\d{1,4})(?:\.0)?", str(cell))
        number = int(found[1]) if found else _month(str(cell)) if worded else None
        if number is None:
            raise column.error(index, "is not a whole number.")
        numbers.append(number)
    return numbers


def read_weeks(
    column: Column, stated: str | None, notes: list[str]
) -> tuple[list[datetime], str] | None:
    """Return the first day of each week and the numbering, if the column holds weeks.

    Unless it is `stated`, the numbering is ISO's, except where the years with a week 53 show it
    to be that of the United States.
    """
    weeks = list(takewhile(bool, (week_in(cell, stated) for cell in column.cells)))
    if len(weeks) < len(column.cells):
        return None
    found = {
        system: [first_day(*week, system) for week in weeks if week]
        for system in ([stated] if stated else _FIRST_DAYS)
    }
    whole = {system: list(filter(None, days)) for system, days in found.items() if all(days)}
    if not whole:
        index = next(iter(found.values())).index(None)
        raise column.error(index, "is not a week of that year. Check it, and --weeks iso or us.")
    system = min(whole, key=lambda system: _gaps(whole[system]))
    if stated is None and system == "us":
        notes.append("Weeks were taken to run from Sunday, as the years with a week 53 show.")
    return whole[system], system


def week_in(cell: Any, stated: str | None) -> tuple[int, int] | None:
    """Read a year and a week. 202052 and 2020-52 are weeks only if the numbering is `stated`."""
    text = " ".join(str(cell).split())
    found = _WEEK.fullmatch(text) or (_BARE_WEEK.fullmatch(text) if stated else None)
    return (int(found[1]), int(found[2])) if found else None


def first_day(year: int, week: int, system: str) -> datetime | None:
    """Return the day on which a week begins, or None if the year has no such week."""
    if not (1000 < year < 9000 and week > 0):
        return None
    fourth = datetime(year, 1, 4)
    day = fourth + timedelta(7 * (week - 1) - (fourth.weekday() - _FIRST_DAYS[system]) % 7)
    return day if (day + timedelta(3)).year == year else None


def _gaps(days: list[datetime]) -> bool:
    return (max(days) - min(days)).days != 7 * (len(set(days)) - 1)
