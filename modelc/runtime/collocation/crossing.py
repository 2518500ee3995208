"""What happens at the start and at each breakpoint, in three phases.

FRESH puts everything at its starting value. ARRIVED looks at f behind the breakpoint, and moves the
anchor there. SETTLING looks at f ahead, and makes the jump. Events are fired by Python, before
SETTLING, which is repeated for as long as it sets off more.
"""

import math

from modelc.runtime.collocation.breakpoints import counts_as_limit, margin, resolution
from modelc.runtime.collocation.equations import evaluate, look_inside
from modelc.runtime.collocation.growth import begin_watch, look_again
from modelc.runtime.collocation.jump import cross_jump
from modelc.runtime.collocation.parts import (
    CARRY_FORWARD,
    CHOOSE_ORIGINS,
    LOOK_BACK,
    READ_SIDES,
    run,
)
from modelc.runtime.collocation.radau import LAST, NODES, STAGES
from modelc.runtime.collocation.records import (
    ARRIVED,
    EVENT,
    FINISHED,
    FRESH,
    NO_JUMP,
    POLE,
    RUNNING,
    SETTLING,
    STEPPING,
    Work,
)
from modelc.runtime.compiling import compiled, inlined
from modelc.runtime.lanes import clamped, load

# In tolerances. It lies above the iteration's own error, which would be carried on for ever.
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
