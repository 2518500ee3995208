"""The loop over steps."""

import math

import numpy as np

from modelc.runtime.collocation.barriers import may_leap
from modelc.runtime.collocation.breakpoints import counts_as_limit
from modelc.runtime.collocation.control import (
    after_acceptance,
    after_rejection,
    estimate_error,
    leaves_no_trace,
    shortest_step,
)
from modelc.runtime.collocation.crossing import cross_breakpoint, place_nodes
from modelc.runtime.collocation.equations import evaluate, look_inside, restart, stage_values
from modelc.runtime.collocation.growth import follows_hidden, review_is_due
from modelc.runtime.collocation.memory import OFF_GRID, SHORTEST_STEP, recall, remember
from modelc.runtime.collocation.parts import (
    CHOOSE_ORIGINS,
    FIND_CROSSING,
    KEEP_SIDES,
    REVIEW_GROWTH,
    SEES_PAST,
    WATCH_VARIATION,
    run,
)
from modelc.runtime.collocation.past import keep_step
from modelc.runtime.collocation.radau import LAST
from modelc.runtime.collocation.records import ARRIVED, RUNNING, STALLED, STEPPING, Work
from modelc.runtime.collocation.stages import extrapolate, solve_stages
from modelc.runtime.collocation.thresholds import LAND, PASS, SHORTEN
from modelc.runtime.collocation.variation import look_is_due
from modelc.runtime.compiling import compiled, inlined, part

_ITERATION_SHARE = 0.003  # Of the tolerance. Iteration errors add up from step to step.
_QUARTERS = 2 ** (np.arange(4) / 4)
_LABOURED = 12  # Iterations, after which a longer step would probably find no solution.
_UNSEEN = 100.0  # The error of a step that passes over something in the past, which halves it.


@inlined
def _choose_step(work: Work, remaining: float) -> int:
    """Set the length of the next step, and return its index on the grid."""
    clock, held = work.clock, min(work.growth.ceiling, work.variation.longest)
    longest = min(work.tolerance.max_step, held)
    wanted = max(min(clock.h, longest), shortest_step(clock))
    ahead = min(remaining, max(work.levels.aim - clock.offset, shortest_step(clock)))
    if ahead <= max(wanted, 0.0 if clock.last_error else min(1.05 * wanted, longest)):
        clock.step = ahead
        return OFF_GRID
    grid = math.floor(4 * math.log2(wanted) + 1e-9)
    clock.step = math.ldexp(_QUARTERS[grid & 3], grid >> 2)
    return grid


@inlined
def _prepare_stages(work: Work, grid: int) -> None:
    """Set H, the nodes, the weights of F in Y, and the first guess at F."""
    model, stages, clock = work.model, work.stages, work.clock
    recall(work, grid)
    place_nodes(work)
    power, scaled = 1.0, clock.step
    for i in range(model.n):
        if model.power[i] != power:
            power, scaled = model.power[i], math.pow(clock.step, model.power[i])
        stages.present[i], stages.recent[i] = model.c0[i], model.c1[i] * scaled
        stages.guess[i] = stages.f[i]
    if clock.offset > 0:
        extrapolate(work, clock.step / clock.last_h)


@compiled
def _iterate_once(work: Work) -> None:
    restart(work)
    evaluate(work, work.stages.Y)
    for i in range(work.model.n):
        work.stages.guess[i] = work.stages.G[i]
    restart(work)


