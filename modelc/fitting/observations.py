"""From the rows of a table to the observations that a fit uses, and their weights."""

import re
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np

from modelc.arguments import as_names
from modelc.document.wording import counted
from modelc.errors import UsageError, abridged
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
            as_names(cumulative, "cumulative"),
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
    length = counted(step, "day") if series.origin else f"{step} of time"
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
            f"Left out of {column!r}: {counted(lost, str(counting.period))} that the rows "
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


_FEWEST = 6  # With fewer values, a column may never fall by chance.
_NEW = re.compile(r"(^|[\W_])(new|daily|weekly|incidence)([\W_]|$)", re.IGNORECASE)


def layout_warnings(
    series: Series,
    observe: Mapping[str, str],
    increments: Collection[str],
    counting: Counting,
    counters: Collection[str],
    dated: str | None,
) -> Iterator[str]:
    """Yield a warning for each mismatch. `counters` are the states that no equation depends on."""
    if series.divider and not (counting.add_rows or counting.count_rows):
        name, values = series.divider
        shown = abridged(map(repr, values), 5)
        yield (
            f"Rows share their times, and column {name!r} tells them apart ({shown}). They were "
            "pooled, as repeated measurements of one quantity. Choose one with --where "
            f"{shlex.quote(f'{name}={values[0]}')}, fit them together with --by "
            f"{shlex.quote(name)} --each NAMES, or add them up with --add-rows."
        )
    for column, target in observe.items():
        steps, flag = _steps(series, column), shlex.quote(column)
        falls, rises = int((steps < 0).sum()), int((steps > 0).sum())
        if column == counting.count_rows:
            continue
        if column in counting.cumulative:
            if falls >= 3 and falls > len(steps) / 5:
                yield (
                    f"Column {column!r} falls in {falls} of its {len(steps)} steps, which a "
                    f"running total would not. If it holds new counts, use --increments {flag}."
                )
        elif column in increments:
            if rises >= _FEWEST - 1 and falls <= rises / 20 and (steps == steps.round()).all():
                yield (
                    f"Column {column!r} {'hardly ever' if falls else 'never'} falls, as if it were "
                    f"a running total, but it was fitted as new counts. If it is a total, use "
                    f"--cumulative {flag}."
                )
        elif target in counters and _NEW.search(column) and falls:
            yield (
                f"Column {column!r} seems to hold new counts, but was fitted as the level of "
                f"{target}. If they are its rises, add --increments {flag}."
            )
    if increments and series.ends is None and dated is None and _firsts_of_months(series):
        yield (
            "Every date is the first of a month, and each count was taken to end there. If it "
            "belongs to the month that begins there, add --dated start; if not, --dated end."
        )


def _steps(series: Series, column: str) -> np.ndarray:
    """Return the changes from one time to the next, within each group, of the rows' sum."""
    steps, values = [np.empty(0)], series.values[column]
    for group in dict.fromkeys(series.groups):
        kept = (series.groups == group) & series.chosen & ~np.isnan(values)
        _, position = np.unique(series.t[kept], return_inverse=True)
        steps.append(np.diff(np.bincount(position, values[kept])))
    return np.concatenate(steps)


def _firsts_of_months(series: Series) -> bool:
    days = np.unique(series.t - series.t0) * series.days
    origin = series.origin
    return bool(
        origin and len(days) > 2 and all((origin + timedelta(d + 1e-6)).day == 1 for d in days)
    )


_CODES = (-99, -999, -9999, -99999)
_AS_THEY_ARE = Counting()


def in_group(name: str, group: str) -> str:
    """Name what belongs to one group, as in beta[North]."""
    return f"{name}[{group}]" if group else name


@dataclass(frozen=True)
class Track:
    """One column of one group, in order of time. Increments cover the time from `since` to `t`."""

    column: str
    target: str
    t: np.ndarray
    since: np.ndarray | None
    values: np.ndarray
    weights: np.ndarray
    group: str = ""

    @property
    def name(self) -> str:
        return in_group(self.column, self.group)

    def part(self, kept: np.ndarray) -> "Track":
        since = None if self.since is None else self.since[kept]
        arrays = {"t": self.t[kept], "values": self.values[kept], "weights": self.weights[kept]}
        return replace(self, since=since, **arrays)


