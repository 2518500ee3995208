"""Adaptive collocation at eight Radau IIA nodes: the default method, and its march to the end.

On a step of length h, f is the polynomial through its values F_j at the nodes c_j, and

    Y_i = H_i + c0 F_i + c1 h^a sum_j A_ij F_j,    F_i = f(t + c_i h, Y_i),

where H is what the earlier steps contribute and A_ij is the fractional integral of the j-th
Lagrange polynomial up to c_i. The error along a step is of order 8 in h. At a = 1 this is the
Radau IIA method, of order 15 at the ends of steps.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from modelc.errors import SolverError
from modelc.runtime.collocation.dense_output import END, Polynomials
from modelc.runtime.collocation.diagnosis import (
    ILL_POSED,
    explain,
    held_by_rounding,
    is_past_a_pole,
)
from modelc.runtime.collocation.records import ARRIVED, EVENT, FINISHED, RUNNING
from modelc.runtime.collocation.stepper import advance
from modelc.runtime.collocation.thresholds import read_sides
from modelc.runtime.collocation.workspace import Workspace, make_store
from modelc.runtime.events import Action, Firings
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import MAX_STORED_BYTES, Pace
from modelc.runtime.problem import IVP

MAX_STEPS = 1e9
_MAX_STRUGGLING_STEPS = 2e7
WINDOW = 20_000  # Attempts over which progress is judged.


@functools.cache
def first_burst(size: int) -> int:
    """Return a number of attempts that cannot take long, even with Newton's method."""
    return max(1, int(1e7 / (size * (300 + size * min(size, 60)))))


