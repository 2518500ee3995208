"""Noticing what a fixed step passes over: a barrier, a narrow window, or an event's condition."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from modelc.runtime.events import signs
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import kernel, tabulate
from modelc.runtime.problem import IVP, evaluate


class Lines(NamedTuple):
    """Points joined by lines. The first is where the stretch before it ended."""

    times: Array
    values: Array

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @property
    def nbytes(self) -> int:
        return self.times.nbytes + self.values.nbytes

    def __call__(self, times: Array) -> Array:
        if self.times.size == 1:
            return self.values.repeat(times.size, axis=0)
        after = self.times[1:-1].searchsorted(times) + 1
        back = (self.times[after] - times) / (self.times[after] - self.times[after - 1])
        back = np.minimum(np.maximum(back, 0), 1)
        return self.values[after] + back[:, None] * (self.values[after - 1] - self.values[after])

    def knots(self) -> tuple[Array, Array]:
        return self.times[1:], self.values[1:]

    def joined(self, later: Sequence["Lines"]) -> "Lines":
        parts = zip(self, *(stretch.knots() for stretch in later), strict=True)
        return Lines(*(np.concatenate(part) for part in parts)) if later else self


class Barriers:
    """Looks once at each state that ends a stretch on the other side of such a value."""

    def __init__(self, problem: IVP) -> None:
        self.problem = problem
        self.leapt: str | None = None
        self.face(problem.initial)

    def face(self, y: Array) -> None:
        """Note on which side of 0, and of the model's other barriers, the states `y` are."""
        problem, bounds = self.problem, self.problem.equations.barriers
        walls = [(i, 0.0) for i in range(y.size)]
        if bounds.function:
            count, lag = len(bounds.states), np.ones((1, len(problem.equations.lagged)))
            arguments = np.array([problem.start]), y[None], lag, problem.parameters
            values = evaluate(bounds.function, count + bounds.factors, *arguments)[0, :count]
            walls += zip(bounds.states, values.tolist(), strict=True)
        now = y.tolist()
        self._sides = {
            (i, wall): math.copysign(1, now[i] - wall)
            for i, wall in walls
            if problem.operators[i].power <= 1
        }

    def watch(self, lines: Lines, lag: Array) -> None:
        """Say in `leapt` which state was driven on at both sides of a value, but not at it.

        `lag` holds the latest delayed values, which stand in for those at the crossing.
        """
        last = lines.values[-1].tolist()
        for i, wall in [(i, x) for (i, x), side in self._sides.items() if side * (last[i] - x) < 0]:
            side, column = self._sides.pop((i, wall)), lines.values[:, i]
            after = int((column < wall if side > 0 else column > wall).argmax())
            rows = slice(max(after - 1, 0), after + 1)
            times, points, lags = lines.times[rows], lines.values[rows], lag[None].repeat(2, 0)
            stopped = points.copy()
            stopped[:, i] = wall
            if all(side * f >= 0 for f in self._rates(i, times, stopped, lags)) and all(
                side * f < 0 for f in self._rates(i, times, points, lags)
            ):
                self.leapt = f"{self.problem.equations.states[i]} across {wall:.6g}"

    def _rates(self, i: int, times: Array, points: Array, lags: Array) -> list[float]:
        """Return f_i. `evaluate` would convert these arrays again, which a short solve feels."""
        problem, f = self.problem, np.empty_like(points)
        tabulate(problem.equations.rhs.address, times, points, lags, problem.parameters, f)
        return list(f[:, i].tolist())


_MOST = 1000  # Crossings that are examined in one stretch.
_STRIDE = 16  # Of a first look, which shows that most stretches stay far from every level.
_BESIDE = 1e-6  # In steps.


def missed_window(problem: IVP, lines: Lines, lag: Array) -> float | None:
    """Return a time between two points at which f is unlike its values at the points around.

    It is sought where a level changes sign or turns back. `lag` stands in for all delayed values.
    """
    equations, times = problem.equations, lines.times
    levels = equations.thresholds
    if (function := levels.function) is None or levels.count == levels.events:
        return None

    def at(function: kernel, size: int, when: Array, y: Array) -> Array:
        lags = np.tile(lag, (when.size, 1))
        return evaluate(function, size, when, y, lags, problem.parameters)

    with np.errstate(all="ignore"):
        few = np.append(np.arange(0, times.size, _STRIDE), -1)
        g = at(function, levels.count, times[few], lines.values[few])[:, levels.events :]
        if (np.minimum(abs(g[1:]), abs(g[:-1])) > 2 * abs(g[1:] - g[:-1])).all() and few.size > 3:
            return None
        places = _suspects(at(function, levels.count, times, lines.values)[:, levels.events :])
        if not places.size:
            return None
        size, probes = lines.values.shape[1], np.interp(places, np.arange(times.size), times)
        rows = np.clip(places.astype(int) + np.arange(-1, 3)[:, None], 0, times.size - 1).ravel()
        around = at(equations.rhs, size, times[rows], lines.values[rows]).reshape(4, -1, size)
        between = at(equations.rhs, size, probes, lines(probes))
        slack = 2 * np.ptp(around, axis=0) + 0.01 * abs(around).max(axis=0)
        unlike = (abs(between - around.mean(axis=0)) > slack).any(axis=1)
    inner = (places > 1) & (places < times.size - 2)  # Elsewhere a corner could look the same.
    unlike &= inner | (np.ptp(around, axis=0) < 0.1 * abs(between - around[1])).any(axis=1)
    return float(probes[unlike].min()) if unlike.any() else None


