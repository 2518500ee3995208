"""The observations that a fit uses: which value of the model each one is, and its weight."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from modelc.errors import UsageError
from modelc.tables import Series

_UNEVEN = 1.15  # Calendar months differ by less.
_CODES = (-99, -999, -9999, -99999)


@dataclass(frozen=True)
class Track:
    """One column in order of time. Increments cover the time from `since` to `t`."""

    column: str
    target: str
    t: np.ndarray
    since: np.ndarray | None
    values: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Observations:
    """Every track. Flat arrays elsewhere hold the tracks one after another."""

    tracks: Sequence[Track]
    t0: float
    origin: datetime | None
    time_name: str

    def joined(self, field: str) -> np.ndarray:
        return np.concatenate([getattr(track, field) for track in self.tracks])

    def split(self, flat: np.ndarray) -> list[np.ndarray]:
        return np.split(flat, np.cumsum([len(track.t) for track in self.tracks])[:-1])


def gather(
    series: Series,
    observe: Mapping[str, str],
    increments: Collection[str],
    weights: Mapping[str, Any],
    counts: bool,
    notes: list[str],
) -> Observations:
    """Make a track of each observed column, and note every value that is left out."""
    tracks = []
    for column, target in observe.items():
        values = series.values[column]
        weight = _weights(series, column, weights.get(column, 1.0))
        since = _interval_starts(series, column, notes) if column in increments else None
        rows = _usable_rows(series, column, since, weight, notes)
        _check_values(column, values[rows], notes)
        if counts:
            _check_counts(series, column, rows, weight, notes)
        since = None if since is None else np.maximum(since[rows], series.t0)
        tracks.append(Track(column, target, series.t[rows], since, values[rows], weight[rows]))
    if all(track.t[-1] == series.t0 for track in tracks):
        raise UsageError("Every observation is at the start. A fit needs later ones.")
    return Observations(tracks, series.t0, series.origin, series.time_name)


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


def _interval_starts(series: Series, column: str, notes: list[str]) -> np.ndarray:
    """An increment runs from the time of the row before, whether or not that row has a value."""
    times, position = np.unique(series.t, return_inverse=True)
    gaps, first = np.diff(times), series.t0
    if len(gaps) and gaps.max() > _UNEVEN * gaps.min():
        notes.append(
            f"The increments in {column!r} were taken to cover unequal intervals, from "
            f"{gaps.min():g} to {gaps.max():g} long. If a period's count is unknown, give it a row "
            "with NA."
        )
    elif len(gaps) and times[0] - first > _UNEVEN * gaps.max():
        first = times[0] - np.median(gaps)
        notes.append(
            f"The first increment in {column!r} was taken to begin at t = {first:g}, so that it is "
            "as long as the others. To count it from the start, add a row with NA there."
        )
    return np.concatenate([[first], times[:-1]])[position]


def _usable_rows(
    series: Series, column: str, since: np.ndarray | None, weights: np.ndarray, notes: list[str]
) -> np.ndarray:
    values, t0 = series.values[column], series.t0
    present = ~np.isnan(values)
    early = series.t < t0 if since is None else (series.t <= t0) | (since < t0)
    start = f"the start ({series.origin:%Y-%m-%d})" if series.origin else f"the start (t = {t0:g})"
    if not present.all():
        notes.append(f"Column {column!r} has no value in {_rows((~present).sum())}.")
    if lost := int((present & early).sum()):
        reason = "dated before" if since is None else "whose interval begins before"
        notes.append(
            f"Left out of {column!r}: {_rows(lost)} {reason} {start}. An earlier --start keeps "
            "every row."
        )
    rows = np.flatnonzero(present & ~early & (weights > 0))
    if not len(rows):
        raise UsageError(f"Column {column!r} has no value with a positive weight after {start}.")
    if repeats := len(rows) - len(np.unique(series.t[rows])):
        notes.append(
            f"Column {column!r} repeats an earlier time in {_rows(repeats)}. Repeats were fitted "
            "as independent measurements of the same quantity, and not added up. If they are "
            "different regions or groups, keep one or add them up first."
        )
    return rows[np.lexsort((values[rows], series.t[rows]))]


def _check_values(column: str, values: np.ndarray, notes: list[str]) -> None:
    if not values.any():
        notes.append(f"Every value in column {column!r} is 0.")
    negative = np.unique(values[values < 0])
    if len(negative) == 1 and negative[0] in _CODES:
        notes.append(
            f"In column {column!r}, {negative[0]:g} was fitted as a value. If it is a code for "
            "missing, write NA."
        )


def _check_counts(
    series: Series, column: str, rows: np.ndarray, weights: np.ndarray, notes: list[str]
) -> None:
    values = series.values[column][rows]
    if values.min() < 0:
        raise UsageError(
            f"{series.places[rows[values.argmin()]]}, column {column!r}: the Poisson objective "
            f"needs counts, but this is {values.min():g}. If it corrects earlier counts, take it "
            "off those rows. If the count is unknown, write NA."
        )
    if (weights[rows] != 1).any():
        notes.append(
            f"Under the Poisson objective a weight of w in {column!r} counts a row w times, so the "
            "weights' size changes the intervals. They are not needed for the variance of counts."
        )
    if (values != values.round()).any():
        notes.append(
            f"Column {column!r} holds fractions, but the Poisson objective is for counts. Its "
            "intervals and AIC do not apply to rates or averages."
        )


def _rows(count: int) -> str:
    return f"{count} row{'s' * (int(count) != 1)}"
