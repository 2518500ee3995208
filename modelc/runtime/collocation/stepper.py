"""The loop over steps: their size, the restart at each breakpoint, and batches of runs."""

import math

import numpy as np

from modelc.runtime.collocation.barriers import may_leap
from modelc.runtime.collocation.delays import counts_as_limit, keep_step, margin, resolution
from modelc.runtime.collocation.growth import (
    begin_watch,
    follows_hidden,
    look_again,
    look_is_due,
    review_is_due,
)
from modelc.runtime.collocation.memory import OFF_GRID, SHORTEST_STEP, recall, remember
from modelc.runtime.collocation.radau import AT_START, LAST, NODES, STAGES, TO_LEGENDRE
from modelc.runtime.collocation.records import (
    ADVANCE,
    ARRIVED,
    CARRY_FORWARD,
    CHOOSE_ORIGINS,
    EVENT,
    FIND_CROSSING,
    FINISHED,
    FRESH,
    KEEP_SIDES,
    LOOK_BACK,
    NO_JUMP,
    POLE,
    READ_SIDES,
    REVIEW_GROWTH,
    RUNNING,
    SEES_PAST,
    SETTLING,
    STALLED,
    STEPPING,
    WATCH_VARIATION,
    Clock,
    Work,
    run,
)
from modelc.runtime.collocation.stages import (
    UNRESOLVED,
    cross_jump,
    evaluate,
    extrapolate,
    look_inside,
    restart,
    shortest_step,
    solve_stages,
    stage_values,
)
from modelc.runtime.collocation.thresholds import LAND, PASS, SHORTEN
from modelc.runtime.jit import call, compiled, inlined, part
from modelc.runtime.jit.simd import clamped, largest, load, smallest, total
from modelc.runtime.jit.structs import Floats, Integers, Struct, floats_from

_TARGET = 0.3  # The error that the next step aims at, in tolerances.
_LAST_COEFFICIENTS = TO_LEGENDRE.T[-4:].copy()
_FIRST_NODE = float(NODES[0])


@inlined
def estimate_error(work: Work) -> float:
    """Return the step's error in tolerances.

    The nodes do not include the start of the step, so extrapolating back to it tests the
    polynomial. Half the miss in Y is the last Legendre coefficient of the dense output. Across a
    kink that can be near 0 by accident, so the decay of those before it gives a second guess. The
    miss in F shows a change in f before the first node, which would leave Y perfectly smooth.
    """
    model, stages, tolerance, clock = work.model, work.stages, work.tolerance, work.clock
    back, worst = load(AT_START, (0,)), 0.0
    for i in range(model.n):
        rises, sizes = stages.Y[i] - stages.y[i], abs(stages.Y[i])
        earlier = later = 0.0
        for k in range(2):
            earlier = max(earlier, abs(total(rises * load(_LAST_COEFFICIENTS, (k, 0)))))
            later = max(later, abs(total(rises * load(_LAST_COEFFICIENTS, (k + 2, 0)))))
        expected = 0.7 * later * (later / earlier if later < earlier else 1.0)
        error = abs(total(back * rises)) / 2
        if not error < math.inf:
            return math.inf
        miss = 0.0 if clock.nudged else abs(total(back * (stages.F[i] - stages.f[i])))
        error = max(max(error, expected), miss * stages.recent[i] * _FIRST_NODE)
        size = max(smallest(sizes), 0.02 * largest(sizes))
        scale = tolerance.atol[i] + tolerance.rtol * size + 64 * stages.noise[i]
        if i >= model.own:  # A slope matters only through its integral.
            own = model.split[i - model.own]
            effect = tolerance.atol[own] + tolerance.rtol * abs(stages.y[own])
            scale = max(scale, 0.1 * effect / (clock.offset + clock.step))
        worst = max(worst, error / scale)
    return worst


@compiled
def leaves_no_trace(work: Work) -> bool:
    """Whether a shortest step may be taken although its own error is too large.

    It may if the error in the integral of f will not be felt later. That lets a solution through
    a jump in f, and stops it at a pole.
    """
    model, stages, clock = work.model, work.stages, work.clock
    if clock.offset < UNRESOLVED:
        return True
    for i in range(model.n):
        swing = clock.step * largest(abs(stages.F[i] - stages.f[i]))
        felt = model.c1[i] * swing * math.pow(clock.offset, model.power[i] - 1)
        if felt > work.tolerance.atol[i] + 1e-9 * abs(work.memory.base[i] + stages.origin[i]):
            return False
    return True