class Collocation:
    """A solve by adaptive collocation. Iterating over it yields the solution in stretches."""

    caution: str | None = None

    def __init__(
        self,
        problem: IVP,
        rtol: float,
        atol: Array | float,
        max_step: float = math.inf,
        max_steps: int | None = None,
    ) -> None:
        self.problem, self.max_steps = problem, max_steps
        self._space = Workspace.take(problem, rtol, atol, max_step)
        self.work = self._space.work
        self.clock = clock = self.work.clock
        clock.anchor, clock.offset = problem.start, 0.0
        clock.steps = clock.rejected = clock.evaluations = clock.factorisations = 0
        self.work.past.stored = 0
        self.events = None
        if problem.equations.actions:
            self.events = Firings(
                problem.equations.actions, problem.timetable, problem.start, problem.end
            )
            clock.next_event = self.events.next_time
        self.jump = np.zeros(problem.initial.size)
        self.finished = False
        self._pace = Pace(first_burst(self.jump.size))
        self._window = (0, 0, problem.start)
        self._started = False

    def __del__(self) -> None:
        if hasattr(self, "_space"):
            self._space.give_back()

    @property
    def time(self) -> float:
        """How far the solve has come."""
        ended = self.finished and not self.stopped
        return self.problem.end if ended else self.clock.anchor + self.clock.offset

    @property
    def stopped(self) -> bool:
        """Whether an event has ended the solve."""
        return self.events is not None and self.events.stopped

    @property
    def state(self) -> Array:
        """The states at the present time."""
        return np.asarray(self.work.stages.origin + self.work.stages.y)[: self.jump.size]

    @property
    def stats(self) -> dict[str, Any]:
        clock = self.clock
        return {
            "method": "collocation",
            "steps": clock.steps,
            "rejected": clock.rejected,
            "evaluations": clock.evaluations,
            "factorisations": clock.factorisations,
        }

    @property
    def atol(self) -> Array:
        """The absolute tolerances in force. Once started, they are lower for tiny states."""
        return np.array(self.work.tolerance.atol[: self.jump.size])

    def checked(self, status: int) -> int:
        """Return what compiled code has returned for this march, or raise what has stopped it."""
        return self._space.checked(status)

    def sample(self, times: Array, values: Array) -> None:
        """Write the states at `times` to the rows of `values`, and yield None for steps."""
        samples = self.work.samples
        samples.times, samples.values, samples.count = times, values, times.size
        self.work.past.keeps = self.work.past.lags > 0

    def __iter__(self) -> Iterator[Any]:
        return self.until(math.inf)

    def until(self, time: float) -> Iterator[Any]:
        """Yield stretches up to the first step that ends at or past `time`. Call again to go on."""
        clock, past = self.clock, self.work.past
        if self.work.model.jumps or self.events:
            self.start()
        while not self.finished and clock.anchor + clock.offset < time:
            if past.stored == past.capacity:
                self._make_room()
            first, left = past.stored, self.max_steps - clock.steps if self.max_steps else WINDOW
            if left <= 0:
                raise SolverError(f"it has taken max_steps = {self.max_steps} steps.", self.time)
            # Bursts end on whole windows, so no verdict depends on the machine's speed.
            attempts = min(self._pace.steps, left, WINDOW - (clock.steps + clock.rejected) % WINDOW)
            try:
                status = self._advance(attempts, time)
            except SolverError:
                yield from self._since(first)
                raise
            yield from self._since(first)
            if status not in (RUNNING, FINISHED):
                raise SolverError(explain(status, self.problem, self.work), self.time)
            if not self.finished:
                self._pace.burst_done()
                self._check_progress()

    def start(self) -> None:
        """Fire the events at the start, and find the jump there if the operators make one."""
        if self._started:
            return
        self._started = True
        if (status := self._advance(0, math.inf)) not in (RUNNING, FINISHED):
            raise SolverError(explain(status, self.problem, self.work), self.time)
        self.jump = self.state - self.problem.initial
        if self.clock.factorisations:  # The stepper sees only an odd number of poles.
            problem = self.problem._replace(parameters=self.work.model.parameters)
            if is_past_a_pole(problem, self.time, self.state, self.work.past.before):
                raise SolverError(ILL_POSED, self.time)

    def recombine(self, first: int, matrix: Array) -> None:
        """Replace the states from `first` on by `matrix` times them, their whole past included.

        This is exact if their equations are linear and `matrix` commutes with them, as it does when
        it mixes copies of one linear system. Their history must be constant.
        """
        work, size, split = self.work, self.jump.size, self.work.model.split
        moved = np.flatnonzero(split >= first)
        among = split[moved] - first
        stages, memory = work.stages, work.memory
        stored = work.past.values[self._within_reach() if work.past.lags else slice(0)]
        arrays = [stages.y, stages.f, stages.last_F, memory.base, work.model.initial]
        if memory.live:
            arrays.append(memory.z[:, : memory.live])
        for array in (*arrays, stored.swapaxes(0, 1)):
            array[first:size] = np.tensordot(matrix, array[first:size], 1)
            if moved.size:
                slopes = size + moved
                array[slopes] = np.tensordot(matrix[np.ix_(among, among)], array[slopes], 1)

    def _advance(self, attempts: int, until: float) -> int:
        """Run one burst, with the events that fall in it."""
        space = self._space
        self.clock.attempts, self.clock.until = attempts, until
        while (status := space.checked(advance.run(space.address))) == EVENT:
            assert self.events
            self._fire(self.events)
            if self.stopped:
                status = FINISHED
                break
        self.finished = status == FINISHED
        return status

    def _fire(self, events: Firings) -> None:
        work, time, y = self.work, self.clock.anchor, self.state
        stages, growth, levels = work.stages, work.growth, work.levels

        def update(action: Action) -> Sequence[float]:
            self._note_magnified(action)
            for i in action.states:
                if y[i] != stages.origin[i] + stages.y[i]:
                    new = y[i] - stages.origin[i]
                    if work.model.power[i] < 1 and abs(stages.y[i]) < abs(new):  # Perhaps a seed.
                        finest = max(work.tolerance.rtol * abs(new), 1e-15 * abs(y).max())
                        work.tolerance.atol[i] = min(work.tolerance.atol[i], finest)
                    work.memory.base[i] = new + (work.memory.base[i] - stages.y[i])
                    stages.y[i], growth.least[i], growth.sank[i] = new, abs(new), time
                    growth.moved[i] = growth.calm[i] = work.barriers.crossed[i] = 0
            if levels.events:
                read_sides.run(self._space.address)
            return list(levels.side.tolist())

        if self.clock.phase == ARRIVED:  # The solve has just been laid out.
            events.newly_true(levels.side.tolist())
        elif events.fire(time, (y, work.past.before, work.model.parameters), levels.side, update):
            self.clock.level, work.newton.factored_h = 0, -1.0
        levels.flipped, self.clock.next_event = False, events.next_time

    def _note_magnified(self, action: Action) -> None:
        """Mark the tiny states as lost if an event magnifies them, and with them their errors."""
        work, growth, size = self.work, self.work.growth, self.jump.size
        y = work.stages.y[:size]
        pairs = zip(y.tolist(), growth.tiny.tolist(), strict=False)
        tiny = [i for i, (value, least) in enumerate(pairs) if 0 < abs(value) < least]
        if not (tiny and action.values):
            return
        time, moved = np.float64(self.clock.anchor), self.state
        moved[tiny] += y[tiny]
        with np.errstate(all="ignore"):
            new, other = (
                np.array(action.values(time, point, work.past.before, work.model.parameters))
                for point in (self.state, moved)
            )
            if (abs(other - new) > 1.001 * abs(y[tiny]).sum() + 1e-15 * abs(new)).any():
                growth.lost[tiny] = np.minimum(growth.lost[tiny], time)
                growth.depth[tiny] = np.minimum(growth.depth[tiny], abs(y[tiny]))
                growth.floor[tiny] = work.stages.origin[tiny]

    def _since(self, first: int) -> Sequence[Polynomials | None]:
        """Return the steps from the stored one `first` on, if there are any."""
        work, own = self.work, self.jump.size
        if work.samples.count:
            return (None,)
        if (last := work.past.stored) > first:
            walls = work.walls
            barriers = frozenset(zip(walls.state.tolist(), walls.value.tolist(), strict=True))
            times, values = work.past.times[first:last], work.past.values[first:last, :own]
            atol = walls.atol[:own].copy()
            return [Polynomials(times.copy(), values.copy(), barriers, walls.rtol, atol)]
        return ()

    def _within_reach(self) -> slice:
        """Return the stored steps that a delay may still read."""
        ends = self.work.past.times[: self.work.past.stored, END]
        oldest = self.time - self.problem.reach * (1 + 1e-9) - 1e-12 * abs(self.time)
        return slice(max(0, int(np.searchsorted(ends, oldest)) - 1), ends.size)

    def _make_room(self) -> None:
        """Drop the steps that no delay can reach, and grow the store if need be."""
        past = self.work.past
        times, values, first = past.times, past.values, self._within_reach().start
        kept = past.stored - first
        if 2 * kept > past.stored:
            if 2 * values.nbytes > MAX_STORED_BYTES:
                raise SolverError("the longest delay spans more steps than fit in 4 GB.", self.time)
            make_store(self.work, 2 * past.stored)
        past.times[:kept], past.values[:kept] = times[first:], values[first:]
        np.maximum(past.cursor - first, 0, out=past.cursor)
        past.stored = kept

    def _check_progress(self) -> None:
        """Give up if the end is out of reach at the recent pace, unless `max_steps` decides."""
        steps, rejected = self.clock.steps, self.clock.rejected
        new_steps, new_rejected = steps - self._window[0], rejected - self._window[1]
        if new_steps + new_rejected < WINDOW or (self.max_steps and new_steps):
            return
        covered, self._window = self.time - self._window[2], (steps, rejected, self.time)
        self.caution = self.caution or held_by_rounding(self.problem, self.work)
        allowed = _MAX_STRUGGLING_STEPS if 3 * new_rejected > new_steps else MAX_STEPS
        if (self.problem.end - self.time) * new_steps > allowed * covered:
            raise SolverError(explain(RUNNING, self.problem, self.work), self.time)