@inlined
def _try_step(work: Work, shortest: bool) -> int:
    """Solve a step and judge it. Set the clock's `error` and `good`, and heed the thresholds."""
    clock, hidden = work.clock, follows_hidden(work)
    work.tolerance.share = 1e-13 / work.tolerance.rtol if hidden else 1.0
    work.tolerance.share = min(work.tolerance.share, _ITERATION_SHARE)
    solved = solve_stages(work)
    # Across a jump in f the stage equations may have no root. One pass will do there.
    rough = not solved and shortest and clock.step < 1e-9 * clock.offset and not work.model.jumps
    if rough:
        _iterate_once(work)
    clock.error = estimate_error(work) + 2 * rough if solved or rough else math.inf
    if clock.error <= 1 and work.past.lags and not run(work, SEES_PAST, work):
        clock.error = _UNSEEN
    work.barriers.mends = True
    if clock.error <= 1 and may_leap(work) and not run(work, KEEP_SIDES, work):
        clock.error = math.inf
    if clock.error <= 1 and review_is_due(work) and not run(work, REVIEW_GROWTH, work):
        return SHORTEN
    if clock.error <= 1 and look_is_due(work) and not run(work, WATCH_VARIATION, work):
        return SHORTEN
    clock.good = clock.error <= 1 or (shortest and clock.error < math.inf and leaves_no_trace(work))
    return run(work, FIND_CROSSING, work) if work.levels.count else PASS


@compiled
def _close_gap(work: Work) -> None:
    """Make the memory agree with the end of a step that was resized to land on a threshold."""
    stages = work.stages
    look_inside(work)
    for i in range(work.model.n):
        stages.trial[i] = stages.Y[i] - stage_values(work, i)
        work.memory.base[i] += stages.trial[i, LAST]


@inlined
def _accept(work: Work, landing: float, natural: bool) -> None:
    """Make the end of the step the present. A `natural` step is as long as the error allowed."""
    clock, stages, past = work.clock, work.stages, work.past
    remember(work)
    keep_step(work, landing)
    if natural:
        clock.h = after_acceptance(clock, work.model.lowest_power < 1)
        if work.newton.used and work.newton.iterations >= _LABOURED:
            clock.h = min(clock.h, clock.step * 1.2)
    for i in range(work.model.n):
        stages.y[i], stages.f[i] = stages.Y[i, LAST], stages.F[i, LAST]
        stages.last_F[i] = stages.F[i]
    for k in range(past.lags):
        past.before[k] = past.lag[k, LAST]
    clock.offset += clock.step
    clock.last_h, clock.last_error, clock.nudged = clock.step, 0.0, clock.nudged >> 1
    clock.steps += 1
    if not math.isnan(landing):
        clock.phase = ARRIVED
    elif work.barriers.count:
        run(work, CHOOSE_ORIGINS, work)


@part("steps")
def advance(work: Work) -> int:
    """Use up the clock's attempts. Stop early once past its `until`, or when `past` is full."""
    clock, past, verdict = work.clock, work.past, PASS
    while True:
        status = RUNNING if clock.phase == STEPPING else cross_breakpoint(work)
        if status != RUNNING:
            return status
        remaining = max((clock.limit - clock.anchor) - clock.offset, SHORTEST_STEP)
        grid, landing = OFF_GRID, math.nan
        if verdict != LAND:
            done = clock.anchor + clock.offset >= clock.until
            if done or clock.attempts <= 0 or past.stored == past.capacity:
                return RUNNING
            clock.attempts -= 1
            grid = _choose_step(work, remaining)
        _prepare_stages(work, grid)
        shortest = clock.step <= shortest_step(clock) * (1 + 1e-6)
        if verdict == LAND:
            _close_gap(work)
            verdict, clock.good, landing = PASS, True, clock.anchor + (clock.offset + clock.step)
            if counts_as_limit(work, landing):
                landing = clock.limit
        else:
            verdict = _try_step(work, shortest)
        if verdict == PASS and clock.good:
            _accept(work, clock.limit if clock.step >= remaining else landing, grid != OFF_GRID)
        elif verdict != LAND:
            clock.rejected += 1
            if verdict == PASS or clock.error == math.inf:
                clock.h = after_rejection(clock, work.model.lowest_power)
                clock.last_error, clock.rejected_h = clock.error, clock.step
            if shortest:
                return STALLED
