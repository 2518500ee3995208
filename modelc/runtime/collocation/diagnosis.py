"""The likely reason why a solve could not start or go on."""

import numpy as np

from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.records import NO_JUMP, POLE, STALLED, Work
from modelc.runtime.exponentials import Array
from modelc.runtime.marching import explain_growth, explain_undefined, jacobian_at, slopes_at
from modelc.runtime.problem import IVP, evaluate

ILL_POSED = (
    "the equation is ill posed here: y = y0 + c0 f(y), where c0 = (1 - order) / normalisation, "
    "has no root that continues from y0. That happens when a growth rate reaches 1 / c0. "
    "Use an order nearer 1, or a smaller unit of time."
)
_STALLS = (
    "Likely causes are a singularity, a discontinuity that the solution slides along (smooth "
    "sign(x) to tanh(x / width)), or a tolerance below the rounding error of the equations."
)
_STALLS_WITH_JUMPS = (
    " With this operator the solution also ends where a growth rate reaches "
    "normalisation / (1 - order)."
)


def is_past_a_pole(problem: IVP, t: float, y: Array, lag: Array) -> bool:
    """Whether c0 J has a real eigenvalue of 1 or more. Gershgorin's discs mostly settle that."""
    c0 = np.array([operator.c0 for operator in problem.operators])
    rows, columns, values = slopes_at(problem, t, y, lag)
    reaches = np.where(rows == columns, values, abs(values))
    if any((c0 * np.bincount(side, reaches, y.size)).max() < 1 for side in (rows, columns)):
        return False
    roots = np.linalg.eigvals(c0[:, None] * jacobian_at(problem, t, y, lag))
    return bool(((roots.real >= 1) & (abs(roots.imag) < 1e-6)).any())


def explain(status: int, problem: IVP, work: Work) -> str:
    """Read the cause from the last attempt. The status RUNNING means that progress was too slow."""
    if status == POLE:
        return "an equation blows up at this time, too steeply to integrate: look for a 1/0 in t."
    size, stages = problem.initial.size, work.stages
    y, f, side = (stages.origin + stages.y)[:size], stages.f[:size], work.barriers.bounded[:size]
    near = side * stages.y[:size] < (work.tolerance.atol + 4 * work.barriers.grain)[:size]
    for i in np.flatnonzero(near & (side * f < 0))[:1]:
        y[i] = stages.origin[i]
        point = np.array([work.clock.anchor + work.clock.offset]), y[None], work.past.before[None]
        there = evaluate(problem.equations.rhs, size, *point, work.model.parameters)[0]
        if undefined := explain_undefined(problem, y, np.isinf(there)):
            return undefined
        where = f"{'below' if side[i] > 0 else 'above'} {stages.origin[i]:g}"
        name = problem.equations.states[i]
        return f"{name} is driven {where}, where a root or a power of it is not defined."
    jumps, worst = any(operator.c0 > 0 for operator in problem.operators), np.argmax(abs(y))
    runs_away = status == STALLED and not jumps and (y[worst] > 0) == (f[worst] > 0)
    found = (
        explain_growth(problem, y, 1e50)
        or explain_undefined(problem, y, ~np.isfinite(stages.G[:size]).all(axis=1))
        or explain_growth(problem, y, 4.0 if runs_away else 1e6)
    )
    if found or status == NO_JUMP:
        return found or ILL_POSED
    if rounding := held_by_rounding(problem, work):
        return f"the end is out of reach. {rounding}"
    causes = _STALLS + (_STALLS_WITH_JUMPS if jumps else "")
    return f"the steps have shrunk to {work.clock.h:.1e}, too short to reach the end. {causes}"


def held_by_rounding(problem: IVP, work: Work) -> str | None:
    """Say so if the steps hardly move the states, and rounding in f explains their errors."""
    stages, newton, clock = work.stages, work.newton, work.clock
    is_crawling = clock.h < work.tolerance.max_step and clock.offset >= 1e3 * clock.h
    if not (work.model.jacobian and is_crawling):
        return None
    y, reach = abs(stages.origin + stages.y), work.model.c1 * clock.h**work.model.power
    terms = np.bincount(newton.row, abs(newton.slopes[newton.node]) * y[newton.state], y.size)
    allowed = work.tolerance.atol + work.tolerance.rtol * y
    blur = (EPSILON * terms * reach / allowed)[: problem.initial.size]
    if not (blur.max() > 0.1 and (abs(stages.f) * reach <= 1e-3 * y + allowed).all()):
        return None
    return (
        f"From about t = {clock.anchor + clock.offset:.3g} the steps are held very short by "
        "rounding errors: large terms cancel in the equations, and the tolerance asks for more "
        "digits than are left. The result may miss it. Raise rtol or atol."
    )