@inlined
def _eighth_root(x: float) -> float:
    return math.sqrt(math.sqrt(math.sqrt(x)))


@inlined
def after_acceptance(clock: Clock, singular: bool) -> float:
    """Return the next step. Near a singular breakpoint the error goes with h / offset, not h."""
    h, error = clock.step, max(clock.error, 1e-10)
    factor = _eighth_root(_TARGET / error)
    if clock.offset > 0 and (not singular or 8 * h <= clock.offset):
        # Gustafsson's rule: if errors are on the rise, expect that to go on.
        trend = _eighth_root(max(clock.accepted_error, 0.01) / error)
        factor *= math.sqrt(min(1.0, max(trend * h / clock.last_h, 0.5)))
    clock.accepted_error = clock.error
    if clock.last_error > 0:  # The attempt before this one was rejected.
        return h * min(factor, 1.0)
    if singular and clock.offset == 0:
        return h * min(4 * factor, 8.0)
    if singular and 8 * h > clock.offset:
        factor *= math.pow(1 + h / clock.offset, 0.8)
    return h * min(factor, 16.0)


@compiled
def after_rejection(clock: Clock, lowest_power: float) -> float:
    """Return the step to try again with."""
    h, error = clock.step, clock.error
    if clock.offset > 0:
        return h * max(_eighth_root(_TARGET / error), 0.25)
    # At a breakpoint the error may go with any power of h down to the order itself.
    if error > 1e300:
        again = clock.last_error > 1e300 and lowest_power > 0.5
        return h * math.pow(1 / 32 if again else 0.25, 1 / max(lowest_power, 0.02))
    order = max(lowest_power, 2.0)
    if 0 < clock.last_error < 1e300:
        observed = math.log(clock.last_error / error) / math.log(clock.rejected_h / h)
        order = min(max(observed, lowest_power), float(STAGES))
    return h * min(math.pow(_TARGET / error, 1 / order), 0.8)


# What happens at the start and at each breakpoint, in three phases.
#
# FRESH puts everything at its starting value. ARRIVED looks at f behind the breakpoint, and moves
# the anchor there. SETTLING looks at f ahead, and makes the jump. Events are fired by Python,
# before SETTLING, which is repeated for as long as it sets off more.

# The least jump, in tolerances, that delays carry on. The iteration's own error is below it.
_NOTICEABLE = 0.1
_KINK_PASSES = 3  # Through a delay, after which a threshold's kink is left to the error control.


@inlined
def place_nodes(work: Work) -> None:
    """Set the times and delayed values of the nodes.

    They stay a few rounding errors clear of the breakpoints on either side, so that a condition
    such as t < 2 has one truth value for the whole step.
    """
    clock = work.clock
    times = clock.anchor + (clock.offset + load(NODES, (0,)) * clock.step)
    earliest = clock.anchor + margin(work, clock.anchor)
    work.stages.times[0] = clamped(times, earliest, clock.limit - 2 * margin(work, clock.limit))
    if work.past.lags:
        run(work, LOOK_BACK, work)


@compiled
def _stand_still(work: Work) -> None:
    """Put all the nodes just after the present breakpoint."""
    work.clock.step = 0.0
    place_nodes(work)
    for i in range(work.model.n):
        work.stages.Y[i] = work.stages.y[i]
    look_inside(work)


@compiled
def _has_pole(work: Work, time: float, distance: float) -> bool:
    """Whether f grows so fast towards `time` that the part within `distance` of it matters.

    Steps never see that part, so they would integrate even 1/t to something finite. The distance is
    negative for the side before. G is left holding f at that distance, in its first column.
    """
    model, stages, past, tolerance = work.model, work.stages, work.past, work.tolerance
    for j in range(STAGES):
        stages.times[0, j] = time + distance * (1 + j / STAGES)
    for k in range(past.lags):
        past.lag[k] = past.lag[k, LAST]
    for i in range(model.n):
        stages.Y[i] = stages.y[i]
    evaluate(work, stages.Y)
    for i in range(model.n):
        swing = abs(distance * (stages.G[i, 0] - stages.G[i, LAST]))
        if swing:
            felt = model.c1[i] * swing * math.pow(model.span, model.power[i] - 1)
            if felt > 1e3 * tolerance.atol[i] + min(tolerance.rtol, 1e-6) * abs(stages.y[i]):
                return True
    return False


