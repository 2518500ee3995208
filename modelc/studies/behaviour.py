"""Deciding what a state does in the long run, from its maxima, without storing the run.

A maximum counts only if the state rises to it, and then falls from it, by more than the solver's
noise. Otherwise every flat passage would be full of them.

With memory, transients fade as a power of time. So a trend is measured over parts of the window
that are equal in log time, where any power law shrinks by a steady factor and a drift does not.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from modelc.errors import SolverError, UsageError
from modelc.runtime.collocation import Collocation
from modelc.runtime.collocation.dense_output import END, LENGTH
from modelc.runtime.collocation.radau import DENSE_BASIS, STAGES
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import compiled, entry, inlined
from modelc.runtime.marching import March, explain_growth
from modelc.runtime.pece.checks import Lines
from modelc.runtime.problem import IVP, Kernels, time_span
from modelc.runtime.run import run
from modelc.studies.runs import Outcome, Point, Runs, transient_end

TIME, HEIGHT, TROUGH, CONFIRMED = range(4)  # TROUGH is the least value since the maximum before.
MAX_KEPT = 2**16
_PROBES = 16  # Intervals of a step in which the slope is tested for a change of sign.
_SEARCH = np.dtype(
    [
        *((name, float) for name in ("rtol", "atol", "time", "high", "low")),
        *((name, np.int64) for name in ("rising", "count")),
    ]
)
# As DENSE_BASIS, for nine evenly spaced points. With only three, the error in the maxima would make
# a periodic run look aperiodic.
_EVEN = np.linspace(-1, 1, STAGES + 1)
_EVEN_BASIS = np.linalg.inv(np.vander(_EVEN, increasing=True))[:, 1:].copy()


class Peaks:
    """The maxima found so far. `reached` is the time up to which they have been sought."""

    def __init__(self, state: int, rtol: float, atol: float) -> None:
        self.state, self.reached = state, -math.inf
        self._searches = np.array([(rtol, atol, 0.0, 0.0, math.inf, False, 0)], _SEARCH)
        self._rows = np.empty((256, 4))
        self._series = np.empty(STAGES + 1)
        self._spare = np.empty((2, 0))

    def add(self, stretch: Any) -> None:
        """Search the next stretch of the solution."""
        if isinstance(stretch, Lines):
            (ends, lengths, values), state, basis = self._grouped(stretch), 0, _EVEN_BASIS
        else:
            ends, lengths = stretch.times[:, END].copy(), stretch.times[:, LENGTH].copy()
            values, state, basis = stretch.values, self.state, DENSE_BASIS
        if ends.size:
            self._make_room(STAGES * ends.size)
            _scan(ends, lengths, values, state, basis, self._series, self._searches, self._rows)
            self.reached = float(ends[-1])

    def between(self, begin: float, end: float) -> Array:
        """Return a row for each of the last maxima from `begin` on that were certain by `end`."""
        rows = self._rows[: self._searches["count"][0]]
        return rows[(rows[:, TIME] >= begin) & (rows[:, CONFIRMED] <= end)][-MAX_KEPT:]

    def _grouped(self, lines: Lines) -> tuple[Array, Array, Array]:
        """Take fixed steps eight at a time, and keep the rest for the next stretch."""
        new = np.array([lines.times, lines.values[:, self.state]])
        times, values = points = np.hstack((self._spare[:, :-1], new))
        groups = (times.size - 1) // STAGES
        self._spare = points[:, groups * STAGES :]
        places = STAGES * np.arange(groups)[:, None] + np.arange(STAGES + 1)
        times, values = times[places], values[places]
        steps = np.diff(times)
        if (uneven := np.ptp(steps, axis=1) > 0.01 * steps[:, 0]).any():
            times, values = (_step_by_step(part, uneven) for part in (times, values))
        return times[:, -1].copy(), times[:, -1] - times[:, 0], values[:, None].copy()

    def _make_room(self, needed: int) -> None:
        count = int(self._searches["count"][0])
        if count + needed > len(self._rows):
            kept = self._rows[max(0, count - 2 * MAX_KEPT) : count]
            self._rows = np.empty((2 * len(kept) + needed + 256, 4))  # Most is never touched.
            self._rows[: len(kept)] = kept
            self._searches["count"] = len(kept)


def _step_by_step(groups: Array, chosen: np.ndarray) -> Array:
    """Split each chosen group into its eight straight lines. An event has made it uneven."""
    lines = groups[chosen, :-1, None] + np.diff(groups[chosen])[..., None] * (_EVEN + 1) / 2
    counts = np.where(chosen, STAGES, 1)
    result = groups.repeat(counts, axis=0)
    result[chosen.repeat(counts)] = lines.reshape(-1, STAGES + 1)
    return result


@inlined
def _value(series: Array, x: float) -> float:
    result = 0.0
    for k in range(STAGES, -1, -1):
        result = result * x + series[k]
    return result


@inlined
def _rises(series: Array, x: float) -> bool:
    slope = 0.0
    for k in range(STAGES, 0, -1):
        slope = slope * x + k * series[k]
    return slope > 0


@compiled
def _turning_point(series: Array, low: float, high: float) -> float:
    before = _rises(series, low)
    for _ in range(32):
        middle = (low + high) / 2
        low, high = (middle, high) if _rises(series, middle) == before else (low, middle)
    return (low + high) / 2


@compiled
def _visit(search: Any, rows: Array, time: float, value: float) -> None:
    """Take the next turning point or end of a step."""
    noise = search.atol + search.rtol * abs(value)
    if not search.rising:
        search.low = min(search.low, value)
        if value > search.low + noise:
            search.rising, search.time, search.high = True, time, value
    elif value > search.high:
        search.time, search.high = time, value
    elif value < search.high - noise:
        row = rows[search.count]
        row[TIME], row[HEIGHT], row[TROUGH] = search.time, search.high, search.low
        row[CONFIRMED] = time
        search.rising, search.low = False, value
        search.count += 1


@entry
def _scan(
    ends: Array,
    lengths: Array,
    values: Array,
    state: int,
    basis: Array,
    series: Array,
    searches: Any,
    rows: Array,
) -> None:
    """Write each step as a power series in x, from -1 to 1, and visit its turning points."""
    search = searches[0]
    for step in range(ends.size):
        y = values[step, state]
        for k in range(STAGES + 1):
            total = y[0] if k == 0 else 0.0
            for j in range(STAGES):
                total += basis[k, j] * (y[j + 1] - y[0])
            series[k] = total
        _visit(search, rows, ends[step] - lengths[step], y[0])
        before = _rises(series, -1.0)
        for probe in range(1, _PROBES + 1):
            x = 2 * probe / _PROBES - 1
            if _rises(series, x) != before:
                before = not before
                turn = _turning_point(series, x - 2 / _PROBES, x)
                time = ends[step] - lengths[step] * (1 - turn) / 2
                _visit(search, rows, time, _value(series, turn))
        _visit(search, rows, ends[step], y[STAGES])


KINDS = ("equilibrium", "periodic", "aperiodic", "diverged", "undecided")  # Files keep the index.
MAX_PERIOD = 32
REPEAT = 1e-3  # Maxima repeat if they agree to this share of the state's range.
_SLOW_DRIFT = 0.02  # They may drift by this share, if smoothly and ever more slowly.
_FEWEST_CYCLES = 6
_FEWEST_APERIODIC = 96
_SLOWEST_POWER = 0.05
_FADING_POWER = 0.25  # At a period doubling itself, the two branches close as t^-0.5.
_HUGE = 1e12


@dataclass(frozen=True, eq=False)
class Behaviour:
    """What one state does after the transient.

    Attributes:
        kind: "equilibrium", "periodic", "aperiodic", "diverged" or "undecided".
        period: The number of maxima in a cycle, or 0 if the run is not periodic.
        cycle_time: The duration of a cycle, or NaN.
        maxima: The last maxima, in order of time: at most 256, and none at an equilibrium.
        final: The state's last value, or NaN if the run failed.
        t_end: The time at which the run ended.
        reason: Why the run diverged, is undecided or is in doubt; or else "".
    """

    kind: str
    period: int
    cycle_time: float
    maxima: Array
    final: float
    t_end: float
    reason: str

    @property
    def label(self) -> str:
        """The kind, with "period 2" and the like in place of "periodic"."""
        return f"period {self.period}" if self.period else self.kind

    def __repr__(self) -> str:
        return f"<{self.label} by t = {self.t_end:g}{': ' if self.reason else ''}{self.reason}>"


class Window(NamedTuple):
    """The evidence. Columns are the watched state, then those that it depends on."""

    names: tuple[str, ...]
    ages: Array  # Times since the start, even in their logarithm: three parts that share ends.
    samples: Array  # The states then.
    initial: Array
    excursion: Array  # The range of each over the whole run.
    noise: Array
    peak_ages: Array
    peaks: Array
    troughs: Array


class Judgement(NamedTuple):
    kind: str
    period: int = 0
    reason: str = ""


def judge(window: Window) -> Judgement:
    """Class a run, or say why it is too short to class."""
    name, count = window.names[0], window.peaks.size
    sizes = abs(_thirds(window.samples)).max(axis=1)
    grows = (sizes[2] / 2 > sizes[1]) & (sizes[1] / 2 > sizes[0])
    if (huge := np.flatnonzero(grows & (sizes[2] > _HUGE * max(1, *abs(window.initial))))).size:
        reached = f"{window.names[huge[0]]} has reached {sizes[2, huge[0]]:.3g}"
        return Judgement("diverged", reason=f"{reached} in size, and is still growing.")
    settling = _settling(window)
    if settling.all():
        return Judgement("equilibrium")
    if settling[0]:
        return _undecided(f"{name} is settling, but {window.names[settling.argmin()]} is not")
    if count < _FEWEST_CYCLES:
        return _undecided(f"{name} is still changing, and has only {count} maxima")
    return _judge_maxima(window)


def _undecided(why: str) -> Judgement:
    return Judgement("undecided", reason=f"{why}. A longer run may decide.")


def _thirds(samples: Array) -> Array:
    size = len(samples) // 3
    return np.array([samples[part * size : (part + 1) * size + 1] for part in range(3)])


def _settling(window: Window) -> Array:
    """Say of each state whether it is at rest, creeping to rest, or ringing down."""
    first, middle, last = np.ptp(_thirds(window.samples), axis=1)
    whole, net = np.ptp(window.samples, axis=0), abs(window.samples[-1] - window.samples[0])
    escaping = (last > 1.5 * middle) & (middle > 1.5 * first) & (last > 1e-3 * window.noise)
    seed, end = abs(window.initial), abs(window.samples[-1])  # A seed may be far below the noise.
    one_way = net >= 0.9 * whole
    sprouting = one_way & (last > middle) & (middle > first) & (end > seed) & (net > 1e-5 * end)
    sprouting &= seed > 0
    still = (last <= window.noise) & ~escaping & ~sprouting
    factor = (window.ages[0] / window.ages[-1]) ** (_SLOWEST_POWER / 3)
    slowing = (middle < factor * first) & (last < factor * middle)
    creeping = slowing & one_way & (whole <= 0.1 * window.excursion)
    ringing = (middle < 0.7 * first) & (last < 0.7 * middle) & (last <= 0.01 * window.excursion)
    settling = still | creeping | ringing
    if window.peaks.size >= _FEWEST_CYCLES:  # The samples can miss narrow spikes.
        swings = [part.max() for part in np.array_split(window.peaks - window.troughs, 3)]
        settling[0] &= swings[2] < 0.7 * swings[1] < 0.49 * swings[0]
    return settling


def _judge_maxima(window: Window) -> Judgement:
    peaks = window.peaks
    size = peaks.max() - window.troughs.min()
    periods = np.arange(1, min(MAX_PERIOD, peaks.size // _FEWEST_CYCLES) + 1)
    late = np.arange(max(peaks.size // 2, peaks.size - 256), peaks.size)
    misses = abs(peaks[late] - peaks[late - periods[:, None]]) / size
    for k in periods[misses.max(axis=1) <= _SLOW_DRIFT].tolist():
        if _repeats(window, k, size):
            return _confirm_period(window, k, size)
    if peaks.size < _FEWEST_APERIODIC:
        return _undecided(f"the {peaks.size} maxima do not repeat, but are too few to be sure")
    likeliest = int(periods[(misses**2).sum(axis=1).argmin()])
    if _smooth(peaks, likeliest) or _trending(peaks, likeliest):
        return _undecided("the transient is not over: the maxima are still settling or spreading")
    if _spread(peaks, 1) <= 10 * window.noise[0]:
        return Judgement("undecided", reason="the maxima differ by little more than the tolerance.")
    return Judgement("aperiodic")


def _cycles(values: Array, k: int) -> Array:
    """Arrange the last values with a row for each cycle of k."""
    return values[values.size % k :].reshape(-1, k)


def _spread(peaks: Array, k: int) -> float:
    return float(np.ptp(_cycles(peaks, k), axis=0).max())


def _mismatch(peaks: Array, k: int) -> float:
    """Return the root mean square difference between maxima that are k apart."""
    return math.hypot(*(peaks[k:] - peaks[:-k]).tolist()) / math.sqrt(peaks.size - k)


def _smooth(peaks: Array, k: int) -> bool:
    """Whether each branch of a k-cycle moves one way, if it moves much at all."""
    cycles = _cycles(peaks, k)
    travelled, net = abs(np.diff(cycles, axis=0)).sum(axis=0), abs(cycles[-1] - cycles[0])
    return bool((travelled - net).max() <= 0.5 * net.max())


def _repeats(window: Window, k: int, size: float) -> bool:
    """Whether the maxima repeat after k: outright, or but for a drift that is dying away."""
    peaks = window.peaks
    if _spread(peaks, k) <= REPEAT * size:
        return True
    if _spread(peaks, k) > _SLOW_DRIFT * size or not _smooth(peaks, k):
        return False
    return _dying_away(_cycles(window.peak_ages, k)[:, 0], _cycles(peaks, k))


def _dying_away(ages: Array, rows: Array) -> bool:
    """Whether rows of values move less in the second half of log time than in the first."""
    logs = np.log(ages)
    middle = [np.interp((logs[0] + logs[-1]) / 2, logs, column) for column in rows.T]
    factor = (ages[0] / ages[-1]) ** (_SLOWEST_POWER / 2)
    return bool(abs(rows[-1] - middle).max() < factor * abs(middle - rows[0]).max())


def _confirm_period(window: Window, k: int, size: float) -> Judgement:
    """Look for signs that the cycle is only being passed on the way to another."""
    peaks = window.peaks
    swings = _cycles(peaks - window.troughs, k).max(axis=1)
    if np.ptp(swings) > 2 * _SLOW_DRIFT * size:
        return _undecided("the size of the oscillation is still changing")
    early, late = peaks[: peaks.size // 2], peaks[peaks.size // 2 :]
    ages = window.peak_ages
    fading = (ages[: early.size].mean() / ages[early.size :].mean()) ** _FADING_POWER
    for shorter in (j for j in range(1, k) if k % j == 0):
        if _mismatch(late, shorter) < fading * _mismatch(early, shorter):
            return _undecided(f"period {k} is fading towards period {shorter}")
    if _mismatch(late, k) > max(1.5 * _mismatch(early, k), 0.1 * REPEAT * size):
        return _undecided(f"the maxima are moving away from period {k}")
    return Judgement("periodic", k)


def _trending(peaks: Array, k: int) -> bool:
    """Whether the departure from a k-cycle shrinks or grows through the window."""
    parts = np.array_split(peaks, 3)
    spreads = np.array([_spread(part, k) for part in parts])
    mismatches = np.array([_mismatch(part, k) for part in parts])
    if not 0.4 * spreads[0] < spreads[2] < 2.5 * spreads[0]:
        return True
    both = np.array([spreads, mismatches])
    return bool(
        (both[:, 1:] < 0.95 * both[:, :-1]).all() or (0.95 * both[:, 1:] > both[:, :-1]).all()
    )


MAX_MAXIMA = 256
_DOUBLINGS = 6  # Of the spec's span, when the user gives none.
_ENOUGH_MAXIMA = 500  # To call a run aperiodic before its last doubling.
_SAMPLES = 3 * 48 + 1
_NOISE = 10  # In tolerances.
_BATCH_BYTES = 2**18  # Stretches are examined in batches, since that work holds the GIL.
_HEAD = 5  # A run's numbers are its kind, period, cycle time, final value and end, then its maxima.


@dataclass(frozen=True, eq=False)
class Watching:
    """Classes a run at each of `ends` in turn, and stops once two verdicts agree."""

    runs: Runs
    state: str
    ends: tuple[float, ...]
    transient: float | None
    width = _HEAD + MAX_MAXIMA

    def describe(self) -> dict[str, Any]:
        own = {"state": self.state, "transient": self.transient, "ends": self.ends}
        return {"kind": "bifurcation", **self.runs.describe(), **own}

    def __call__(self, point: Point) -> Outcome:
        try:
            found = self.follow(point)
        except UsageError as error:  # Values that are each in range may not be so together.
            found = _failure("undecided", self.runs.t_span[0], str(error))
        head = KINDS.index(found.kind), found.period, found.cycle_time, found.final, found.t_end
        padding = np.full(MAX_MAXIMA - found.maxima.size, np.nan)
        return np.concatenate((head, found.maxima, padding)), found.reason

    def follow(self, point: Point) -> Behaviour:
        """Run the model at one point. Only the states that move the watched one matter."""
        problem, _ = self.runs.pose(point)
        columns = _influences(problem.equations, problem.equations.states.index(self.state))
        logs: list[_Log] = []

        def watch(march: March) -> Behaviour:
            logs.append(_Log(self, problem, march, columns))
            return self._watch(march, logs[-1])

        try:
            found, doubt = run(problem, self.runs.options, watch, columns)
        except SolverError as error:
            kind = "diverged" if logs and logs[-1].has_blown_up() else "undecided"
            return _failure(kind, error.time, str(error))
        if doubt is None or doubt.kind != "lost state":
            return replace(found, reason=found.reason or doubt or "")
        # A state that is dying out may still grow in some seasons.
        return found if found.kind == "equilibrium" else _failure("undecided", found.t_end, doubt)

    def _watch(self, march: March, log: "_Log") -> Behaviour:
        stretches, before = iter(march), None
        for end in self.ends:
            while log.peaks.reached < end and (stretch := next(stretches, None)):
                log.add(stretch, end)
            if march.events and march.events.stopped and log.peaks.reached < end:
                time = max(times[-1] for times in march.events.times if times)
                return _failure("undecided", time, f"an event stops the run at t = {time:g}.")
            found, count = log.behaviour(end)
            agreed = found.label == before and found.kind != "undecided"
            if agreed and (found.kind != "aperiodic" or count >= _ENOUGH_MAXIMA):
                break
            before = found.label
        return found


def prepare_watching(runs: Runs, state: Any, transient: Any, open_ended: bool) -> Watching:
    """Check what is to be watched, and for how long."""
    name = runs.system.states[0] if state is None else runs.system.variables.find(state, "state")
    start, end = runs.t_span
    if transient is not None:
        transient = transient_end(transient, start, math.inf if open_ended else end) - start
    if not open_ended:
        return Watching(runs, name, (end,), transient)
    length = max(end - start, 2 * (transient or 0.0))
    ends = tuple(start + length * 2**doubling for doubling in range(_DOUBLINGS + 1))
    return Watching(replace(runs, t_span=time_span((start, ends[-1]))), name, ends, transient)


def unpack(numbers: Array, reason: str) -> Behaviour:
    """Read a run back from its numbers, which are NaN if it was never done."""
    if np.isnan(numbers[0]):
        return _failure("undecided", math.nan, reason)
    kind, period, cycle_time, final, t_end = numbers[:_HEAD].tolist()
    maxima = numbers[_HEAD:][~np.isnan(numbers[_HEAD:])]
    return Behaviour(KINDS[int(kind)], int(period), cycle_time, maxima, final, t_end, reason)


def _failure(kind: str, time: float, reason: str) -> Behaviour:
    return Behaviour(kind, 0, math.nan, np.empty(0), math.nan, time, reason)


class _Log:
    """The maxima of the watched state, and a few samples of all that it depends on."""

    def __init__(self, watching: Watching, problem: IVP, march: March, columns: list[int]) -> None:
        self.problem, self.transient = problem, watching.transient
        self.columns, options = columns, watching.runs.options
        self.rtol = _NOISE * options.rtol
        if isinstance(march, Collocation):
            march.start()
        atol = march.atol if isinstance(march, Collocation) else options.atol
        self.atol = _NOISE * np.full(problem.initial.size, atol, float)[self.columns]
        self.peaks = Peaks(columns[0], self.rtol, float(self.atol[0]))
        first = watching.ends[0] - problem.start
        early = problem.start + _geometric(1e-4 * first, first)
        self.times = np.unique(np.concatenate([early, *map(self._window_times, watching.ends)]))
        self.samples = np.empty((self.times.size, len(self.columns)))
        self.filled = 0
        self.latest: Any = None
        self._waiting: list[Any] = []

    def add(self, stretch: Any, due: float) -> None:
        """Take the next stretch. The log is up to date once one has reached the time `due`."""
        self.latest = stretch
        self._waiting.append(stretch)
        if stretch.end >= due or sum(part.nbytes for part in self._waiting) > _BATCH_BYTES:
            self._catch_up()

    def _catch_up(self) -> None:
        if not self._waiting:
            return
        (first, *later), self._waiting = self._waiting, []
        stretch = first.joined(later)
        self.peaks.add(stretch)
        if self.filled < self.times.size and self.times[self.filled] <= stretch.end:
            new = slice(self.filled, int(self.times.searchsorted(stretch.end, "right")))
            self.samples[new], self.filled = stretch(self.times[new])[:, self.columns], new.stop

    def has_blown_up(self) -> bool:
        """Whether the last state is far larger than the first."""
        if self.latest is None:
            return False
        with np.errstate(all="ignore"):
            last = self.latest(np.array([self.latest.end]))[0]
        return explain_growth(self.problem, last, 1e3) is not None

    def behaviour(self, end: float) -> tuple[Behaviour, int]:
        """Class the run as it stood at `end`, and count the maxima behind the verdict."""
        window = self._window(end)
        with np.errstate(over="ignore"):
            verdict: Judgement = judge(window)
        k, ages = verdict.period, window.peak_ages
        cycles = (ages.size - 1) // (2 * k) if k else 0
        cycle_time = float(ages[-1] - ages[-1 - cycles * k]) / cycles if k else math.nan
        maxima = window.peaks
        if self.transient is not None:
            maxima = self.peaks.between(self.problem.start + self.transient, end)[:, HEIGHT]
        maxima = np.empty(0) if verdict.kind == "equilibrium" else maxima[-MAX_MAXIMA:].copy()
        final = float(window.samples[-1, 0])
        return Behaviour(verdict.kind, k, cycle_time, maxima, final, end, verdict.reason), ages.size

    def _window_times(self, end: float) -> Array:
        """Cover the second half of a run, or what the transient leaves of it."""
        start = self.problem.start
        first = max((end - start) / 2, self.transient or 0.0)
        return np.append(start + _geometric(first, end - start), end)

    def _window(self, end: float) -> Window:
        start, times = self.problem.start, self._window_times(end)
        places = self.times.searchsorted(times)
        samples, initial = self.samples[places], self.problem.initial[self.columns]
        rows = self.peaks.between(times[0], end)
        return Window(
            names=tuple(self.problem.equations.states[column] for column in self.columns),
            ages=times - start,
            samples=samples,
            initial=initial,
            excursion=np.ptp(np.vstack((initial, self.samples[: places[-1] + 1])), axis=0),
            noise=self.atol + self.rtol * abs(samples).max(axis=0),
            peak_ages=rows[:, TIME] - start,
            peaks=rows[:, HEIGHT],
            troughs=rows[:, TROUGH],
        )


@functools.lru_cache(maxsize=32)
def _geometric(first: float, last: float) -> Array:
    return np.geomspace(first, last, _SAMPLES)[:-1]


def _influences(equations: Kernels, state: int) -> list[int]:
    """List a state, then all that its equation depends on, directly or not."""
    size = len(equations.states)
    if any(action.values for action in equations.actions):  # An event may read any state.
        return [state, *(other for other in range(size) if other != state)]
    rows, _, read = equations.entries
    found, seen = [state], {state}
    for member in found:  # The list grows.
        new = sorted(set(read[rows == member].tolist()) - seen)
        found += new
        seen.update(new)
    return found