@dataclass(frozen=True)
class Observations:
    """Every track. Flat arrays elsewhere hold the tracks one after another.

    `origin` is the date of t0, if there are dates, and `days` the length of a unit of time.
    """

    tracks: Sequence[Track]
    t0: float
    origin: datetime | None
    time_name: str
    days: float = 1.0

    @cached_property
    def spans(self) -> list[slice]:
        """Each track's place in a flat array."""
        ends = np.cumsum([len(track.t) for track in self.tracks]).tolist()
        return [slice(first, last) for first, last in zip([0, *ends], ends, strict=False)]

    @cached_property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(track.column for track in self.tracks))

    @cached_property
    def groups(self) -> list[str]:
        return list(dict.fromkeys(track.group for track in self.tracks))

    def joined(self, field: str) -> np.ndarray:
        return np.concatenate([getattr(track, field) for track in self.tracks])

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        return [flat[span] for span in self.spans]

    def sources(self) -> np.ndarray:
        """Return each observation's place among the columns."""
        places = [self.columns.index(track.column) for track in self.tracks]
        return np.repeat(places, [len(track.t) for track in self.tracks])

    def date(self, t: float) -> datetime:
        assert self.origin is not None
        return self.origin + timedelta(seconds=round((t - self.t0) * self.days * 86_400))

    def written(self, t: float) -> str:
        return self.date(t).isoformat(" ").replace(" 00:00:00", " ").strip()


def gather(
    series: Series,
    observe: Mapping[str, str],
    increments: Collection[str],
    weights: Mapping[str, Any],
    counts: bool,
    notes: list[str],
    counting: Counting = _AS_THEY_ARE,
) -> Observations:
    """Make a track of each observed column in each group, and note every value that is left out."""
    tracks, groups = [], list(dict.fromkeys(series.groups[series.chosen]))
    for column, target in observe.items():
        weight = _weights(series, column, weights.get(column, 1.0))
        if (counting.add_rows or counting.period) and np.nanmin(weight) < np.nanmax(weight):
            raise UsageError(f"Rows of {column!r} that are added up cannot differ in weight.")
        for group in groups:
            name, members = in_group(column, group), series.groups == group
            if group and np.isnan(series.values[column][members & series.chosen]).all():
                notes.append(f"Column {name!r} has no value, and was left out.")
                continue
            rows = _rows_of(series, column, members, column in increments, counting, name, notes)
            rows = _usable(rows, series, name, weight, notes)
            if column in increments and counting.period:
                rows = summed(rows, series, counting, name, notes)
            if column in increments and counting.corrections:
                rows = corrected(rows, series, counting.corrections, name, notes)
            _check_values(name, rows, counts, notes)
            if counts:
                _check_counts(series, name, rows, weight, notes)
            since = None if rows.since is None else np.maximum(rows.since, series.t0)
            tracks.append(
                Track(column, target, rows.t, since, rows.values, weight[rows.source], group)
            )
    if not tracks:
        raise UsageError("No group has any value in the observed columns.")
    for group in dict.fromkeys(track.group for track in tracks):
        if all(track.t[-1] == series.t0 for track in tracks if track.group == group):
            whose = f" of {group}" if group else ""
            raise UsageError(f"Every observation{whose} is at the start. A fit needs later ones.")
    return Observations(tracks, series.t0, series.origin, series.time_name, series.days)


def _rows_of(
    series: Series,
    column: str,
    members: np.ndarray,
    rising: bool,
    counting: Counting,
    name: str,
    notes: list[str],
) -> Rows:
    """Return the chosen rows, each with its interval if it is a count."""
    source, values = np.flatnonzero(members), series.values[column]
    source = source[np.lexsort((values[source], series.t[source]))]
    rows = Rows(source, series.t[source], None, values[source], series.chosen[source])
    if rising and series.ends is not None:  # A count belongs to the week or month that labels it.
        rows = replace(rows, t=series.ends[source], since=rows.t)
    if column == counting.count_rows:
        rows = cases_by_day(rows, series, counting, notes)
    elif counting.add_rows:
        rows = added_up(rows)
    if missing := int(np.isnan(rows.values[rows.chosen]).sum()):
        notes.append(f"Column {name!r} has no value in {counted(missing, 'row')}.")
    if column in counting.cumulative:
        rows = differenced(rows, series, name)
    elif rising and rows.since is None:
        rows = with_intervals(rows, series.t0, name, notes)
    return rows[rows.chosen & ~np.isnan(rows.values)]