@compiled
def _begin(work: Work) -> None:
    """Forget any earlier solve."""
    model, clock, stages, plan, past = work.model, work.clock, work.stages, work.plan, work.past
    clock.steps = clock.rejected = clock.evaluations = clock.factorisations = clock.nudged = 0
    clock.offset = clock.accepted_error = clock.last_error = work.newton.stiffness = 0.0
    clock.anchor, clock.h, clock.last_h = model.start, model.span / 1024, model.span
    past.stored = work.memory.live = work.newton.failures = work.samples.filled = 0
    work.newton.complete = work.newton.decoupled = work.newton.used = False
    work.newton.spent = 0
    work.newton.factored_h, work.levels.aim, plan.pending = -1.0, math.inf, plan.known_count
    for k in range(plan.pending):
        plan.times[k], plan.levels[k] = plan.known[k], 0
    for k in range(past.lags):
        past.cursor[k] = 0
    for k in range(work.levels.count):
        work.levels.value[k], work.levels.band[k] = math.inf, 0.0
    for i in range(model.n):
        stages.y[i] = work.memory.base[i] = model.initial[i]
        stages.origin[i] = stages.f[i] = stages.noise[i] = work.barriers.grain[i] = 0.0
        stages.last_F[i] = work.barriers.bounded[i] = 0.0
        work.barriers.crossed[i], work.tolerance.atol[i] = 0, work.tolerance.given_atol[i]
    samples = work.samples
    while samples.filled < samples.count and samples.times[samples.filled] <= model.start:
        for i in range(model.own):
            samples.values[samples.filled * model.own + i] = model.initial[i]
        samples.filled += 1
    clock.limit = plan.times[plan.pending - 2]
    _stand_still(work)
    for k in range(past.lags):
        past.before[k] = past.lag[k, 0]
    stages.times[0] = clock.limit = model.start
    if work.barriers.count:
        run(work, CHOOSE_ORIGINS, work)
    begin_watch(work)
    if work.levels.count:
        run(work, READ_SIDES, work)
    clock.phase = ARRIVED


@compiled
def _arrive(work: Work) -> int:
    """Make the breakpoint just reached the anchor. One that is not in the plan is a threshold."""
    clock, plan = work.clock, work.plan
    time, level = clock.anchor + clock.offset, max(plan.max_level - _KINK_PASSES, 0)
    if counts_as_limit(work, time):
        time, level = clock.limit, plan.levels[plan.pending - 1]
        if clock.steps and _has_pole(work, time, -2 * margin(work, time)):
            return POLE
        if plan.pending == 1:
            return FINISHED
        plan.pending -= 1
    clock.anchor, clock.offset, clock.limit = time, 0.0, plan.times[plan.pending - 1]
    clock.level, clock.phase, work.levels.aim = level, SETTLING, math.inf
    if work.levels.events:
        _stand_still(work)
        run(work, READ_SIDES, work)
    due = clock.next_event <= time + 2 * resolution(work, time)
    return EVENT if due or work.levels.flipped else RUNNING


