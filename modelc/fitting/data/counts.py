"""Turning counts, as they are published, into a count for each interval of time."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from modelc.arguments import names_in
from modelc.errors import UsageError
from modelc.tables import Reading, Series, check_choice

_UNEVEN = 1.15  # Calendar months differ by less.
_SLACK = 1e-9


@dataclass(frozen=True)
class Counting:
    """What the user says about the counts. But for the last two, these are keywords of `fit`."""

    cumulative: Collection[str] = ()
    add_rows: bool = False
    count_rows: str | None = None
    period: str | None = None
    corrections: str | None = None
    from_sunday: bool = False
    from_start: bool = True  # Whether a list of cases is complete back to the model's start.

    @classmethod
    def of(
        cls,
        reading: Reading,
        cumulative: Any,
        add_rows: bool,
        period: str | None,
        corrections: str | None,
    ) -> "Counting":
        """Check those keywords, and take the rest from how the table is read."""
        check_choice("--period", period, ("week", "month"))
        check_choice("--corrections", corrections, ("drop", "spread"))
        return cls(
            names_in(cumulative, "cumulative"),
            bool(add_rows),
            reading.count_rows,
            period,
            corrections,
            from_sunday=reading.weeks == "us",
            from_start=reading.first is None,
        )


@dataclass(frozen=True)
class Rows:
    """One column of one group, in order of time. `source` gives each value's row in the series."""

    source: np.ndarray
    t: np.ndarray
    since: np.ndarray | None
    values: np.ndarray
    chosen: np.ndarray

    def __getitem__(self, index: np.ndarray) -> "Rows":
        since = None if self.since is None else self.since[index]
        return Rows(
            self.source[index], self.t[index], since, self.values[index], self.chosen[index]
        )


def added_up(rows: Rows) -> Rows:
    """Make one row of those that share a time. The sum is missing if any part of it is."""
    _, firsts = np.unique(rows.t, return_index=True)
    return replace(rows[firsts], values=np.add.reduceat(rows.values, firsts))