def _weights(series: Series, column: str, given: Any) -> np.ndarray:
    try:
        found = series.values[given] if isinstance(given, str) else np.asarray(given, dtype=float)
        weights = np.broadcast_to(found, series.t.shape)
    except (TypeError, ValueError) as error:
        raise UsageError(
            f"The weights of {column!r} must be a number, a column's name, or one number for each "
            f"of the {len(series.t)} rows."
        ) from error
    bad = ~np.isnan(series.values[column]) & ~(np.isfinite(weights) & (weights >= 0))
    if bad.any():
        raise UsageError(
            f"{series.places[int(bad.argmax())]}: the weight of {column!r} is {weights[bad][0]:g}. "
            "It must be a finite number, 0 or more."
        )
    return weights


def _usable(rows: Rows, series: Series, column: str, weights: np.ndarray, notes: list[str]) -> Rows:
    t0 = series.t0
    early = rows.t < t0 if rows.since is None else (rows.t <= t0) | (rows.since < t0 - 1e-9)
    start = f"the start ({series.origin:%Y-%m-%d})" if series.origin else f"the start (t = {t0:g})"
    if lost := int(early.sum()):
        reason = "dated before" if rows.since is None else "whose interval begins before"
        notes.append(
            f"Left out of {column!r}: {counted(lost, 'row')} {reason} {start}. "
            "An earlier --start keeps every row."
        )
    rows = rows[~early & (weights[rows.source] > 0)]
    if not len(rows.t):
        raise UsageError(f"Column {column!r} has no value with a positive weight after {start}.")
    if repeats := int((np.diff(rows.t) == 0).sum()):
        notes.append(
            f"Column {column!r} repeats an earlier time in {counted(repeats, 'row')}. Repeats were "
            "fitted as independent measurements of the same quantity, and not added up. If they "
            "are different regions or groups, use --where, --by or --add-rows."
        )
    return rows


def _check_values(column: str, rows: Rows, counts: bool, notes: list[str]) -> None:
    if not rows.values.any():
        notes.append(f"Every value in column {column!r} is 0.")
    negative = np.unique(rows.values[rows.values < 0])
    if len(negative) == 1 and negative[0] in _CODES:
        notes.append(
            f"In column {column!r}, {negative[0]:g} was fitted as a value. If it is a code for "
            f"missing, add --missing={negative[0]:g}."
        )
    elif len(negative) and rows.since is not None and not (counts or (rows.values % 1).any()):
        notes.append(
            f"Column {column!r} has negative counts, which were fitted as they are. If they "
            "correct earlier ones, add --corrections drop or --corrections spread."
        )


def _check_counts(
    series: Series, column: str, rows: Rows, weights: np.ndarray, notes: list[str]
) -> None:
    values = rows.values
    if (least := values.min()) < 0:
        advice = (
            "If it corrects earlier counts, leave it out with --corrections drop, or take it off "
            "them with --corrections spread. "
            if rows.since is not None
            else ""
        )
        raise UsageError(
            f"{series.places[rows.source[values.argmin()]]}, column {column!r}: this objective "
            f"needs counts, but this is {least:g}. {advice}If it is a code for an unknown count, "
            f"add --missing={least:g}."
        )
    if (weights[rows.source] != 1).any():
        notes.append(
            f"Under an objective for counts a weight of w in {column!r} counts a row w times, so "
            "the weights' size changes the intervals. The variance of counts needs none."
        )
    if (values != values.round()).any():
        notes.append(
            f"Column {column!r} holds fractions, but the objective is for counts. Its intervals "
            "and AIC do not apply to rates or averages."
        )
