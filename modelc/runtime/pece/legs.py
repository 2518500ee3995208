"""The predictor-corrector in legs, for events and for a singular start.

Each leg is a run of the plain scheme from the point that the last one reached. The memory of all
earlier legs takes the place of y0. So a leg can end at any time, and f can jump between two.
"""

import heapq
import math
from collections.abc import Iterator, Sequence

import numpy as np

from modelc.errors import SolverError
from modelc.runtime.events import Action, Firings
from modelc.runtime.exponentials import Array
from modelc.runtime.jit.simd import aligned, padded
from modelc.runtime.pece.checks import Crossing, Lines, crossings, signs
from modelc.runtime.pece.grid import Grid, Leg
from modelc.runtime.pece.march import USE_DEFAULT, PredictorCorrector, lay_out
from modelc.runtime.pece.memory import Memory, Past
from modelc.runtime.problem import IVP, evaluate

_SHORTEST, _LONGEST = 64, 1024  # Legs grow, as what lies beyond a crossing is thrown away.
_CLEARANCE = 0.25  # In steps. A point just after a crossing could fall back across it by its error.
_JUMP_ITERATIONS = 2000


class InLegs(PredictorCorrector):
    """A solve on the uniform grid and the times of the events."""

    longest_leg = _LONGEST

    def __init__(self, problem: IVP, step: float) -> None:
        super().__init__(problem._replace(parameters=problem.parameters.copy()), step)
        equations = problem.equations
        if equations.actions:
            self.events = Firings(equations.actions, problem.timetable, problem.start, problem.end)
        self.grid = Grid(problem, self.steps, self.h)
        self.memory = Memory(problem, self.grid.nearest)
        self.past = Past(problem) if equations.lagged else None
        self.time, self.y = self.grid.runs[0].start, problem.initial.copy()
        self.f = np.zeros(self.y.size)  # Just before now. An operator that jumps needs it.
        self.sides = np.zeros(equations.thresholds.events)
        self._c0 = np.array([operator.c0 for operator in problem.operators], float)
        self._leaving = np.zeros(self.sides.size, bool)  # Levels that the last event turned round.
        self._echoes: list[float] = []  # When delays bring a jump back.

    def __iter__(self) -> Iterator[Lines]:
        problem, most, crossed = self.problem, _SHORTEST, False
        times, values = [np.unique([problem.start, self.time])], []
        values.append(np.tile(self.y, (times[0].size, 1)))
        self._keep(times[0], values[0])
        if self.events:
            self.sides = signs(self._levels(np.array([problem.start]), self.y[None])[0])
            self.events.newly_true(self.sides.tolist())
        self._echo()
        while True:
            before, first = self.y.copy(), self.done == 0
            self._arrive(fresh=first, crossed=crossed)
            self.jump = self.y - before if first else self.jump
            if self.time >= problem.end or (self.events and self.events.stopped):
                return
            if (self.y != before).any():  # The value at the time itself is the one before.
                times.append(np.array([math.nextafter(self.time, math.inf)]))
                values.append(self.y[None].copy())
            lines, failure, crossed = self._run(most, _CLEARANCE * crossed)
            most = _SHORTEST if crossed else min(2 * most, _LONGEST)
            if lines.times.size > 1:
                self._watch_over(lines)
                yield Lines(
                    np.concatenate([*times, lines.times[1:]]),
                    np.vstack([*values, lines.values[1:]]),
                )
            if failure:
                raise SolverError(failure, self.time)
            times, values = [lines.times[-1:]], [lines.values[-1:]]

    def _run(self, most: int, clearance: float) -> tuple[Lines, str | None, bool]:
        """Take one leg. Return its points, any failure, and whether a crossing has cut it short."""
        timed = self.events.next_time if self.events else math.inf
        leg = self.grid.leg(self.time, min(timed, *self._echoes[:1], math.inf), most, clearance)
        judgement = self.watches.copy(), self._amplification, self._patience
        lines, failure = self._steps(leg, leg.steps)
        self._keep(lines.times[1:], lines.values[1:])
        crossing = self._first_to_act(leg, lines) if self.sides.size else None
        whole = lines.times.size - 1
        if crossing:
            # What went wrong beyond the crossing never happens, so it must not be held against it.
            self.watches[:], self._amplification, self._patience = judgement
            ahead, failure = self._steps(leg, crossing.row + 1)
            if ahead.end >= crossing.time:
                times = np.append(ahead.times[: crossing.row + 1], crossing.time)
                cut = Lines(times, np.vstack((ahead.values[: crossing.row + 1], ahead(times[-1:]))))
                self._keep(cut.times[1:], cut.values[1:], instead=whole)
                lines, whole, self.sides = cut, crossing.row, crossing.sides
        if not failure:
            f = self._rates(lines.times, lines.values, self._nudges(lines.times.size))
            if whole:
                self.memory.absorb(leg.h, f[: whole + 1])
            if crossing:
                self.memory.absorb(float(lines.times[-1] - lines.times[-2]), f[-2:])
            self.f = f[-1]
        self.done += lines.times.size - 1
        self.time, self.y = lines.end, lines.values[-1].copy()
        return lines, failure, crossing is not None

    def _steps(self, leg: Leg, count: int) -> tuple[Lines, str | None]:
        """Run the scheme for the first `count` steps of a leg, or until it fails."""
        scheme, times = lay_out(self.problem, leg, self.weights), leg.times
        carried = aligned(self.y.size, padded(leg.steps))
        carried[:, : leg.steps] = self.memory.ahead(leg.h, leg.steps).T
        earlier = self._lags(times + self._nudges(times.size))
        self.scheme = scheme._replace(carried=carried, earlier=earlier)
        self.watch["step"] = self.watch["next_check"] = 0
        self.watch["live"] = self.weights.uptake.shape[1]
        y = np.empty((count + 1, self.y.size))
        y[0] = scheme.point[:] = self.y
        failure = self._burst(y, count)
        reached = int(self.watch["step"]) + 1
        self.watch["step"] = 0
        return Lines(times[:reached], y[:reached]), failure

    def _first_to_act(self, leg: Leg, lines: Lines) -> Crossing | None:
        """Return the first crossing that sets something or stops. Note the events before it."""
        events, resolution = self.events, self.grid.run_at(leg.start).resolution
        if events is None or lines.times.size < 2:
            return None
        stayed = signs(self._levels(lines.times[1:2], lines.values[1:2])[0]) == self.sides
        if (self._leaving & stayed).any() and leg.h >= _CLEARANCE * self.h:
            raise self._too_fast()
        self._leaving[:] = False
        acting = [a.when for a in events.actions if a.when and (a.values or a.stop)]
        for crossing in crossings(self._levels, lines, self.sides, resolution):
            old, new = self.sides.tolist(), crossing.sides.tolist()
            if any(when(new) and not when(old) for when in acting):
                return crossing
            self.sides = crossing.sides
            if events.next_time - crossing.time > resolution:  # Otherwise it fires with that one.
                events.fire(crossing.time, (self.y, self.y, self.y), new, lambda _: ())
        return None

    def _arrive(self, fresh: bool, crossed: bool) -> None:
        """Fire what is due now, and make the jump that follows under an operator that jumps."""
        events, now, f = self.events, np.array([self.time]), self.f
        soon = self.time + self.grid.run_at(self.time).resolution
        while self._echoes and self._echoes[0] <= soon:
            heapq.heappop(self._echoes)
            fresh = True
        known, changed = self.y.copy(), False

        def update(action: Action | None = None) -> Sequence[float]:
            for i in action.states if action else ():
                self.memory.move(i, known[i], self.y[i], self.f[i])
            known[:] = self.y
            if self.sides.size:
                self.sides = signs(self._levels(now, self.y[None])[0])
            return list(self.sides.tolist())

        while True:
            if events:
                time = events.next_time if events.next_time <= soon else self.time
                arguments = self.y, self._lags(now + self._nudges(2)[1])[0], self.problem.parameters
                if events.fire(time, arguments, self.sides.tolist(), update):
                    fresh = changed = True
                if events.next_time <= soon and not events.stopped:
                    continue
            if not (fresh and self._c0.any()):
                break
            fresh = False
            self._cross_jump()
            update()
        if self.past and (changed or self._c0.any()):
            self._keep(np.nextafter(now, math.inf), self.y[None])
        if changed:
            self._echo()
            self._barriers.face(self.y)
            if crossed:
                self._judge_pace(f)

    def _cross_jump(self) -> None:
        """Solve y = y- + c0 (f(y) - f-). Where iteration cannot, the scheme will say why."""
        now, nudge, y, last = np.array([self.time]), self._nudges(1), self.y, math.inf
        for _ in range(_JUMP_ITERATIONS):
            f = self._rates(now, y[None], nudge)[0]
            y, before = self.y + self._c0 * (f - self.f), y
            if (move := abs(y - before).max()) <= 1e-12 * abs(y).max():
                self.y[:], self.f = y, f
                return
            if not move < 1e3 * (last := min(last, move)):
                return

    def _judge_pace(self, f_before: Array) -> None:
        """Refuse events that the step cannot tell apart, and note which levels turn round."""
        assert self.events
        for action, times in zip(self.events.actions, self.events.times, strict=True):
            if (
                action.when
                and action.values
                and len(times) > 3
                and times[-4] > self.time - 6 * self.h
            ):
                raise self._too_fast()
        now = np.array([self.time])
        f, short = self._rates(now, self.y[None], self._nudges(1))[0], 1e-3 * self.h
        probes = self.y + short * np.array([f, f - f_before])
        self._leaving = (signs(self._levels(now.repeat(2), probes)) != self.sides).all(axis=0)

    def _too_fast(self) -> SolverError:
        return SolverError(
            f"events pile up here, or follow each other too fast for the step {self.h:.3g}. "
            f"Use a shorter step, or {USE_DEFAULT}",
            self.time,
        )

    def _echo(self) -> None:
        for delay in set(self.problem.delays.tolist()):
            if delay >= self.h and self.time + delay < self.problem.end:
                heapq.heappush(self._echoes, self.time + delay)

    def _nudges(self, count: int) -> Array:
        """Return shifts that put a leg's first point after a delayed jump, and its last before."""
        nudges = np.full(count, -4 * self.grid.run_at(self.time).resolution)
        nudges[0] *= -1
        return nudges

    def _keep(self, times: Array, values: Array, instead: int = 0) -> None:
        if self.past:
            self.past.add(times, values, instead)

    def _lags(self, times: Array) -> Array:
        return self.past.lags(times) if self.past else np.empty((times.size, 0))

    def _rates(self, times: Array, y: Array, nudges: Array) -> Array:
        equations, p = self.problem.equations, self.problem.parameters
        return evaluate(equations.rhs, self.y.size, times, y, self._lags(times + nudges), p)

    def _levels(self, times: Array, y: Array) -> Array:
        levels, p = self.problem.equations.thresholds, self.problem.parameters
        if levels.function is None:
            return np.empty((times.size, 0))
        values = evaluate(levels.function, levels.count, times, y, self._lags(times), p)
        return values[:, : levels.events]
