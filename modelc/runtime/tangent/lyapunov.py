"""The growth of perturbations, for Lyapunov exponents: with all the memory, or with restarts.

The tangent equations are linear, so a combination of solutions, taken over their whole past, is a
solution. Orthonormalising in that way changes nothing but the rounding errors, and it is done as
often as they require.
"""

import copy
import ctypes
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from modelc.errors import SolverError, UsageError, warn
from modelc.runtime.collocation import Collocation
from modelc.runtime.collocation.dense_output import END, LENGTH, Polynomials
from modelc.runtime.collocation.records import Clock
from modelc.runtime.collocation.refinement import lost_states
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import inlined, invoke, part
from modelc.runtime.jit.structs import Floats, Struct, floats_from
from modelc.runtime.marching import March, Pace, explain_growth, explain_undefined, jacobian_at
from modelc.runtime.pece.checks import Lines, missed_window
from modelc.runtime.pece.stepper import (
    NEWEST,
    NOT_FINITE,
    RUNNING,
    SUSPECT,
    Scheme,
    Stepper,
    advance,
)
from modelc.runtime.problem import IVP, evaluate
from modelc.runtime.run import Options, run
from modelc.runtime.tangent import HEADER, dimension, first_vectors, with_impulses, with_tangents

_BESIDE = np.array([[1e-7], [1e-3]])  # Of a step. The first may be lost in rounding.
_MARGIN = 100.0  # By which a change in f must exceed what the Jacobian accounts for.


class ContinuityCheck:
    """Raises a SolverError at a jump in f that is large enough to matter to the tolerance.

    Such a jump stretches perturbations in a way that the Jacobian does not show. Steps land on
    thresholds, so f is compared on both sides of their ends.
    """

    def __init__(self, problem: IVP, rtol: float, atol: Array) -> None:
        self.problem, self.rtol, self.atol = problem, rtol, atol
        self.longest = 0.0
        self._rows, self._columns, _ = problem.equations.entries

    def __call__(self, stretch: Polynomials, recent: Polynomials) -> None:
        """Look at new steps. `recent` reaches back from them by the longest delay."""
        levels = self.problem.equations.thresholds
        if not levels.events + levels.edges:
            return
        lengths, ends = stretch.times[:, LENGTH], np.tile(stretch.times[:, END], len(_BESIDE))
        self.longest = max(self.longest, lengths.max())
        times = ends - (_BESIDE * lengths).ravel()
        states = np.tile(stretch.values[:, : self.atol.size, -1], (len(_BESIDE), 1))
        last = np.hstack((states, self._lags(ends, recent)))
        before = np.hstack((stretch(times)[:, : self.atol.size], self._lags(times, recent)))
        with np.errstate(all="ignore"):
            self._examine(ends, before, 2 * last - before)

    def _lags(self, t: Array, recent: Polynomials) -> Array:
        """Return the delayed states. In the history they stand still, as nothing perturbs it."""
        problem = self.problem
        lags = np.empty((t.size, len(problem.equations.lagged)))
        for column, (state, delay) in enumerate(problem.equations.lagged):
            lags[:, column] = recent(np.maximum(t - problem.delays[delay], problem.start))[:, state]
        return lags

    def _examine(self, t: Array, before: Array, after: Array) -> None:
        """Compare f at the two ends of steps, holding time still. A row is y, then the lags."""
        own, p, size = self.problem.equations, self.problem.parameters, self.atol.size
        sides = [(side[:, :size].copy(), side[:, size:].copy()) for side in (before, after)]
        f = [evaluate(own.rhs, size, t, y, lag, p) for y, lag in sides]
        slopes = [abs(evaluate(own.jacobian, self._rows.size, t, y, lag, p)) for y, lag in sides]
        moves = abs(after - before) + 1e-14 * abs(after)
        explained = 1e-14 * abs(f[1])
        np.add.at(explained.T, self._rows, (np.maximum(*slopes) * moves[:, self._columns]).T)
        negligible = (self.atol + self.rtol * abs(after[:, :size])) / self.longest
        for step, state in np.argwhere(abs(f[1] - f[0]) > _MARGIN * explained + negligible)[:1]:
            raise SolverError(
                f"the equation for {own.states[state]} jumps as the states cross a threshold, and "
                "the Jacobian misses what that does to perturbations. Smooth the jump: write "
                "tanh(x / width) for sign(x).",
                float(t[step]),
            )


