"""Growth by the algorithm of Danca and Kuznetsov (2018), which forgets the past at each interval.

Each interval is a new initial value problem for the states and the vectors, solved by the
predictor-corrector.
"""

import ctypes
import math
from contextlib import suppress

import numpy as np

from modelc.errors import SolverError, UsageError, warn
from modelc.runtime.collocation import Collocation
from modelc.runtime.exponentials import Array
from modelc.runtime.jit.compiling import inlined, invoke, part
from modelc.runtime.jit.structs import Floats, Struct, floats_from
from modelc.runtime.marching import Pace, explain_growth, explain_undefined, jacobian_at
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
from modelc.runtime.problem import IVP
from modelc.runtime.tangent.equations import first_vectors, with_tangents
from modelc.runtime.tangent.lyapunov import ContinuityCheck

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
    return RUNNING
