"""The fractional Adams predictor-corrector on a uniform grid, as papers use it.

The scheme of Diethelm, Ford and Freed (2002). The predictor takes f as constant on each interval
and the corrector as linear. The order is min(2, 1 + a) for Caputo, and 1 where c0 > 0. A solve
proceeds in legs of equal steps, so it can land on events, and grade its steps at a singular start.
"""

import bisect
import heapq
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from modelc.errors import SolverError, UsageError
from modelc.runtime.collocation import Collocation
from modelc.runtime.events import Action, Firings, signs
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import check_interrupt, explain_growth, explain_undefined, jacobian_at
from modelc.runtime.pece.checks import Barriers, Crossing, Lines, crossings, missed_window
from modelc.runtime.pece.stepper import NEWEST, NOT_FINITE, Stepper, advance
from modelc.runtime.problem import IVP, evaluate

MAX_STEPS = 10**9
USE_DEFAULT = 'the default method, "collocation", which is implicit and chooses its own steps.'
_LEG_VALUES = 2**16
_SHORTEST_LEG, _LONGEST_LEG = 64, 1024  # If a condition may cut them short. They grow meanwhile.
_CLEARANCE = 0.25  # In steps. A point just after a crossing could fall back across it by its error.
_CLOSE = 1e-9  # In steps. Times that are closer than this are the same.
_MOST_HALVINGS = 800
_JUMP_ITERATIONS = 2000
_MAX_AMPLIFICATION = 4.0
_COARSE = 0.02  # Corrections this large, beside the solution, earn a warning,
_ABRUPT = 0.2  # as does a single one this large, beside the solution at its largest.


class Leg(NamedTuple):
    """Equal steps from one time to another."""

    start: float
    end: float
    steps: int
    h: float

    @property
    def resolution(self) -> float:
        """The distance within which two times count as one."""
        return max(_CLOSE * self.h, 16 * math.ulp(max(abs(self.start), abs(self.end))))


def _singular_power(problem: IVP) -> float | None:
    """Return e if a fractal factor makes the solution, or the integral of f, start as t^e."""
    fractal = [op for op in problem.operators if op.dimension < 1 and problem.start == 0]
    return min((min(op.power, 1) + op.dimension - 1 for op in fractal), default=None)


