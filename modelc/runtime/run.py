"""The one way to solve: run a method to its end, judge the result, and repeat it if need be."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from modelc.errors import SolverError, UsageError, unknown_name
from modelc.runtime.collocation import Collocation
from modelc.runtime.collocation.refinement import (
    at_rtol,
    following,
    lost_states,
    self_fed,
    too_near,
    uncounted,
    undecided,
)
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import MAX_STORED_BYTES, March, Stretch
from modelc.runtime.pece import predictor_corrector
from modelc.runtime.problem import IVP, finite, finite_array, increasing_times, positive
from modelc.runtime.solution import Outputs, Solution

_between: ContextVar[Callable[[], None] | None] = ContextVar("between", default=None)


@contextmanager
def watching(between: Callable[[], None]) -> Iterator[None]:
    """Give `record` a default `between` in this thread, to reach solves deep inside other work."""
    token = _between.set(between)
    try:
        yield
    finally:
        _between.reset(token)


def record(
    march: March,
    problem: IVP,
    outputs: Outputs,
    t_eval: Any,
    between: Callable[[], None] | None = None,
) -> Solution:
    """Return the solution, or raise a SolverError that carries as much of it as there is.

    `between` is called after each burst, and may end the solve by raising.
    """
    recorder = _Everything(problem) if t_eval is None else _Samples(march, problem, outputs, t_eval)
    between = between or _between.get()
    try:
        for stretch in march:
            recorder.add(stretch)
            if between:
                between()
    except SolverError as error:
        error.partial = _solution(march, problem, outputs, recorder)
        raise
    return _solution(march, problem, outputs, recorder)


def _solution(
    march: March, problem: IVP, outputs: Outputs, recorder: "_Everything | _Samples"
) -> Solution:
    t, y, states_at = recorder.result(march)
    dense, fired = isinstance(recorder, _Everything), {}
    if march.events:
        fired, outputs = march.events.by_name(), outputs._replace(changes=march.events.changes)
    return Solution(t, y.T, march.jump, march.stats, problem, outputs, states_at, dense, fired)


class _Everything:
    """Keeps every step, for dense output."""

    def __init__(self, problem: IVP) -> None:
        self.problem = problem
        self.stretches: list[Stretch] = []
        self.nbytes = 0

    def add(self, stretch: Stretch) -> None:
        self.stretches.append(stretch)
        self.nbytes += stretch.nbytes
        if 2 * self.nbytes > MAX_STORED_BYTES:
            cause = "the stored solution has reached 2 GB. Give t_eval, to keep only those times."
            raise SolverError(cause, stretch.end)

    def result(self, march: March) -> tuple[Array, Array, Callable[[Array], Array]]:
        t, y = np.array([self.problem.start]), self.problem.initial[None].copy()
        if self.stretches:
            self.stretches = [self.stretches[0].joined(self.stretches[1:])]
            times, values = self.stretches[0].knots()
            t, y = np.concatenate((t, times)), np.concatenate((y, values))
        return t, y, self.states_at

    def states_at(self, times: Array) -> Array:
        if not self.stretches:
            return np.tile(self.problem.initial, (times.size, 1))
        values = self.stretches[0](times)
        values[times <= self.problem.start] = self.problem.initial
        return values


class _Samples:
    """Keeps the times in t_eval, and those to which delays in the outputs look back from them."""

    def __init__(self, march: March, problem: IVP, outputs: Outputs, t_eval: Any) -> None:
        self.asked = increasing_times(t_eval, problem.start, problem.end)
        self.times = self.asked
        if outputs.lagged:
            earlier = self.asked[:, None] - np.append(outputs.delays, 0.0)
            self.times = np.unique(np.maximum(earlier, problem.start))
        if 8 * self.times.size * problem.initial.size > MAX_STORED_BYTES:
            raise UsageError(f"The states at {self.times.size:,} times would take over 4 GB.")
        self.values = np.empty((self.times.size, problem.initial.size))
        if isinstance(march, Collocation):  # It samples its own steps, and yields None.
            march.sample(self.times, self.values)
            return
        self.filled = int(self.times.searchsorted(problem.start, "right"))
        self.values[: self.filled] = problem.initial

    def add(self, stretch: Stretch | None) -> None:
        if stretch is None:
            return
        new = slice(self.filled, int(self.times.searchsorted(stretch.end, "right")))
        if new.stop > new.start:
            self.values[new], self.filled = stretch(self.times[new]), new.stop

    def result(self, march: March) -> tuple[Array, Array, Callable[[Array], Array]]:
        if isinstance(march, Collocation):
            self.filled = march.work.samples.filled
        if self.times is self.asked:
            return self.times[: self.filled], self.values[: self.filled], self.states_at
        t = self.asked[self.asked <= self.times[: self.filled].max(initial=-np.inf)]
        return t, self.states_at(t), self.states_at

    def states_at(self, times: Array) -> Array:
        rows = np.minimum(self.times.searchsorted(times), self.filled - 1)
        if times.size and (rows.min() < 0 or (self.times[rows] != times).any()):
            raise UsageError(
                "This solution holds only the times in t_eval. For dense output, leave it out."
            )
        return self.values[rows]


MIN_RTOL = 1e-14
_FINEST_RTOL = 1e-13
_COMPARED = 5000  # Times at which two solves are compared.


def solve_problem(
    problem: IVP,
    outputs: Outputs,
    t_eval: Any,
    options: dict[str, Any],
    between: Callable[[], None] | None = None,
) -> tuple[Solution, str | None]:
    """Return the solution, and any reason to doubt it. `options` are those of `start_march`.

    If something has grown from below the tolerance, solve again with one that shows it.
    """
    march = start_march(problem, **options)
    if not isinstance(march, Collocation):
        return record(march, problem, outputs, t_eval, between), march.caution
    try:
        solution = record(march, problem, outputs, t_eval, between)
    except SolverError as error:
        if not (lost := lost_states(march)):
            raise
        if not (finer := following(march, lost)):
            cause = f"{error.cause} Before that, {too_near(march, lost)}"
            raise SolverError(cause, error.time, error.partial) from None
        return solve_problem(problem, outputs, t_eval, options | finer, between)
    unsure = march.work.growth.unsure_from
    if not (lost := lost_states(march)) and unsure == math.inf:
        return solution, march.caution or uncounted(march)
    # Rounding errors in f may leave nothing to follow, so further tries have a budget.
    options = options | {"max_steps": march.max_steps or 100 * march.clock.steps + 100_000}
    if alone := self_fed(march, lost):
        with suppress(SolverError):
            if finer := following(march, alone):
                return solve_problem(problem, outputs, t_eval, options | finer, between)
        return solution, too_near(march, alone)
    unsure = march.work.growth.lost[lost].min(initial=unsure)

    def solve(rtol: float, times: Any) -> Solution:
        again = start_march(problem, **options | at_rtol(march, rtol))
        return record(again, problem, outputs, times, between)

    with suppress(SolverError):
        if march.work.tolerance.rtol > _FINEST_RTOL:
            solution = solve(_FINEST_RTOL, t_eval)
        return solution, None if _is_settled(solution, solve, march) else undecided(unsure)
    return solution, undecided(unsure, "the tolerance", "errors decide")


def _is_settled(
    finest: Solution, solve: Callable[[float, Any], Solution], first: Collocation
) -> bool:
    """Whether a solve with ten times the errors agrees, to ten times what the first promised."""
    times, own = finest.t, finest.y
    if finest._dense:
        times = np.linspace(times[0], times[-1], _COMPARED)
        own = finest(times)
    if not times.size:
        return True
    other, tolerance = solve(10 * _FINEST_RTOL, times).y, first.work.tolerance
    sizes = np.maximum(abs(own).max(axis=1), abs(first.problem.initial))
    allowed = 100 * (tolerance.given_atol[: sizes.size] + max(tolerance.rtol, 1e-9) * sizes)
    return bool((abs(other - own[:, : other.shape[1]]) <= allowed[:, None]).all())


def start_march(
    problem: IVP,
    *,
    rtol: float = 1e-6,
    atol: Any = 1e-9,
    method: str = "collocation",
    step: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
) -> March:
    """Check the arguments of `solve` that say how to solve, and set the method up."""
    if method == "pece":
        if step is None or max_step is not None or max_steps is not None:
            raise UsageError('The method "pece" needs a step, and takes no max_step or max_steps.')
        return predictor_corrector(problem, positive(step, "step"))
    if method != "collocation":
        raise unknown_name("method", method, ("collocation", "pece"))
    if step is not None:
        raise UsageError('step belongs to method="pece". The default method takes rtol and atol.')
    if not MIN_RTOL <= finite(rtol, "rtol") < 1:
        raise UsageError(f"rtol must be from {MIN_RTOL:g} to below 1, not {rtol!r}.")
    absolute = atol
    if not (type(atol) is float and 0 <= atol < math.inf):
        absolute = finite_array(atol, "atol")
        if absolute.shape not in ((), problem.initial.shape) or absolute.min() < 0:
            raise UsageError("atol must be a number that is not negative, or one for each state.")
    longest = (
        math.inf
        if max_step is None or np.array_equal(max_step, math.inf)
        else positive(max_step, "max_step")
    )
    most = None if max_steps is None else math.ceil(positive(max_steps, "max_steps"))
    return Collocation(problem, float(rtol), absolute, longest, most)
