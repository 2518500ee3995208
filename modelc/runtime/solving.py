"""From a problem and the options of `solve` to a solution."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from modelc.errors import SolverError, UsageError, unknown_name
from modelc.runtime.arguments import finite, finite_array, positive
from modelc.runtime.collocation import Collocation
from modelc.runtime.doubts import (
    at_rtol,
    following,
    lost_states,
    self_fed,
    too_near,
    uncounted,
    undecided,
)
from modelc.runtime.marching import March
from modelc.runtime.outputs import Outputs
from modelc.runtime.pece import predictor_corrector
from modelc.runtime.problem import IVP
from modelc.runtime.recording import record
from modelc.runtime.solution import Solution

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
