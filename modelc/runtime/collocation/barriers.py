"""Keeping a state on its side of a value that it cannot pass, and within the domain of f.

The compiler lists the values that may be such barriers, and 0 always may. Each state is measured
from the nearest, so that its distance from it keeps its relative accuracy. When a step carries a
state across one, f at that value decides whether it should have.
"""

import math

from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.radau import LAST, STAGES
from modelc.runtime.collocation.records import CORRECT_ITERATED, PREPARE_WHOLE, Work, run
from modelc.runtime.collocation.stages import (
    allowance,
    evaluate,
    look_inside,
    restart,
    stage_values,
)
from modelc.runtime.jit import call, compiled, inlined, part
from modelc.runtime.jit.simd import clamped, largest, smallest, spread, total


@inlined
def may_leap(work: Work) -> bool:
    """Whether a state passes its origin in this step, or might pass another barrier."""
    stages, leaps = work.stages, work.barriers.count > 0
    for i in range(work.model.own):
        passes = smallest(math.copysign(1.0, stages.y[i]) * stages.Y[i]) < 0
        leaps |= passes & (stages.y[i] != 0) & (work.barriers.crossed[i] == 0)
    return leaps


@part("barriers")
def choose_origins(work: Work) -> int:
    """Measure each state from its nearest barrier."""
    model, stages, barriers = work.model, work.stages, work.barriers
    for i in range(model.n):
        stages.absolute[i], barriers.chosen[i] = stages.origin[i] + stages.y[i], -1
        stages.point[i] = 0.0
    lag = work.past.lag
    call(barriers.kernel, stages.times, stages.absolute, lag, model.parameters, barriers.table)
    for b in range(barriers.count):
        i, value = barriers.state[b], barriers.table[b, 0]
        here, work.walls.value[b] = stages.absolute[i, 0], value
        if abs(here - value) < abs(here - stages.point[i]):
            stages.point[i], barriers.chosen[i] = value, b
    for v in range(model.own, model.n):
        stages.point[model.split[v - model.own]] = 0.0
        barriers.chosen[model.split[v - model.own]] = -1
    for i in range(model.n):
        shift = stages.origin[i] - stages.point[i]
        if shift:
            stages.y[i] += shift
            work.memory.base[i] += shift
            stages.origin[i], barriers.bounded[i] = stages.point[i], 0.0
        exact = barriers.chosen[i] < barriers.factors
        barriers.grain[i] = 0.0 if exact else EPSILON * abs(stages.origin[i])
    return 0


@compiled
def _stops(work: Work, i: int, wall: float, side: float, first: int) -> bool:
    """Whether f_i drives state i across the wall at no node from `first` on, if it is put there."""
    stages, stops = work.stages, True
    for k in range(work.model.n):
        stages.trial[k] = stages.Y[k]
    stages.trial[i] = wall
    evaluate(work, stages.trial)
    for j in range(first, STAGES):
        stops &= side * stages.G[i, j] >= 0
    return stops


@compiled
def _keeps_side(work: Work, i: int, value: float, certain: bool) -> bool:
    """Whether the step may stand as far as one barrier goes. A dip within the tolerance is mended.

    A saturated loss, x' = -x / (K + x) with a small K, is nearly constant on both sides of its pole
    at -K, so the error estimate sees a straight line. A state that is driven on beyond the barrier
    has leapt over such a feature, and gets an atol that resolves it. Once a state with memory has
    been on both sides, its memory alone can carry it across, so it has no barrier.
    """
    model, stages, wall = work.model, work.stages, value - work.stages.origin[i]
    side = math.copysign(1.0, stages.y[i] - wall)
    gaps = side * (stages.Y[i] - wall)
    if stages.y[i] == wall or work.barriers.crossed[i] or not smallest(gaps) < 0:
        return True
    j = 0
    while side * (stages.Y[i, j] - wall) >= 0:
        j += 1
    remembers = model.power[i] < 1 or model.c0[i] > 0
    returning = remembers and side * (model.initial[i] - value) < 0
    stops = not returning and (certain or _stops(work, i, wall, side, max(j - 1, 0)))
    onward = -side * stages.F[i, j] * model.c1[i] * math.pow(model.span, model.power[i])
    steady = side * (stages.F[i, j - 1] if j else stages.f[i]) < 0
    if stops and steady and onward > work.tolerance.atol[i] + stages.noise[i]:
        work.tolerance.atol[i] = max(min(work.tolerance.atol[i], -1e-3 * smallest(gaps)), 1e-290)
        return False
    work.barriers.crossed[i] = remembers
    if not stops or remembers or not work.barriers.mends:
        return True
    if -smallest(gaps) > allowance(work, i):
        return False
    end = side * (stages.Y[i, LAST] - wall)
    stages.Y[i] = wall + side * clamped(gaps, 0.0, math.inf)
    if end < 0:  # Reflect it: on the barrier it would stay for ever, which only a root may do.
        work.clock.nudged = 2
        stages.Y[i, LAST] = wall - (0.0 if work.barriers.bounded[i] else side * end)
    return True


@part("barriers")
def keep_sides(work: Work) -> int:
    """Return whether the step may stand. A state of order above 1 coasts across any barrier."""
    model, barriers = work.model, work.barriers
    for v in range(model.own, model.n):
        barriers.crossed[model.split[v - model.own]] = 1
    for i in range(model.own):
        if not _keeps_side(work, i, 0.0, False):
            return 0
    for b in range(barriers.count):
        if not _keeps_side(work, barriers.state[b], barriers.table[b, 0], b < barriers.factors):
            return 0
    return 1