# The drift is the logarithm of how far the vectors have shrunk, grown or closed up on each other.
AIMED_DRIFT = 5.0
_MOST_DRIFT = 10.0  # Past this, the interval is taken again in shorter pieces.
_HOPELESS_DRIFT = 25.0  # In a single step. Once may be a chance zero of the determinant.
_TANGENT_ATOL = 1e-12
_REVIEW = 10_000  # Renormalisations over which progress is judged,
_MOST_RENORMALISATIONS = 5e6  # and how many more may then lie ahead.


def growth_with_memory(problem: IVP, count: int, times: Array, options: Options) -> Array:
    """Return the logarithmic growth of `count` vectors at each of `times`, one row for each."""

    def follow(alone: March) -> Array:
        """Solve with the vectors at that march's tolerances."""
        assert isinstance(alone, Collocation)
        given, size = alone.work.tolerance, problem.initial.size
        frame = _Frame(problem, count, times, given.rtol, given.given_atol[:size].copy(), longest)
        try:
            growth = np.array([frame.growth_at(time) for time in times.tolist()])
        except SolverError as error:  # The vectors outgrow a state that blows up, the true cause.
            cause = explain_growth(problem, frame.march.state[:size], 1e6)
            raise SolverError(cause or error.cause, error.time) from None
        alone.start()
        if lost_states(frame.march, range(size)) or frame.march.work.growth.unsure_from < math.inf:
            with suppress(SolverError):  # The vectors may be all that grew, so judge the states.
                deque(alone, maxlen=0)
        return growth

    longest = float(options.max_step or math.inf)
    growth, doubt = run(problem, options, follow)
    if doubt:
        warn(doubt)
    return growth


