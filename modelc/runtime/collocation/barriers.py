"""Keeping a state on its side of a value that its equation does not let it pass.

The compiler lists the values that may be such barriers, and 0 always may. Each state is measured
from the nearest, so that its distance from it keeps its relative accuracy. When a step carries a
state across one, f at that value decides whether it should have.
"""

import math

from modelc.runtime.collocation.equations import allowance, evaluate
from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.radau import LAST, STAGES
from modelc.runtime.collocation.records import Work
from modelc.runtime.compiling import call, compiled, inlined, part
from modelc.runtime.lanes import clamped, smallest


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
    call(
        barriers.kernel,
        stages.times,
        stages.absolute,
        work.past.lag,
        model.parameters,
        barriers.table,
    )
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
    if end < 0:  # On the barrier it would stay for ever, as only a root lets it.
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