# Solving the stage equations where a state sits at the edge of f's domain, as under a root.
#
# That edge is the state's origin. The least dip past it leaves f undefined, and the Jacobian may be
# infinite. So f is evaluated at the nearest allowed point, in up to three ways: fixed-point
# iteration with each dip held at the edge; the same by Newton's method, renewed at every iteration;
# and by it at a point that only shrinks towards the edge, with the tangent there standing in for f.

_MAX_ITERATIONS = 20
_SHARE = 0.02  # Of the tolerance.


@compiled
def _inner_side(work: Work, i: int) -> float:
    """Return the side of its origin that a state is on or, if it is very near, came from."""
    stages = work.stages
    if abs(stages.y[i]) > 2 * work.tolerance.atol[i] + 4 * work.barriers.grain[i]:
        return math.copysign(1.0, stages.y[i])
    return -1.0 if work.model.initial[i] < stages.origin[i] else 1.0


@compiled
def _evaluate_sum(work: Work, j: int) -> float:
    """Evaluate f at `trial`, and return its sum over the states at node j."""
    evaluate(work, work.stages.trial)
    result = 0.0
    for i in range(work.model.n):
        result += work.stages.G[i, j]
    return result


@compiled
def _find_bounded(work: Work) -> bool:
    """Mark each state on just one side of whose origin f has a value. Return whether any is."""
    stages, bounded, found = work.stages, work.barriers.bounded, False
    for i in range(work.model.n):
        gap = max(abs(stages.y[i]), work.tolerance.atol[i] + 4 * work.barriers.grain[i])
        stages.trial[i] = _inner_side(work, i) * gap
    inside = not math.isnan(_evaluate_sum(work, 0))
    for i in range(work.model.n):
        stages.trial[i] *= -1.0
        outside = not math.isnan(_evaluate_sum(work, 0))
        if inside or not outside:  # Otherwise the other side is the right one, and it stays there.
            stages.trial[i] *= -1.0
        bounded[i] = 0.0 if inside == outside else math.copysign(1.0, stages.trial[i, 0])
        inside, found = inside or outside, found or inside != outside
    return found


@compiled
def _hold_delayed(work: Work) -> None:
    past = work.past
    look_inside(work)
    for k in range(past.lags):
        i = past.state[k]
        origin, side = work.stages.origin[i], _inner_side(work, i)
        for j in range(STAGES):
            if -2 * work.tolerance.atol[i] <= side * (past.lag[k, j] - origin) < 0:
                past.lag[k, j] = origin


@compiled
def _is_solved(work: Work) -> bool:
    """Whether F is f(Y) itself, not its tangent, and no dip exceeds the tolerance."""
    stages, tolerance, solved = work.stages, work.tolerance, True
    for i in range(work.model.n):
        scale = tolerance.atol[i] + tolerance.rtol * abs(stages.Y[i]) + 256 * stages.noise[i]
        miss = (stages.present[i] + stages.recent[i]) * abs(stages.G[i] - stages.F[i])
        solved &= largest(miss / scale) <= _SHARE
        dip = -smallest(work.barriers.bounded[i] * stages.Y[i])
        solved &= dip <= tolerance.atol[i] + work.barriers.grain[i]
    return solved


@compiled
def _newton_step(work: Work) -> bool:
    """Take a step, with G extrapolated from the allowed point to Y. Return whether it could."""
    stages, newton = work.stages, work.newton
    newton.node = -1
    if not run(work, PREPARE_WHOLE, work):
        return False
    evaluate(work, stages.trial)
    for e in range(newton.entries):
        state = newton.state[e]
        for j in range(STAGES if newton.column[e] == state else 0):
            gap = stages.Y[state, j] - stages.trial[state, j]
            stages.G[newton.row[e], j] += newton.slopes[j * newton.entries + e] * gap
    run(work, CORRECT_ITERATED, work)
    newton.factored_h = -1.0
    return True


@part("roots and powers")
def solve_at_edge(work: Work) -> int:
    """Solve for F and Y, and return whether that worked."""
    stages, bounded, n = work.stages, work.barriers.bounded, work.model.n
    restart(work)
    _hold_delayed(work)
    if not _find_bounded(work) and not work.past.lags:
        evaluate(work, stages.Y)  # What is undefined there explains a failure.
        return 0
    for way in range(3):
        shrink = 0.01 if way == 2 else 0.0
        restart(work)
        for i in range(n):
            stages.trial[i] = bounded[i] * max(bounded[i] * stages.y[i], work.tolerance.atol[i])
        for _ in range(_MAX_ITERATIONS):
            for i in range(n):
                for j in range(STAGES):
                    dips = bounded[i] != 0 and bounded[i] * stages.Y[i, j] <= 0
                    stages.trial[i, j] = shrink * stages.trial[i, j] if dips else stages.Y[i, j]
            _hold_delayed(work)
            evaluate(work, stages.trial)
            work.clock.evaluations += STAGES
            check = spread(0.0)
            for i in range(n):
                check += stages.G[i]
            if not abs(total(check)) < math.inf:
                break
            solved = _is_solved(work)
            if way == 0 or solved:
                for i in range(n):
                    stages.F[i] = stages.G[i]
            elif not _newton_step(work):
                return 0
            for i in range(n):
                stages.Y[i] = stage_values(work, i)
            if solved:
                work.newton.failures = 0
                return 1
    return 0