@compiled
def _settle(work: Work) -> int:
    """Start afresh from the anchor."""
    model, clock, stages, plan, jump = work.model, work.clock, work.stages, work.plan, 0.0
    _stand_still(work)
    if work.barriers.count:
        run(work, CHOOSE_ORIGINS, work)
    if _has_pole(work, clock.anchor, margin(work, clock.anchor)):
        return POLE
    if model.jumps:
        _stand_still(work)
        jump = cross_jump(work)
        if jump < 0:
            return NO_JUMP
    else:
        for i in range(model.n):
            if abs(stages.G[i, 0]) < math.inf:
                stages.f[i] = stages.G[i, 0]
    if clock.level <= 2:  # What a switch sets off may be over before a long step's first node.
        clock.h = min(min(clock.h, (clock.limit - clock.anchor) / 64), model.span / 1024)
    if plan.delay_count and (clock.level < plan.max_level or jump > _NOTICEABLE):
        run(work, CARRY_FORWARD, work)  # A delay does not smooth a jump.
        clock.limit = plan.times[plan.pending - 1]
    for k in range(work.past.lags):
        work.past.before[k] = work.past.lag[k, 0]
    if work.levels.count:
        _stand_still(work)
        run(work, READ_SIDES, work)
        if work.levels.flipped:
            return EVENT
    look_again(work)
    clock.phase = STEPPING
    return RUNNING


@inlined
def cross_breakpoint(work: Work) -> int:
    """Go through the phases that are left, and return the status of the solve."""
    if work.clock.phase == FRESH:
        _begin(work)
        if work.levels.events:  # Python learns which conditions hold from the start.
            return EVENT
    status = _arrive(work) if work.clock.phase == ARRIVED else RUNNING
    return _settle(work) if status == RUNNING else status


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
    """Solve a step and judge it. Set the clock's `error` and `good`, and look for thresholds."""
    clock, hidden = work.clock, follows_hidden(work)
    work.tolerance.share = 1e-13 / work.tolerance.rtol if hidden else 1.0
    work.tolerance.share = min(work.tolerance.share, _ITERATION_SHARE)
    solved = solve_stages(work)
    # Across a jump in f the stage equations may have no root. One pass will do there.
    rough = not solved and shortest and clock.step < 1e-9 * clock.offset and not work.model.jumps
    if rough:
        _iterate_once(work)
    clock.error = estimate_error(work) + (2 if rough else 0) if solved or rough else math.inf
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


class Batch(Struct):
    """The runs, a row for each."""

    work: Work
    count: int
    done: int
    width: int  # Of `parameters`.
    parameters: Floats
    initial: Floats
    output: int  # The kernel of the outputs,
    outputs: int  # how many there are,
    scratch: Floats  # and room for them.
    values: Floats  # (count, states and outputs, times)
    plain: Integers  # Whether a run has ended with nothing to explain or to repeat.
    allowance: int  # The attempts that one run may use, and those after which a burst ends.


@inlined
def _report(batch: Batch) -> None:
    """Copy the samples of the run just done, and add its outputs."""
    model, samples = batch.work.model, batch.work.samples
    values = floats_from(batch.values, batch.done * (model.own + batch.outputs) * samples.count)
    for m in range(samples.count):
        y = floats_from(samples.values, m * model.own)
        for i in range(model.own):
            values[i * samples.count + m] = y[i]
        if batch.outputs:
            call(batch.output, samples.times[m], y, y, model.parameters, batch.scratch)
        for i in range(batch.outputs):
            values[(model.own + i) * samples.count + m] = batch.scratch[i]


@part("sweeps")
def run_batch(batch: Batch) -> int:
    """Do the next runs, until they have used up the allowance. Return 0 if one alone has."""
    work, left = batch.work, batch.allowance
    model, clock = work.model, work.clock
    while batch.done < batch.count and left > 0 and not work.broken:
        k = batch.done
        for m in range(batch.width):
            model.parameters[m] = model.first_parameters[m] = batch.parameters[k * batch.width + m]
        for i in range(model.own):
            model.initial[i] = batch.initial[k * model.own + i]
        clock.phase, clock.attempts, clock.until = FRESH, 0, math.inf
        status = run(work, ADVANCE, work)
        clock.attempts = batch.allowance
        # A jump that needed Newton's method is left to the checks of a single solve.
        if status == RUNNING and not clock.factorisations and not work.broken:
            status = run(work, ADVANCE, work)
            if status == RUNNING:
                return 0
        plain = (
            status == FINISHED and min(work.growth.unsure_from, work.growth.uncounted) == math.inf
        )
        for i in range(model.n):
            plain = plain and work.growth.lost[i] == math.inf
        _report(batch)
        batch.plain[k], batch.done = plain, k + 1
        left -= 1 + batch.allowance - clock.attempts
    return 1