class _Frame:
    """A solution under way, and tangent vectors that are kept orthonormal along it."""

    def __init__(
        self, problem: IVP, count: int, times: Array, rtol: float, atol: Array, max_step: float
    ) -> None:
        self.problem, self.count, self.size = problem, count, problem.initial.size
        whole = dimension(problem)
        decouple = count == whole and not problem.equations.lagged
        decouple &= not any(action.values for action in problem.equations.actions)
        extended = with_tangents(problem, first_vectors(whole, count), decouple)
        extended = with_impulses(problem, extended, HEADER)
        stops = np.union1d(problem.switches, times[(problem.start < times) & (times < problem.end)])
        tolerances = np.append(atol, np.full(count * self.size, _TANGENT_ATOL))
        self.march = Collocation(extended._replace(switches=stops), rtol, tolerances, max_step)
        self.growth = np.zeros(count)
        self.interval = (problem.end - problem.start) / 1024
        self._check_continuity = ContinuityCheck(problem, rtol, atol)
        self._hopeless = self._renormalisations = 0
        self._reviewed = problem.start

    def growth_at(self, time: float) -> Array:
        """Go on to `time`, and return the logarithm of each vector's growth since the start."""
        if time == self.problem.start:
            return np.zeros(self.count)
        self.march.start()
        while not self.march.finished and self.march.time < time:
            self._renormalise(self._advance(time))
        return self.growth + np.log(np.maximum(self._lengths(), 1e-300))

    def _advance(self, limit: float) -> Array:
        """Go on for as long as the vectors stay well apart, and return their triangular factor."""
        march = self.march
        began, steps, go_back = march.time, march.clock.steps, _bookmark(march)
        while True:
            stop = min(limit, max(began + self.interval, math.nextafter(began, limit)))
            for stretch in march.until(stop):
                self._check_continuity(stretch, self._recent())
            triangle = self._triangle()
            lengths = np.maximum(abs(triangle.diagonal()), 1e-300)
            drifts = np.log(abs(triangle).max(axis=0, initial=1.0)) - np.log(np.minimum(lengths, 1))
            drift, taken = float(drifts.max()), march.time - began
            suited = taken * AIMED_DRIFT / max(drift, 1e-9)
            if drift <= _MOST_DRIFT or march.clock.steps <= steps + 1 or taken == 0:
                self.interval = min(suited, 2 * max(taken, self.interval))
                self._check_rounding(drifts)
                return triangle
            if self.interval < math.ulp(began):  # Steps too short to move the time.
                return triangle
            self.interval = min(suited, self.interval / 2)
            go_back()

    def _triangle(self) -> Array:
        """Return R, where the vectors are the columns of Q R."""
        y, copies = self.march.work.stages.y, self.count + 1
        values, slopes = y[: copies * self.size], y[copies * self.size :]
        rows = np.hstack((values.reshape(copies, -1), slopes.reshape(copies, -1)))[1:]
        return np.asarray(np.linalg.qr(rows.T, "r"))

    def _renormalise(self, triangle: Array) -> None:
        march = self.march
        lengths = np.maximum(abs(triangle.diagonal()), math.exp(-_HOPELESS_DRIFT))
        np.fill_diagonal(triangle, np.copysign(lengths, triangle.diagonal()))
        self.growth += np.log(lengths)
        if march.time - self.problem.start > self.problem.delays.max(initial=0.0):
            march.work.model.initial[self.size :] = 0.0  # It is never read again, and may overflow.
        march.recombine(
            self.size, np.kron(np.linalg.inv(triangle).T, np.eye(self.size)).astype(float)
        )
        self._check_progress()

    def _recent(self) -> Polynomials:
        """Return the steps that the march still holds, which cover the longest delay."""
        past, stored = self.march.work.past, slice(self.march.work.past.stored)
        return Polynomials(past.times[stored], past.values[stored])

    def _lengths(self) -> Array:
        """Measure the vectors. With a delay, the state is the whole of the recent past."""
        march, reach = self.march, self.problem.reach
        present = abs(self._triangle().diagonal())
        if not reach:
            return present
        times = np.linspace(max(march.time - reach, self.problem.start), march.time, 64)
        vector = self._recent()(times)[:, self.size : 2 * self.size]
        return np.maximum(present, math.hypot(*vector.ravel().tolist()) / math.sqrt(times.size))

    def _check_rounding(self, drifts: Array) -> None:
        lost = np.flatnonzero(drifts[1:] > _HOPELESS_DRIFT)
        self._hopeless = self._hopeless + 1 if lost.size else 0
        if self._hopeless > 3:
            raise SolverError(
                f"exponent {lost[0] + 2} is lost in rounding error, because its vector shrinks far "
                f"faster than the memory of it. Ask for count={lost[0] + 1}.",
                self.march.time,
            )

    def _check_progress(self) -> None:
        self._renormalisations += 1
        if self._renormalisations % _REVIEW:
            return
        time = self.march.time
        covered, self._reviewed = time - self._reviewed, time
        if (self.problem.end - time) * _REVIEW > _MOST_RENORMALISATIONS * covered:
            raise SolverError(
                f"perturbations change by a factor e in about {covered / _REVIEW / AIMED_DRIFT:.1e}"
                " time units, too fast to follow to the end. If the model is stiff, ask for the "
                "largest exponents only, with count. Otherwise shorten t_span.",
                time,
            )


