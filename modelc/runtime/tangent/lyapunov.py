"""The growth of perturbations under the model's own operators, with all their memory.

Such a jump stretches perturbations in a way that the Jacobian does not show, so exponents computed
from it would be wrong. Steps land on thresholds, so f is compared on both sides of their ends.
"""

import copy
import ctypes
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from modelc.errors import SolverError, warn
from modelc.runtime.collocation import Collocation
from modelc.runtime.collocation.dense_output import END, LENGTH, Polynomials
from modelc.runtime.collocation.records import Clock
from modelc.runtime.collocation.refinement import lost_states
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import March, explain_growth
from modelc.runtime.problem import IVP, evaluate
from modelc.runtime.run import Options, run
from modelc.runtime.tangent.equations import (
    HEADER,
    dimension,
    first_vectors,
    with_impulses,
    with_tangents,
)

_BESIDE = np.array([[1e-7], [1e-3]])  # Of a step. The first may be lost in rounding.
_MARGIN = 100.0  # By which a change in f must exceed what the Jacobian accounts for.


class ContinuityCheck:
    """Raises a SolverError at a jump that is large enough to matter to the tolerance."""

    def __init__(self, problem: IVP, rtol: float, atol: Array) -> None:
        self.problem, self.rtol, self.atol = problem, rtol, atol
        self.longest = 0.0
        equations = problem.equations
        self._rows, self._columns = np.array(equations.pattern, np.int64).reshape(-1, 2).T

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


# Growth under the model's own operators, with all their memory.
#
# The tangent equations are linear, so a combination of solutions, taken over their whole past, is a
# solution. Orthonormalising in that way changes nothing but the rounding errors, and it is done as
# often as they require.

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