class Grid:
    """Runs of equal steps that cover the span. The last run has the step that was asked for."""

    def __init__(self, problem: IVP, steps: int, h: float) -> None:
        self.runs = [Leg(problem.start, problem.end, steps, h)]
        if (power := _singular_power(problem)) is not None:
            count = min(steps, max(16, steps // 16))
            edge = problem.end if count == steps else count * h
            self.runs = _graded(edge, count, power)
            self.runs += [Leg(edge, problem.end, steps - count, h)] if count < steps else []
        self._starts = [run.start for run in self.runs]

    def run_at(self, time: float) -> Leg:
        """Return the run that goes on from `time`."""
        place = max(bisect.bisect_right(self._starts, time) - 1, 0)
        run = self.runs[place]
        return self.runs[min(place + (run.end - time <= run.resolution), len(self.runs) - 1)]

    def leg(self, time: float, stop: float, most: int, clearance: float = 0.0) -> Leg:
        """Return up to `most` steps along the grid, or one step to join it, ending by `stop`.

        A step that joins the grid passes over a point that is within `clearance` steps.
        """
        run = self.run_at(time)
        slack, place = run.resolution / run.h, (time - run.start) / run.h
        stop = stop if stop <= run.end + run.resolution else run.end
        steps = min(most, math.floor((stop - time) / run.h + slack))
        if abs(place - round(place)) <= slack and steps:
            end = run.start + (round(place) + steps) * run.h
            return Leg(time, stop if stop - end <= run.resolution else end, steps, run.h)
        end = run.start + (math.floor(place + max(slack, clearance)) + 1) * run.h
        end = stop if stop - end <= run.resolution else end
        return Leg(time, end, 1, end - time)


def _graded(edge: float, count: int, power: float) -> list[Leg]:
    """Cover (0, edge) in halvings, with steps that keep their total error near 1 / count^2.

    That of one is (step / t)^2 t^power, and shrinks towards 0. So does what is left before them.
    """
    halvings = min(math.ceil(math.log2(100 * count**2) / power), _MOST_HALVINGS)
    runs = []
    for k in range(halvings, 0, -1):
        start, steps = edge * 2.0**-k, max(4, math.ceil(count / 2 * 2 ** (-(k - 1) * power / 3)))
        runs.append(Leg(start, 2 * start, steps, start / steps))
    return runs


class PredictorCorrector:
    """A solve on the uniform grid and the times of the events.

    The step is shortened, if need be, to divide the span.
    """

    def __init__(self, problem: IVP, step: float) -> None:
        self.problem = problem = problem._replace(parameters=problem.parameters.copy())
        equations, span = problem.equations, problem.end - problem.start
        self.steps = _count_steps(problem, step)
        self.h = span / self.steps
        _refuse_short_pulses(problem, self.h)
        self.grid = Grid(problem, self.steps, self.h)
        self.events = None
        if equations.actions:
            self.events = Firings(equations.actions, problem.timetable, problem.start, problem.end)
        # Without events or a graded start it steps over jumps, as published schemes do.
        self._lands_on_jumps = bool(self.events) or len(self.grid.runs) > 1
        self.stepper = Stepper(problem, self.grid.runs[0].h, span, self._lands_on_jumps)
        self.scheme = self.stepper.scheme
        self.time, self.y = self.grid.runs[0].start, problem.initial.copy()
        self.jump, self.f = np.zeros((2, self.y.size))  # f is that just before now.
        self.sides = np.zeros(equations.thresholds.events)
        self.done = 0
        self._c0 = np.array([operator.c0 for operator in problem.operators], float)
        self._jumps = bool(self._c0.any())
        self._leaving = np.zeros(self.sides.size, bool)  # Levels that the last event turned round.
        self._echoes: list[float] = []  # When delays bring a jump back.
        self._barriers = Barriers(problem)
        self._missed: float | None = None
        self._amplification, self._patience = 1.0, 1

    @property
    def stats(self) -> dict[str, Any]:
        counts = {"steps": self.done, "rejected": 0, "evaluations": 2 * self.done + 1}
        return {"method": "pece", **counts, "factorisations": 0}

    def __iter__(self) -> Iterator[Lines]:
        stepper, scheme = self.stepper, self.scheme
        longest = max(min(_LEG_VALUES // self.y.size, self.steps), 16)
        most, crossed = longest, False
        if self.sides.size:
            most, longest = _SHORTEST_LEG, _LONGEST_LEG
        while self.time < self.problem.end or self.events:
            stepper.make_room(most + 3)
            first = scheme.row
            if not self.done:
                self._start()
            elif self._lands_on_jumps:
                self._arrive(fresh=False, crossed=crossed)
            if self.time >= self.problem.end or (self.events and self.events.stopped):
                return
            own = scheme.row
            failure, crossed = self._run(most, _CLEARANCE if crossed else 0.0)
            most = _SHORTEST_LEG if crossed else min(2 * most, longest)
            self.done += scheme.row - own
            self.time, self.y = float(scheme.times[scheme.row]), scheme.values[scheme.row].copy()
            if scheme.row > own:
                self._barriers.watch(lines := self._since(own), scheme.lag)
                if self._missed is None:
                    self._missed = missed_window(self.problem, lines, scheme.lag)
                yield self._since(first)
            if failure:
                raise SolverError(failure, self.time)
            check_interrupt()

    def _start(self) -> None:
        """Fire the events at the start, and find the jump there."""
        problem = self.problem
        if self.time > problem.start:  # A graded grid begins just after it.
            self.stepper.add_point(self.time, self.y)
        if self.events:
            self.sides = signs(self._levels(np.array([problem.start]), self.y[None])[0])
            self.events.newly_true(self.sides.tolist())
        if self._lands_on_jumps:
            self._echo()
            self._arrive(fresh=True, crossed=False)
            self.jump = self.y - problem.initial
        elif self._jumps:
            start = Collocation(problem, 1e-9, np.full(self.y.size, 1e-12))
            start.start()
            self.jump = start.jump

    def _since(self, row: int) -> Lines:
        """Return a view of the stored points from `row` on."""
        rows = slice(row, self.scheme.row + 1)
        return Lines(self.scheme.times[rows], self.scheme.values[rows])

    def _run(self, most: int, clearance: float) -> tuple[str | None, bool]:
        """Take one leg. Return any failure, and whether a crossing has cut the leg short."""
        scheme, timed = self.scheme, self.events.next_time if self.events else math.inf
        leg = self.grid.leg(self.time, min(timed, *self._echoes[:1], math.inf), most, clearance)
        self.stepper.begin(*leg)
        scheme.side = -self._nudge if self._lands_on_jumps else self._nudge
        if not self.sides.size:
            return self._advance(), False
        first, go_back = scheme.row, self.stepper.bookmark()
        judgement = self._amplification, self._patience
        failure = self._advance()
        if not (crossing := self._first_to_act(leg, lines := self._since(first))):
            return failure, False
        # The steps beyond the crossing are discarded, and with them any failure among them.
        before, landing = float(lines.times[crossing.row]), lines(np.array([crossing.time]))
        go_back()
        self._amplification, self._patience = judgement
        scheme.steps, scheme.end = crossing.row, before
        if failure := self._advance():
            return failure, False
        self.stepper.begin(before, crossing.time, 1, crossing.time - before)
        if failure := self._advance():
            return failure, False
        scheme.values[scheme.row], self.sides = landing[0], crossing.sides
        self.f = self._rates(np.array([crossing.time]), landing, -self._nudge)[0]
        return None, True

    def _advance(self) -> str | None:
        """Go to the end of the leg, or return the reason for stopping short."""
        while status := advance.run(self.stepper.address):
            latest = self.scheme.values[self.scheme.row]
            if status == NOT_FINITE:
                return self._explain_overflow(latest)
            if failure := self._check_convergence(latest):
                return failure
        self.f = self.scheme.f.copy()
        return None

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
        before, known, changed = self.y.copy(), self.y.copy(), False

        def update(action: Action | None = None) -> Sequence[float]:
            for i in action.states if action else ():
                self.stepper.move(i, known[i], self.y[i], self.f[i])
            known[:] = self.y
            if self.sides.size:
                self.sides = signs(self._levels(now, self.y[None])[0])
            return list(self.sides.tolist())

        while True:
            if events:
                time = events.next_time if events.next_time <= soon else self.time
                arguments = self.y, self._lags(now - self._nudge)[0], self.problem.parameters
                if events.fire(time, arguments, self.sides.tolist(), update):
                    fresh = changed = True
                if events.next_time <= soon and not events.stopped:
                    continue
            if not (fresh and self._jumps):
                break
            fresh = False
            self._cross_jump()
            update()
        if (self.y != before).any():  # The value at the time itself is the one before.
            self.stepper.add_point(math.nextafter(self.time, math.inf), self.y)
        self.stepper.restart()
        if changed:
            self._echo()
            self._barriers.face(self.y)
            if crossed:
                self._judge_pace(f)

    def _cross_jump(self) -> None:
        """Solve y = y- + c0 (f(y) - f-). Where iteration cannot, the scheme will say why."""
        now, nudge, y, last = np.array([self.time]), self._nudge, self.y, math.inf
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
            is_crowded = len(times) > 3 and times[-4] > self.time - 6 * self.h
            if action.when and action.values and is_crowded:
                raise self._too_fast()
        now = np.array([self.time])
        f, short = self._rates(now, self.y[None], self._nudge)[0], 1e-3 * self.h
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

    @property
    def _nudge(self) -> float:
        """A shift in time that takes a delayed value from just beside a jump."""
        return 4 * self.grid.run_at(self.time).resolution

    def _lags(self, times: Array) -> Array:
        return self.problem.delayed(times, self._since(0).__call__)

    def _rates(self, times: Array, y: Array, nudge: float) -> Array:
        equations, p = self.problem.equations, self.problem.parameters
        return evaluate(equations.rhs, self.y.size, times, y, self._lags(times + nudge), p)

    def _levels(self, times: Array, y: Array) -> Array:
        levels, p = self.problem.equations.thresholds, self.problem.parameters
        if levels.function is None:
            return np.empty((times.size, 0))
        values = evaluate(levels.function, levels.count, times, y, self._lags(times), p)
        return values[:, : levels.events]

    def _check_convergence(self, y: np.ndarray) -> str | None:
        """Test the spectral radius of w J, where w is the weight of the newest f.

        From 1 on, the correction no longer contracts, and errors grow by its square each step.
        """
        scheme = self.scheme
        t = float(scheme.times[scheme.row])
        jacobian = jacobian_at(self.problem, t, y, self.scheme.lag, instant=self.h / 2)
        radius = _radius(scheme.weights[:, NEWEST], jacobian)
        if radius < 1:
            self._patience = min(2 * self._patience, max(1, self.steps // 32))
            scheme.next_check = scheme.age + self._patience
            return None
        scheme.next_check = self._patience = 1
        self._amplification *= max(radius**2, 1.02)
        lasting = _radius(self._c0, jacobian)
        if lasting >= 1:
            return (
                "the predictor-corrector cannot converge at any step size, because the Jacobian's "
                f"spectral radius times (1 - order) / normalisation is {lasting:.3g}, and must be "
                f"below 1. Use {USE_DEFAULT}"
            )
        if self._amplification > _MAX_AMPLIFICATION or t == self.problem.end:
            return (
                f"the predictor-corrector is unstable with the step {self.h:.3g} (errors grow "
                f"{radius**2:.3g} times a step), or the solution blows up. Use a shorter step, or "
                f"{USE_DEFAULT}"
            )
        return None

    def _explain_overflow(self, y: np.ndarray) -> str:
        f = self.scheme.f if not np.isfinite(self.scheme.f).all() else self.scheme.predicted_f
        cause = explain_growth(self.problem, y, 1e6) or explain_undefined(
            self.problem, y, ~np.isfinite(f)
        )
        return f"{cause or 'the solution overflows.'} To rule out the step, try {USE_DEFAULT}"

    @property
    def caution(self) -> str | None:
        if self._amplification > _MAX_AMPLIFICATION / 2:
            trouble = "was unstable for some steps"
        elif self._barriers.leapt is not None:
            trouble = f"carried {self._barriers.leapt}, where its equation stops it"
        elif self.scheme.gaps > _COARSE * self.scheme.sizes:
            trouble = f"corrected its predictions by over {_COARSE:.0%} of the solution on average"
        elif self.scheme.largest_gap > _ABRUPT * self.scheme.largest_size and not self._jumps:
            trouble = f"once corrected a prediction by over {_ABRUPT:.0%} of the solution's size"
        elif self._missed is not None:
            trouble = f"stepped over a short change in the equations near t = {self._missed:.6g}"
        else:
            return None
        return (
            f"With the step {self.h:.3g} the predictor-corrector {trouble}, so its curve may be "
            f"far off. Use a shorter step, or {USE_DEFAULT}"
        )


def _radius(weights: np.ndarray, jacobian: np.ndarray) -> float:
    return float(abs(np.linalg.eigvals(weights[:, None] * jacobian)).max())


def _count_steps(problem: IVP, step: float) -> int:
    count = (problem.end - problem.start) / step
    if count > MAX_STEPS or step < 1e-14 * max(abs(problem.start), abs(problem.end)):
        raise UsageError(
            f"The step {step:g} is too short for this span: it needs {count:.3g} steps, and the "
            f"limit is {MAX_STEPS:.0e} distinct times."
        )
    return max(1, math.ceil(count * (1 - 1e-12) - 1e-9))


def _refuse_short_pulses(problem: IVP, h: float) -> None:
    """Refuse a step that could span two switches, if f between them is unlike f on both sides."""
    times = problem.switches
    if times.size < 2:
        return
    gaps = np.diff(times)
    equations, size = problem.equations, problem.initial.size
    for k in np.flatnonzero((gaps < h * (1 - 1e-9)) & (gaps > 1e-13 * abs(times[1:])))[:1000]:
        probes = times[k] + gaps[k] / 2 + np.array([-h, 0, h])
        y = np.tile(abs(problem.initial) + 0.37, (3, 1))  # Any states that hide no term will do.
        lag = np.ones((3, len(equations.lagged)))
        before, within, after = evaluate(equations.rhs, size, probes, y, lag, problem.parameters)
        slack = abs(after - before) + 0.01 * abs(before)
        if equations.history or not (abs(2 * within - before - after) <= 2 * slack).all():
            raise UsageError(
                f"The equations switch at t = {times[k]:g} and again at {times[k + 1]:g}, within "
                f"one step of {h:g}, which could miss it. Use a shorter step, or {USE_DEFAULT}"
            )