def _bookmark(march: Collocation) -> Callable[[], None]:
    """Return a function that takes a march back to where it is now."""
    work = march.work
    stages, memory, past, plan = work.stages, work.memory, work.past, work.plan
    modes, stored, pending = memory.live, past.stored if past.lags else 0, plan.pending
    events = copy.copy(march.events)  # Its place in the timetable.
    clock = Clock.from_buffer_copy(march.clock)

    def arrays() -> tuple[np.ndarray, ...]:
        present = stages.y, stages.f, stages.last_F, memory.base, memory.z[..., :modes]
        delayed = past.times[:stored], past.values[:stored], past.cursor, plan.times, plan.levels
        sides = work.levels.value, work.levels.side, work.levels.band, past.before
        return (*present, *delayed, *sides, work.model.parameters)

    saved = [array.copy() for array in arrays()]

    def go_back() -> None:
        for array, kept in zip(arrays(), saved, strict=True):
            array[...] = kept
        march.events = copy.copy(events)
        ctypes.pointer(march.clock)[0] = clock
        memory.live, past.stored, plan.pending = modes, stored, pending
        work.newton.factored_h, work.levels.aim, march.finished = -1.0, math.inf, False

    return go_back


# Growth by the algorithm of Danca and Kuznetsov (2018), which forgets the past at each interval.
#
# Each interval is a new initial value problem for the states and the vectors, solved by the
# predictor-corrector.

MAX_STEPS_IN_INTERVAL = 10_000
_MAX_TERMS = 1e12
_MOST_POINTS = 10**7  # Times the states, in one search for windows.
_COLLAPSED = SUSPECT + 1  # A status beside those of the stepper.
_CLOSEST = 1e-13  # The share of a vector that must survive Gram-Schmidt.


class _Restarts(Struct):
    """The scheme, whose first point holds the states and then the vectors, and their growth."""

    scheme: Scheme
    advance: int
    interval: float
    done: int  # Intervals.
    last: int
    vectors: int
    growth: Floats


def growth_with_restarts(
    problem: IVP, count: int, marks: Array, interval: float, step: float
) -> Array:
    """Return the logarithmic growth of `count` vectors after each of `marks` intervals."""
    extended = with_tangents(problem, first_vectors(problem.initial.size, count))
    steps = _count_steps(extended, marks[-1], interval, step)
    stepper = Stepper(extended, interval / steps, interval)
    stepper.make_room(steps)
    stepper.begin(problem.start, problem.start + interval, steps, interval / steps)
    scheme = stepper.scheme
    scheme.next_check, scheme.checked_gap = 2**62, math.inf  # `_check_stability` looks instead.
    restarts = _Restarts(scheme=scheme, advance=advance.address, interval=interval, vectors=count)
    restarts.growth, pace, rows = np.zeros(count), Pace(1), []
    for mark in marks.tolist():
        while restarts.done < mark:
            restarts.last = min(restarts.done + pace.steps, mark)
            if status := _solve_intervals.run(ctypes.addressof(restarts)):
                raise _explain(problem, scheme, status)
            pace.burst_done()
        _check_stability(problem, scheme)
        rows.append(restarts.growth.copy())
    if problem.equations.thresholds.count:
        with suppress(SolverError):
            _check_thresholds(problem, scheme.h)
    return np.array(rows)