def _suspects(g: Array) -> Array:
    """Return places, counted in steps: on both sides of each root, and at each turn near 0."""
    slopes = np.diff(g, axis=0)
    rows, columns = (x[:_MOST] for x in np.nonzero(g[:-1] * g[1:] < 0))
    roots = rows - g[rows, columns] / slopes[rows, columns]
    bends = np.diff(slopes, axis=0)
    near = (slopes[:-1] * slopes[1:] <= 0) & (g[1:-1] * bends > 0) & (abs(g[1:-1]) < abs(bends))
    rows, columns = (x[:_MOST] for x in np.nonzero(near))
    turns = rows + 0.5 - slopes[rows, columns] / bends[rows, columns]
    places = np.concatenate((roots - _BESIDE, roots + _BESIDE, turns))
    return np.clip(places[np.isfinite(places)], 0, len(g) - 1)


_SHARES = np.linspace(0, 1, 65)
_ZOOMS = 5  # Each narrows a search 32 to 64 times.

Levels = Callable[[Array, Array], Array]  # From times and states, with a row for each time.


class Crossing(NamedTuple):
    """A time in the step after the point `row`, and the signs of the levels from then on."""

    row: int
    time: float
    sides: Array


def crossings(levels: Levels, lines: Lines, sides: Array, resolution: float) -> Iterator[Crossing]:
    """Yield each change from the signs `sides`, in order, also of two within one step."""
    times, g = lines.times, levels(lines.times, lines.values)
    for row in np.flatnonzero(_near_zero(g, sides)).tolist():
        low, high = times[row], times[row + 1]
        while low < high:
            found = _first(levels, lines, sides, min(low + resolution, high), high, resolution)
            if found is None:
                break
            low, sides = found
            yield Crossing(row, low, sides)


def _near_zero(g: Array, sides: Array) -> Array:
    """Mark the steps in which a level changes sign, or comes nearer to 0 than it moves in one."""
    known = np.vstack((sides, signs(g[1:])))
    with np.errstate(invalid="ignore"):
        moves = np.pad(abs(np.diff(g, axis=0)), ((1, 1), (0, 0)))
    reach = np.maximum(np.maximum(moves[:-2], moves[2:]), moves[1:-1])
    close = (np.minimum(abs(g[:-1]), abs(g[1:])) < reach) | (len(g) == 2)
    return np.asarray((close | (known[:-1] != known[1:])).any(axis=1))


def _first(
    levels: Levels, lines: Lines, sides: Array, low: float, high: float, resolution: float
) -> tuple[float, Array] | None:
    """Return the first time at which the signs differ from `sides`, and the signs then."""
    found, zooms = None, 0
    while found is not None or zooms < _ZOOMS:
        times = low + (high - low) * _SHARES
        times[-1] = high
        g = levels(times, lines(times))
        changed = (signs(g) != sides).any(axis=1)
        if changed.any():
            place = int(changed.argmax())
            low, high = times[max(place - 1, 0)], times[place]
            found = float(high), signs(g[place])
            if high - low <= resolution:
                break
        elif found is not None or (dip := _deepest_dip(abs(g))) is None:
            break
        else:
            low, high, zooms = times[dip - 1], times[dip + 1], zooms + 1
    return found


def _deepest_dip(sizes: Array) -> int | None:
    """Return the sample at which a level turns back, if it could reach 0 between its neighbours."""
    inner = sizes[1:-1]
    with np.errstate(invalid="ignore"):
        rises = np.array([sizes[:-2] - inner, sizes[2:] - inner])
    rows = np.flatnonzero(((rises.min(axis=0) >= 0) & (inner < rises.max(axis=0))).any(axis=1))
    return int(rows[0]) + 1 if rows.size else None