def cases_by_day(rows: Rows, series: Series, counting: Counting, notes: list[str]) -> Rows:
    """Count a list of cases. A time that it does not mention had none."""
    if rows.since is not None:  # Weeks or months: one row of 0 stands for each gap between them.
        rows = added_up(rows)
        assert rows.since is not None
        gaps = np.flatnonzero(rows.since[1:] > rows.t[:-1] + _SLACK)
        return Rows(
            np.insert(rows.source, gaps + 1, rows.source[gaps]),
            np.insert(rows.t, gaps + 1, rows.since[gaps + 1]),
            np.insert(rows.since, gaps + 1, rows.t[gaps]),
            np.insert(rows.values, gaps + 1, 0),
            np.insert(rows.chosen, gaps + 1, rows.chosen[gaps] & rows.chosen[gaps + 1]),
        )
    every, own = (_whole_days(t, series) for t in (series.t[series.chosen], rows.t[rows.chosen]))
    step = int(np.gcd.reduce(every - every.min())) or 1
    first = (every.min() % step or step) if counting.from_start and every.min() > 0 else every.min()
    if (every.max() - first) // step > 10**5:
        raise UsageError("The cases span over 100,000 days. Choose some with --first and --last.")
    days = np.arange(first, every.max() + 1, step)
    length = f"{step} day{'s' * (step > 1)}" if series.origin else f"{step} of time"
    notes.append(
        f"Rows were counted over the {length} up to each time, with 0 where there is none. If "
        "cases were not yet sought at first, give --first."
    )
    t = series.t0 + days / series.days
    counts = np.bincount((own - first) // step, minlength=len(days)).astype(float)
    source = np.full(len(days), rows.source[0])
    return Rows(source, t, t - step / series.days, counts, np.ones(len(days), bool))


def _whole_days(t: np.ndarray, series: Series) -> np.ndarray:
    """Count calendar days from the start. A number is rounded up."""
    if series.origin is None:
        return np.ceil(t - series.t0 - _SLACK).astype(int)
    into_day = (series.origin - series.origin.replace(hour=0, minute=0, second=0)) / timedelta(1)
    return np.floor((t - series.t0) * series.days + into_day + _SLACK).astype(int)


def differenced(rows: Rows, series: Series, column: str) -> Rows:
    """Turn running totals into the rises between them. The first is only their baseline."""
    if (repeats := np.flatnonzero((np.diff(rows.t) == 0) & rows.chosen[1:])).size:
        name, values = series.divider or ("COLUMN", ["VALUE"])
        raise UsageError(
            f"{series.places[rows.source[repeats[0] + 1]]}: the running total {column!r} has a "
            f"second value for one time. Choose rows with --where '{name}={values[0]}', fit each "
            f"group with --by '{name}', or add them up with --add-rows."
        )
    known = rows[~np.isnan(rows.values)]
    if len(known.t) < 2:
        raise UsageError(f"The running total {column!r} needs two values or more.")
    return replace(
        known[np.arange(1, len(known.t))], since=known.t[:-1], values=np.diff(known.values)
    )


def with_intervals(rows: Rows, t0: float, column: str, notes: list[str]) -> Rows:
    """An increment runs from the time of the row before, whether or not that row has a value."""
    times, position = np.unique(rows.t, return_inverse=True)
    gaps, first = np.diff(np.unique(rows.t[rows.chosen])), t0
    if len(gaps) and gaps.max() > _UNEVEN * gaps.min():
        notes.append(
            f"The increments in {column!r} were taken to cover unequal intervals, from "
            f"{gaps.min():g} to {gaps.max():g} long. If a period's count is unknown, give it a row "
            "with NA."
        )
    elif len(gaps) and times[0] - first > _UNEVEN * gaps.max() and rows.chosen[0]:
        first = times[0] - np.median(gaps)
        notes.append(
            f"The first increment in {column!r} was taken to begin at t = {first:g}, so that it is "
            "as long as the others. To count it from the start, add a row with NA there."
        )
    return replace(rows, since=np.concatenate([[first], times[:-1]])[position])


def summed(rows: Rows, series: Series, counting: Counting, column: str, notes: list[str]) -> Rows:
    """Add up the counts of each week or month, and leave out those that are not complete."""
    assert rows.since is not None
    if (np.diff(rows.t) == 0).any():
        raise UsageError(
            f"Column {column!r} has several rows for one time, so --period cannot sum it. Choose "
            "with --where, or add --by or --add-rows."
        )
    labels, lengths = _periods(rows.t if series.ends is None else rows.since, series, counting)
    _, firsts = np.unique(labels, return_index=True)
    lasts = np.append(firsts[1:], len(labels)) - 1
    covered = np.add.reduceat(rows.t - rows.since, firsts) * series.days
    spanned = (rows.t[lasts] - rows.since[firsts]) * series.days
    outer = np.isin(np.arange(len(firsts)), (0, len(firsts) - 1))
    whole = (covered > spanned - 1e-6) & ~(outer & (covered < lengths[firsts] - 1e-6))
    if not whole.any():
        raise UsageError(f"Column {column!r} does not cover one whole {counting.period}.")
    if lost := int((~whole).sum()):
        notes.append(
            f"Left out of {column!r}: {lost} {counting.period}{'s' * (lost > 1)} that the rows "
            "cover only in part."
        )
    sums = np.add.reduceat(rows.values, firsts)
    return replace(rows[lasts], since=rows.since[firsts], values=sums)[whole]


def _periods(t: np.ndarray, series: Series, counting: Counting) -> tuple[np.ndarray, np.ndarray]:
    """Number the week or month of each time, and give its length in days."""
    days = _whole_days(t, series)
    if counting.period == "week":
        shift = series.origin.weekday() + counting.from_sunday if series.origin else -1
        return (days + shift) // 7, np.full(len(t), 7)
    if series.origin is None:
        raise UsageError("--period month needs dates, and these times are numbers.")
    months = (np.datetime64(series.origin.date()) + days).astype("datetime64[M]")
    lengths = (months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")
    return months.astype(int), lengths.astype(int)


def corrected(rows: Rows, series: Series, how: str, column: str, notes: list[str]) -> Rows:
    """Leave out each negative count, or take it off the earlier counts in proportion."""
    negative = np.flatnonzero(rows.values < 0)
    if not negative.size:
        return rows
    done = "left out" if how == "drop" else "taken off the earlier counts, in proportion"
    notes.append(
        f"Negative counts in {column!r} ({negative.size}, of {rows.values[negative].sum():g} in "
        f"all) were {done}."
    )
    values = rows.values.copy()
    for place in negative.tolist() if how == "spread" else ():
        totals = np.cumsum(np.maximum(values[:place], 0))
        if not place or totals[-1] < -values[place]:
            raise UsageError(
                f"{series.places[rows.source[place]]}: the correction of {values[place]:g} is more "
                f"than all the earlier counts in {column!r}. Use --corrections drop."
            )
        whole = not (values[: place + 1] % 1).any()
        totals *= 1 + values[place] / totals[-1]
        values[:place] = np.diff(totals.round() if whole else totals, prepend=0)
    # What was truly counted in the interval of a correction is not known.
    return replace(rows, values=values)[rows.values >= 0]