def _check_thresholds(problem: IVP, step: float) -> None:
    """Warn if the solution, with all its memory, meets something that a fixed step cannot see."""
    rtol, atol = 1e-6, np.full(problem.initial.size, 1e-9)
    check, reached = ContinuityCheck(problem, rtol, atol), problem.start
    for stretch in Collocation(problem, rtol, atol):
        try:
            check(stretch, stretch)
        except SolverError as error:
            warn(f"The exponents may be wrong. At t = {error.time:.3g}, {error.cause}")
            return
        count = min(math.ceil((stretch.end - reached) / step), _MOST_POINTS // atol.size)
        times, reached = np.linspace(reached, stretch.end, count + 1), stretch.end
        if count and (time := missed_window(problem, Lines(times, stretch(times)), np.empty(0))):
            warn(
                f"The exponents may be wrong. Near t = {time:.3g}, a step passes over a narrow "
                "window in the states. Shorten the step, or use the default method."
            )
            return


def _count_steps(problem: IVP, intervals: int, interval: float, step: float) -> int:
    steps = interval / step
    terms = 20.0 * intervals * steps * problem.initial.size
    if steps > MAX_STEPS_IN_INTERVAL or terms > _MAX_TERMS:
        raise UsageError(
            f"{intervals:.3g} intervals of {steps:.3g} steps are too many. Use a longer step or a "
            f"shorter span, and at most {MAX_STEPS_IN_INTERVAL:,} steps in an interval."
        )
    if steps < 1 - 1e-9:
        raise UsageError(f"The step, {step:g}, must not be longer than the interval, {interval:g}.")
    return math.ceil(steps - 1e-9)


def _check_stability(problem: IVP, scheme: Scheme) -> None:
    """An unstable step would pass for a positive exponent."""
    y, time = scheme.values[0, : problem.initial.size], float(scheme.times[0])
    jacobian = jacobian_at(problem, time, y, np.empty(0))
    if abs(np.linalg.eigvals(scheme.weights[: y.size, NEWEST, None] * jacobian)).max() >= 1:
        cause = f"the predictor-corrector is unstable with the step {scheme.h:.3g}. Shorten it."
        raise SolverError(explain_growth(problem, y, 1e2) or cause, time)


def _explain(problem: IVP, scheme: Scheme, status: int) -> SolverError:
    y, time = scheme.values[0, : problem.initial.size], float(scheme.times[0])
    cause = explain_growth(problem, y, 1e3)
    if status == NOT_FINITE:
        cause = cause or explain_undefined(problem, y, ~np.isfinite(scheme.f[: y.size]))
        cause = cause or "the solution overflows."
        return SolverError(f"{cause} The step or the restarts may be the cause.", time)
    lost = "the vectors close up to rounding error within an interval. Shorten it, or the step."
    return SolverError(cause or lost, time)


@inlined
def _dot(y: Floats, first: int, second: int, size: int) -> float:
    result = 0.0
    for i in range(size):
        result += y[first + i] * y[second + i]
    return result


@inlined
def _orthonormalise(y: Floats, size: int, vectors: int, growth: Floats) -> int:
    """Apply modified Gram-Schmidt to the vectors that follow the states in `y`."""
    for k in range(vectors):
        own = (k + 1) * size
        before = _dot(y, own, own, size)
        if not before < math.inf:
            return NOT_FINITE
        for other in range(size, own, size):
            share = _dot(y, own, other, size)
            for i in range(size):
                y[own + i] -= share * y[other + i]
        length = math.sqrt(_dot(y, own, own, size))
        if length <= _CLOSEST * math.sqrt(before):
            return _COLLAPSED
        for i in range(size):
            y[own + i] /= length
        growth[k] += math.log(length)
    return RUNNING


@part("exponents")
def _solve_intervals(restarts: _Restarts) -> int:
    """Solve each interval, and make its end the start of the next, with an empty memory."""
    scheme, vectors = restarts.scheme, restarts.vectors
    while restarts.done < restarts.last:
        if invoke(restarts.advance, scheme):
            return NOT_FINITE
        y = floats_from(scheme.values, scheme.row * scheme.n)
        status = _orthonormalise(y, scheme.n // (vectors + 1), vectors, restarts.growth)
        if status != RUNNING:
            return status
        for i in range(scheme.n):
            scheme.values[i] = scheme.bases[2 * i] = scheme.bases[2 * i + 1] = y[i]
        for k in range(scheme.groups * scheme.n):
            scheme.modes[k] = 0.0
        restarts.done += 1
        start = scheme.origin + restarts.done * restarts.interval
        scheme.start = scheme.times[0] = scheme.memory_start = start
        scheme.end, scheme.row, scheme.done = scheme.start + restarts.interval, 0, 0
        scheme.first_groups = scheme.groups
    return RUNNING
