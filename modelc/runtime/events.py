"""What happens at fixed times or on conditions: switches in the equations, and events."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from modelc.errors import SolverError, UsageError
from modelc.runtime.exponentials import Array

CLOSE = 32 * 2.0**-52  # Times that differ by this share of their size count as one.
MAX_PIECES = 400_000
_DEGREE = 12
_POINTS = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, _DEGREE)).T
_SQUARES = np.arange(_DEGREE + 1.0) ** 2

Curve = Callable[[Array], Array]


def find_switches(table: Curve, count: int, known: Array, start: float, end: float) -> Array:
    """Add to `known` the sign changes of `count` functions, the columns of `table(times)`.

    Each function must be smooth between the known times and the sign changes of those before it.
    The span is halved until each piece's Chebyshev series shows that the function is monotonic
    there or keeps clear of zero. Bisection then finds each change of sign to the last bit.
    """
    for column in range(count):

        def curve(times: Array, column: int = column) -> Array:
            return table(times.ravel())[:, column].reshape(times.shape)

        edges = np.concatenate(([start], known, [end]))
        margin = 64 * np.finfo(float).eps * np.maximum(abs(edges), abs(start)) + 1e-300
        low, high = (edges + margin)[:-1], (edges - margin)[1:]
        with np.errstate(all="ignore"):
            pieces = _isolate(curve, low[low < high], high[low < high], 1e-10 * (end - start))
            known = np.union1d(known, _bisect(curve, *pieces))
    return known


def _isolate(curve: Curve, low: Array, high: Array, narrowest: float) -> tuple[Array, Array]:
    """Return pieces that each hold exactly one change of sign."""
    found = [np.empty((2, 0))]
    while low.size:
        if low.size > MAX_PIECES:
            raise UsageError(
                "The equations switch too often to follow (more than about 100,000 times). "
                "Shorten the time span, or average the fast switching."
            )
        times = low[:, None] + (high - low)[:, None] * (_POINTS + 1) / 2
        times[:, -1] = high
        values = curve(times)
        series = abs(values @ _TO_SERIES)
        resolved = series[:, -3:].sum(axis=1) <= 1e-6 * series.sum(axis=1)
        clear = series[:, 0] >= 1.01 * series[:, 1:].sum(axis=1)
        monotonic = series[:, 1] > series[:, 2:] @ _SQUARES[2:]
        middle = (low + high) / 2
        narrow = high - low <= np.maximum(narrowest, 16 * np.spacing(abs(middle)))
        settled = (resolved & (clear | monotonic)) | narrow | ~np.isfinite(values).any(axis=1)
        crossing = settled & (signs(values[:, 0]) != signs(values[:, -1]))
        found.append(np.array([low[crossing], high[crossing]]))
        low = np.concatenate((low[~settled], middle[~settled]))
        high = np.concatenate((middle[~settled], high[~settled]))
    low, high = np.concatenate(found, axis=1)
    return low, high


def _bisect(curve: Curve, low: Array, high: Array) -> Array:
    before = signs(curve(low))
    for _ in range(100):
        middle = (low + high) / 2
        if not ((low < middle) & (middle < high)).any():
            break
        same = signs(curve(middle)) == before
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


MAX_TIMED = 10**6  # In one solve.
_WINDOW = 1000  # Firings on a condition over which their pace is judged,
_MOST_AHEAD = 1e8  # and how many more that pace may foretell.
_PILED = 1e-5  # The share of their first gap to which firings may close up geometrically.


class Action(NamedTuple):
    """An event. Generated modules make it, so its fields are part of their format.

    Attributes:
        name: The key of its times in a solution.
        when: Its condition, from the signs of the model's levels. A timed event has none.
        states: The indices of the states that it sets,
        parameters: and of the parameters.
        values: Their new values, in that order, from (t, y, lag, p).
        stop: Whether it ends the solve.
    """

    name: str
    when: Callable[[Sequence[float]], bool] | None = None
    states: tuple[int, ...] = ()
    parameters: tuple[int, ...] = ()
    values: Callable[..., Sequence[float]] | None = None
    stop: bool = False


class Timetable(NamedTuple):
    """The times of the timed events in order, and which event each belongs to."""

    times: Array = np.empty(0)
    actions: Any = np.empty(0, np.int64)


def timetable(
    actions: Sequence[Action],
    schedules: Mapping[int, tuple[Sequence[float], float | None]],
    start: float,
    end: float,
) -> Timetable:
    """List the firings from the start up to, but not at, the end."""
    close, found, count = CLOSE * max(abs(start), abs(end)), [], 0.0
    for index, (given, period) in schedules.items():
        name, times = actions[index].name, np.array(given, float)
        if not np.isfinite(times).all():
            raise UsageError(f"A time of the event {name!r} is not finite at these parameters.")
        if period is not None:
            if not 0 < period < math.inf:
                raise UsageError(
                    f"The event {name!r} repeats every {period:g}: make that positive."
                )
            firsts = np.maximum(np.ceil((start - close - times) / period), 0)
            counts = np.maximum(np.ceil((end - times) / period) - firsts, 0)
            if (count := count + counts.sum()) > MAX_TIMED:
                raise UsageError(
                    f"With the event {name!r}, there are {count:.3g} firings in this span, and the "
                    f"limit is {MAX_TIMED:,}. Shorten the span, or write them as a steady rate."
                )
            rows = zip(times, firsts, counts, strict=True)
            times = np.concatenate([t + period * (k + np.arange(n)) for t, k, n in rows])
        times = times[(start - CLOSE * abs(start) <= times) & (times < end - close)]
        found.append((np.maximum(times, start), np.full(times.size, index)))
    times, which = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(times, kind="stable")
    return Timetable(times[order], which[order])


class Firings:
    """The events of one solve.

    Attributes:
        times: For each event, the times at which it has fired.
        changes: Each time at which parameters were set, and all their values after it.
        stopped: Whether an event has ended the solve.
    """

    def __init__(self, actions: Sequence[Action], table: Timetable, start: float, end: float):
        self.actions, self.table, self.start, self.end = actions, table, start, end
        self.times: list[list[float]] = [[] for _ in actions]
        self.changes: list[tuple[float, Array]] = []
        self.stopped = False
        self._conditions = [(k, action.when) for k, action in enumerate(actions) if action.when]
        self._holding: set[int] | None = None
        self._done = self._count = 0
        self._window_start = start

    @property
    def next_time(self) -> float:
        """When the next timed event is due."""
        times = self.table.times
        return float(times[self._done]) if self._done < times.size else math.inf

    def by_name(self) -> dict[str, Array]:
        """Return the times at which each event has fired."""
        return {a.name: np.array(times) for a, times in zip(self.actions, self.times, strict=True)}

    def newly_true(self, sides: Sequence[float]) -> list[int]:
        """Return the events whose conditions have become true. At the first look, none has."""
        before, self._holding = self._holding, {k for k, when in self._conditions if when(sides)}
        return [] if before is None else list(self._holding - before)

    def fire(
        self,
        t: float,
        arguments: tuple[Array, Array, Array],
        sides: Sequence[float],
        update: Callable[[Action], Sequence[float]],
    ) -> bool:
        """Fire all that is due at `t`, changing y and p of the `arguments` (y, lag, p) in place.

        Of those that are due, the first in the list fires first, and may set others off. After each
        one that sets something, `update` returns the new sides. Return whether any did.
        """
        due, changed = self.newly_true(sides), False
        while self.next_time <= t + 2 * CLOSE * max(abs(t), abs(self.start)):
            due.append(int(self.table.actions[self._done]))
            self._done += 1
        while due:
            due.remove(index := min(due))
            action = self.actions[index]
            self.times[index].append(t)
            self.stopped |= action.stop
            if action.when:
                self._check_pace(index, t)
            if action.values:
                self._assign(action, action.values, t, *arguments)
                changed = True
                due += [k for k in self.newly_true(update(action)) if k not in due]
        return changed

    def _assign(
        self, action: Action, values: Any, t: float, y: Array, lag: Array, p: Array
    ) -> None:
        with np.errstate(all="ignore"):
            new = values(np.float64(t), y, lag, p)
        if not all(map(math.isfinite, new)):
            raise SolverError(f"the event {action.name!r} sets a value that is not finite.", t)
        for place, value in zip(action.states, new, strict=False):
            y[place] = value
        if action.parameters:
            p[list(action.parameters)] = new[len(action.states) :]
            self.changes.append((t, p.copy()))

    def _check_pace(self, index: int, t: float) -> None:
        """Stop if the firings close in on a time, or come too fast ever to reach the end."""
        self._count += 1
        piled = _closes_up(self.times[index])
        if self._count % _WINDOW == 0:
            covered, self._window_start = t - self._window_start, t
            piled |= (self.end - t) * _WINDOW > _MOST_AHEAD * covered
        if piled and not self.stopped:
            raise SolverError(
                f"events pile up here: {self.actions[index].name!r} fires ever sooner, or again "
                "at once. Add an event that ends this, or leave a gap between the thresholds that "
                "switch something on and off.",
                t,
            )


def _closes_up(times: list[float]) -> bool:
    """Whether the last gaps shrink by a steady ratio, and the next would be tiny beside the first.

    Left to go on, they would sink into rounding error, and the event would cease unnoticed. Only
    runs of a few lengths are tried, so that a firing costs little.
    """
    if len(times) < 4:
        return False
    last, before = times[-1] - times[-2], times[-2] - times[-3]
    if not 0 < last < before:
        return False
    ratio, back = last / before, 2
    while back + 2 <= len(times):
        gap = times[-1 - back] - times[-2 - back]
        if not 0.5 * last <= gap * ratio**back <= 2 * last:
            return False
        if last * ratio < _PILED * gap:
            return True
        back += max(1, back // 4)
    return False


def signs(levels: Array) -> Array:
    """Return -1, 0 or 1 for each level. One that has no value counts as 0."""
    return (levels > 0).astype(float) - (levels < 0)
