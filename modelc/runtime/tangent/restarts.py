"""Growth by the algorithm of Danca and Kuznetsov (2018), which forgets the past at each interval.

Each interval is a new initial value problem for the states and the vectors, solved by the
predictor-corrector of Diethelm, Ford and Freed. It has few steps, so its sums are taken directly:

    predictor:  y_0 + sum_j P_(n-j) f_j
    corrector:  y_0 + W_n f_0 + sum_(j>0) C_(n-j) f_j + N f(predictor)
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from modelc.errors import SolverError, UsageError, warn
from modelc.runtime.collocation import Collocation
from modelc.runtime.exponentials import Array
from modelc.runtime.jit.compiling import call, entry, inlined
from modelc.runtime.marching import Pace, explain_growth, explain_undefined, jacobian_at
from modelc.runtime.pece.checks import Lines, missed_window
from modelc.runtime.problem import IVP
from modelc.runtime.tangent.equations import first_vectors, with_tangents
from modelc.runtime.tangent.lyapunov import ContinuityCheck

MAX_STEPS_IN_INTERVAL = 10_000
_MAX_TERMS = 1e12
_MOST_POINTS = 10**7  # Times the states, in one search for windows.
_RUNNING, _NOT_FINITE, _COLLAPSED = range(3)
_CLOSEST = 1e-13  # The share of a vector that must survive Gram-Schmidt.


class _Scheme(NamedTuple):
    rhs: int
    parameters: Array
    start: float
    h: float
    predictor: Array  # (steps, n) P, W and C by lag, and
    first: Array
    corrector: Array
    newest: Array  # (n) N.
    y: Array  # (n) at the start of the interval.
    f: Array  # (steps + 1, n)
    point: Array  # (n)
    known: Array  # (n) the corrector without its newest term.
    growth: Array  # (vectors)
    done: Array  # (1) intervals.


def growth_with_restarts(
    problem: IVP, count: int, marks: Array, interval: float, step: float
) -> Array:
    """Return the logarithmic growth of `count` vectors after each of `marks` intervals."""
    _check_operators(problem)
    extended = with_tangents(problem, first_vectors(problem.initial.size, count))
    scheme = _lay_out(extended, count, interval, _count_steps(extended, marks[-1], interval, step))
    pace, rows = Pace(1), []
    for mark in marks.tolist():
        while scheme.done[0] < mark:
            status = _advance(scheme, min(pace.steps, mark - int(scheme.done[0])))
            pace.burst_done()
            if status != _RUNNING:
                raise _explain(problem, scheme, status, interval)
        _check_stability(problem, scheme, interval)
        rows.append(scheme.growth.copy())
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


def _check_operators(problem: IVP) -> None:
    if problem.equations.lagged or any(op.c0 or op.power > 1 for op in problem.operators):
        raise UsageError(
            'The method "restart" is defined for ordinary and Caputo derivatives of order up to 1, '
            "without delays. Use the default method."
        )


def _count_steps(problem: IVP, intervals: int, interval: float, step: float) -> int:
    steps = interval / step
    terms = float(intervals) * steps * (steps + 20) * problem.initial.size
    if steps > MAX_STEPS_IN_INTERVAL or terms > _MAX_TERMS:
        raise UsageError(
            f"{intervals:.3g} intervals of {steps:.3g} steps are too many. Use a longer step or a "
            f"shorter span, and at most {MAX_STEPS_IN_INTERVAL:,} steps in an interval."
        )
    if steps < 1 - 1e-9:
        raise UsageError(f"The step, {step:g}, must not be longer than the interval, {interval:g}.")
    return math.ceil(steps - 1e-9)


def _lay_out(problem: IVP, count: int, interval: float, steps: int) -> _Scheme:
    h, size = interval / steps, problem.initial.size
    a = np.array([operator.power for operator in problem.operators], float)
    newest = np.array([op.c1 * h**op.power / math.gamma(op.power + 2) for op in problem.operators])
    k = np.arange(steps, dtype=float)[:, None]
    return _Scheme(
        rhs=problem.equations.rhs.address,
        parameters=problem.parameters,
        start=problem.start,
        h=h,
        predictor=newest * (a + 1) * ((k + 1) ** a - k**a),
        first=newest * (k ** (a + 1) - (k - a) * (k + 1) ** a),
        corrector=newest * ((k + 2) ** (a + 1) - 2 * (k + 1) ** (a + 1) + k ** (a + 1)),
        newest=newest,
        y=problem.initial.copy(),
        f=np.zeros((steps + 1, size)),
        point=np.zeros(size),
        known=np.zeros(size),
        growth=np.zeros(count),
        done=np.zeros(1),
    )


def _check_stability(problem: IVP, scheme: _Scheme, interval: float) -> None:
    """An unstable step would pass for a positive exponent."""
    size, time = problem.initial.size, problem.start + interval * scheme.done[0]
    jacobian = jacobian_at(problem, time, scheme.y[:size], np.empty(0))
    if abs(np.linalg.eigvals(scheme.newest[:size, None] * jacobian)).max() >= 1:
        cause = f"the predictor-corrector is unstable with the step {scheme.h:.3g}. Shorten it."
        raise SolverError(explain_growth(problem, scheme.y[:size], 1e2) or cause, time)


def _explain(problem: IVP, scheme: _Scheme, status: int, interval: float) -> SolverError:
    y, time = scheme.y[: problem.initial.size], problem.start + interval * scheme.done[0]
    cause = explain_growth(problem, y, 1e3)
    if status == _NOT_FINITE:
        cause = cause or explain_undefined(problem, y, scheme.f[0, : y.size])
        cause = cause or "the solution overflows."
        return SolverError(f"{cause} The step or the restarts may be the cause.", time)
    lost = "the vectors close up to rounding error within an interval. Shorten it, or the step."
    return SolverError(cause or lost, time)


@inlined
def _solve_interval(scheme: _Scheme, start: float) -> None:
    """Leave the end of the interval in `point`."""
    y, f, point, known = scheme.y, scheme.f, scheme.point, scheme.known
    call(scheme.rhs, start, y, y, scheme.parameters, f[0])
    for n in range(len(scheme.first)):
        for i in range(y.size):
            point[i] = y[i] + scheme.predictor[n, i] * f[0, i]
            known[i] = y[i] + scheme.first[n, i] * f[0, i]
        for j in range(1, n + 1):
            for i in range(y.size):
                point[i] += scheme.predictor[n - j, i] * f[j, i]
                known[i] += scheme.corrector[n - j, i] * f[j, i]
        t = start + (n + 1) * scheme.h
        call(scheme.rhs, t, point, point, scheme.parameters, f[n + 1])
        for i in range(y.size):
            point[i] = known[i] + scheme.newest[i] * f[n + 1, i]
        call(scheme.rhs, t, point, point, scheme.parameters, f[n + 1])


@inlined
def _dot(y: Array, first: int, second: int, size: int) -> float:
    result = 0.0
    for i in range(size):
        result += y[first + i] * y[second + i]
    return result


@inlined
def _orthonormalise(y: Array, growth: Array) -> int:
    """Apply modified Gram-Schmidt to the vectors that follow the states in `y`."""
    size = y.size // (growth.size + 1)
    for k in range(growth.size):
        own = (k + 1) * size
        before = _dot(y, own, own, size)
        if not before < math.inf:
            return _NOT_FINITE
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
    return _RUNNING


@entry
def _advance(scheme: _Scheme, intervals: int) -> int:
    for _ in range(intervals):
        _solve_interval(scheme, scheme.start + scheme.done[0] * len(scheme.first) * scheme.h)
        for value in scheme.point:
            if not math.isfinite(value):
                return _NOT_FINITE
        status = _orthonormalise(scheme.point, scheme.growth)
        if status != _RUNNING:
            return status
        for i in range(scheme.y.size):
            scheme.y[i] = scheme.point[i]
        scheme.done[0] += 1
    return _RUNNING
