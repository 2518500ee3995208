"""Following one run until its behaviour is plain, without storing it."""

import functools
import math
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from modelc.arguments import name_of
from modelc.errors import SolverError, UsageError, unknown_name
from modelc.runtime.arguments import time_span
from modelc.runtime.collocation import Collocation
from modelc.runtime.doubts import following, lost_states, self_fed, too_near
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import March, explain_growth
from modelc.runtime.problem import IVP, Kernels
from modelc.runtime.solving import start_march
from modelc.studies.long_run.behaviour import KINDS, Behaviour, Judgement, Window, judge
from modelc.studies.long_run.peaks import HEIGHT, TIME, TROUGH, Peaks
from modelc.studies.long_run.transients import transient_end
from modelc.studies.running.runs import Outcome, Point, Runs, heed

MAX_MAXIMA = 256
_DOUBLINGS = 6  # Of the spec's span, when the user gives none.
_ENOUGH_MAXIMA = 500  # To call a run aperiodic before its last doubling.
_SAMPLES = 3 * 48 + 1
_NOISE = 10  # In tolerances.
_BATCH_BYTES = 2**18  # Stretches are examined together, since Python holds up the other threads.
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

    def __call__(self, point: Point, stop: threading.Event) -> Outcome:
        try:
            found = self.follow(point, stop)
        except UsageError as error:  # Values that are each in range may not be so together.
            found = _failure("undecided", self.runs.t_span[0], str(error))
        head = KINDS.index(found.kind), found.period, found.cycle_time, found.final, found.t_end
        padding = np.full(MAX_MAXIMA - found.maxima.size, np.nan)
        return np.concatenate((head, found.maxima, padding)), found.reason

    def follow(self, point: Point, stop: threading.Event) -> Behaviour:
        """Run the model at one point; and again, more finely, if it has magnified its own noise."""
        problem, _ = self.runs.pose(point)
        march = start_march(problem, **self.runs.solver)
        try:
            log = _Log(self, problem, march)
        except SolverError as error:
            return _failure("undecided", error.time, str(error))
        found = self._watch(march, log, stop)
        if not isinstance(march, Collocation):
            return found
        lost = self_fed(march, [i for i in lost_states(march, found.t_end) if i in log.columns])
        if not lost:
            return found
        if finer := following(march, lost):
            runs = replace(self.runs, solver=self.runs.solver | finer)
            return replace(self, runs=runs).follow(point, stop)
        if found.kind == "equilibrium":  # It is dying out, though it may grow in some seasons.
            return found
        return _failure("undecided", found.t_end, too_near(march, lost))

    def _watch(self, march: March, log: "_Log", stop: threading.Event) -> Behaviour:
        stretches, before = iter(march), None
        try:
            for end in self.ends:
                while log.peaks.reached < end and (stretch := next(stretches, None)):
                    heed(stop)
                    log.add(stretch, end)
                if march.events and march.events.stopped and log.peaks.reached < end:
                    time = max(times[-1] for times in march.events.times if times)
                    return _failure("undecided", time, f"an event stops the run at t = {time:g}.")
                found, count = log.behaviour(end)
                agreed = found.label == before and found.kind != "undecided"
                if agreed and (found.kind != "aperiodic" or count >= _ENOUGH_MAXIMA):
                    break
                before = found.label
        except SolverError as error:
            kind = "diverged" if log.has_blown_up() else "undecided"
            return _failure(kind, error.time, str(error))
        return replace(found, reason=found.reason or march.caution or "")


def prepare_watching(runs: Runs, state: Any, transient: Any, open_ended: bool) -> Watching:
    """Check what is to be watched, and for how long."""
    name = runs.system.states[0] if state is None else name_of(state)
    if name not in runs.system.states:
        raise unknown_name("state", name, runs.system.states)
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

    def __init__(self, watching: Watching, problem: IVP, march: March) -> None:
        self.problem, self.transient = problem, watching.transient
        state, solver = problem.equations.states.index(watching.state), watching.runs.solver
        self.columns = _influences(problem.equations, state)
        self.rtol = _NOISE * solver["rtol"]
        if isinstance(march, Collocation):
            march.start()
        atol = march.atol if isinstance(march, Collocation) else solver["atol"]
        self.atol = _NOISE * np.full(problem.initial.size, atol, float)[self.columns]
        self.peaks = Peaks(state, self.rtol, float(self.atol[0]))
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
    sources: list[list[int]] = [[] for _ in range(size)]
    for row, column in equations.pattern:
        sources[row].append(column if column < size else equations.lagged[column - size][0])
    found, seen = [state], {state}
    for member in found:
        new = sorted(set(sources[member]) - seen)
        found += new
        seen.update(new)
    return found
