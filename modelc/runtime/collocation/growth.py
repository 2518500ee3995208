"""Watching for a mode that grows while it is too small for the error control to see.

A long implicit step damps such a mode, and the solution would stay on an equilibrium or a slow
branch that has turned unstable. So steps are held short enough to follow it. Its size is still
mostly error, which decides when it comes to light: the watch notes that, and the solve is repeated
more finely. A state whose f has always been 0 carries no error, and is left out.

Every step does a little bookkeeping. `roots` is asked only after Newton's method, and about states
that are calm or tiny. It freezes the Jacobian, and `variation` looks at what that leaves out.
"""

import math

from modelc.runtime.collocation.equations import allowance
from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.parts import COUNT_ROOTS, DIFFERENTIATE, FIND_ROOT, RULE_OUT, run
from modelc.runtime.collocation.radau import LAST
from modelc.runtime.collocation.records import Work
from modelc.runtime.collocation.roots import highest_root
from modelc.runtime.compiling import compiled, inlined, part
from modelc.runtime.lanes import largest

LEAST_ATOL = 1e-280
_SEED = 1e-4  # Of the largest state, or of 1.
FOLLOWED = 6.0  # The greatest |s| h at which a step still gives a mode its growth.
_CALM = 100.0  # Tolerances.
_PERIOD = 3  # Steps.
_FEW = 12  # States, up to which the count of roots needs no second look.
MOVED, CALM, TINY, HIDDEN = range(4)


@compiled
def begin_watch(work: Work) -> None:
    """Lower atol for seeds, such as the first cases: states that start very near their origin.

    Left unresolved, a seed would take off at the wrong time. The states at 0, which it may feed,
    follow the least seed.
    """
    model, growth, y, tolerance = work.model, work.growth, work.stages.y, work.tolerance
    watch, greatest, finest = work.variation, 0.0, math.inf
    for i in range(model.own):
        greatest = max(greatest, abs(model.initial[i]))
    for i in range(model.own):
        if 1e-14 * greatest < abs(y[i]) < _SEED * max(greatest, 1.0):
            tolerance.atol[i] = min(
                tolerance.atol[i], max(tolerance.rtol * abs(y[i]), 1e-15 * greatest)
            )
            finest = min(finest, max(tolerance.rtol * abs(y[i]), 1e-15 * greatest))
    for i in range(model.n):
        if abs(y[i]) <= 1e-14 * greatest and (model.power[i] == 1 or greatest < _SEED):
            tolerance.atol[i] = min(tolerance.atol[i], finest)
        tolerance.atol[i] = max(tolerance.atol[i], 1e-290)
        above = max(0.1 / tolerance.rtol, 10.0) if tolerance.atol[i] > LEAST_ATOL else 10.0
        growth.tiny[i] = above * tolerance.atol[i] if model.power[i] == 1 else 0.0
        growth.least[i], growth.sank[i], growth.mark[i] = abs(y[i]), model.start, model.initial[i]
        growth.moved[i] = growth.calm[i] = 0
        growth.alarm[i] = growth.lost[i] = growth.depth[i] = math.inf
        growth.swing[i] = watch.exposure[i] = 0.0
    growth.next_look, growth.age, growth.wait = model.start + model.span / 16, 0, 0
    growth.ceiling = growth.hidden_since = growth.unsure_from = growth.uncounted = math.inf
    watch.next_look, watch.longest = model.start + model.span / 64, math.inf
    watch.kick = watch.spell = model.start
    watch.seen = watch.switched = False


@inlined
def look_again(work: Work) -> None:
    """Have a look before the next breakpoint, since the last may have changed the equations."""
    clock, watch = work.clock, work.variation
    if clock.level == 0 and watch.seen:
        watch.next_look, watch.switched = clock.anchor, True
    if clock.level == 0 and clock.steps and clock.limit - clock.anchor > work.model.span / 4096:
        work.growth.next_look = min(work.growth.next_look, (clock.anchor + clock.limit) / 2)


@inlined
def follows_hidden(work: Work) -> bool:
    """Whether a deviation far below the tolerance has to be followed."""
    return min(work.growth.hidden_since, work.variation.longest) < math.inf


@inlined
def is_tiny(work: Work, i: int) -> bool:
    """Whether a state is so near its origin that it has lost its relative accuracy."""
    return work.growth.moved[i] != 0 and work.growth.least[i] < work.growth.tiny[i]


@inlined
def is_calm(work: Work, i: int) -> bool:
    """Whether a state has kept so still in this period that errors may be all that moves it."""
    size = abs(work.stages.y[i])
    limit = min(_CALM * allowance(work, i), 0.01 * size + _CALM * work.tolerance.atol[i])
    return work.growth.moved[i] and work.growth.swing[i] < limit + 1e4 * work.stages.noise[i]


@compiled
def _end_period(work: Work) -> bool:
    """Note which states have been calm over the last few steps, and return whether one is newly."""
    growth, newly = work.growth, False
    for i in range(work.model.n):
        calm = is_calm(work, i)
        alarm = min(growth.alarm[i], max(3 * growth.swing[i], allowance(work, i)))
        newly |= calm and not growth.calm[i]
        growth.calm[i], growth.alarm[i] = calm, alarm if calm else math.inf
        growth.mark[i], growth.swing[i] = work.stages.origin[i] + work.stages.Y[i, LAST], 0.0
    return newly


@inlined
def review_is_due(work: Work) -> bool:
    """Do the bookkeeping for a step that is accurate enough, and say whether it needs a review."""
    growth, stages, clock = work.growth, work.stages, work.clock
    time, due = clock.anchor + (clock.offset + clock.step), False
    for i in range(work.model.n):
        size, end = largest(abs(stages.Y[i])), stages.origin[i] + stages.Y[i, LAST]
        growth.moved[i] |= (stages.F[i, LAST] != 0) | (stages.f[i] != 0)
        growth.swing[i] = max(growth.swing[i], abs(end - growth.mark[i]))
        returns = 0 < 8 * growth.least[i] < min(size, growth.tiny[i])
        if size >= growth.tiny[i] and not returns:
            growth.least[i], growth.sank[i] = size, time
        growth.least[i] = min(growth.least[i], size)
        due |= returns | (growth.swing[i] > growth.alarm[i])
    # Steps that are still growing from a breakpoint are so short that any state would seem calm.
    growth.age += 1
    if (
        growth.age >= _PERIOD
        and (clock.step < clock.offset / 2 or time >= growth.next_look)
        and not due
    ):
        due, growth.age = _end_period(work), 0
    if time >= growth.next_look:
        growth.next_look, growth.wait = time + work.model.span / 16, 0
        for i in range(work.model.n):
            due |= growth.calm[i] != 0 or is_tiny(work, i)
    growth.wait -= 1
    watchful = work.newton.used or growth.ceiling < math.inf or follows_hidden(work)
    return due or (watchful and growth.wait < 0)


@compiled
def grows(work: Work, among: int, rate: float, radius: float) -> bool:
    """Whether states of one kind, by themselves, have a mode with Re s > rate and |s| > radius."""
    growth, count = work.growth, 0
    for i in range(work.model.n):
        member = growth.moved[i] != 0
        if among == CALM:
            member = growth.calm[i] != 0 and is_calm(work, i)
        elif among == TINY:
            member = is_tiny(work, i)
        elif among == HIDDEN:
            member = work.variation.hidden[i] != 0
        growth.tested[i], count = member, count + member
    growth.rate, growth.radius = rate, max(radius, rate)
    growth.top = highest_root(work) if count else 0.0
    if growth.top <= growth.radius or (work.newton.incomplete.ready and run(work, RULE_OUT, work)):
        return False
    if run(work, COUNT_ROOTS, work) > 0:
        return True
    return count > _FEW and work.newton.sparse.ready and run(work, FIND_ROOT, work) > 0


@compiled
def _note_exposed(work: Work, time: float) -> bool:
    """Note the states that `variation` has exposed, if they have grown. Say if a tiny one has."""
    growth, watch, returns = work.growth, work.variation, False
    for i in range(work.model.n):
        if watch.exposure[i] > 1 and is_tiny(work, i):
            returns |= largest(abs(work.stages.Y[i])) > max(8 * growth.least[i], allowance(work, i))
        elif watch.exposure[i] > 1 and growth.swing[i] > growth.alarm[i]:
            growth.unsure_from = min(growth.unsure_from, time)
    return returns


@compiled
def _note_lost(work: Work, time: float) -> None:
    """Mark the tiny states, if they can grow by e in the time for which they have been tiny."""
    growth, sank = work.growth, time
    for i in range(work.model.n):
        if is_tiny(work, i):
            sank = min(sank, growth.sank[i])
    lost = _note_exposed(work, time) or (sank < time and grows(work, TINY, 1 / (time - sank), 0.0))
    for i in range(work.model.n):
        if lost and is_tiny(work, i):
            growth.lost[i], growth.floor[i] = min(growth.lost[i], time), work.stages.origin[i]
            growth.depth[i] = min(growth.depth[i], growth.least[i])
        size = largest(abs(work.stages.Y[i]))
        if size > 8 * growth.least[i] > 0:
            growth.least[i] = size
        if growth.swing[i] > growth.alarm[i]:
            growth.alarm[i] = math.inf


@inlined
def displace(work: Work, i: int, distance: float) -> None:
    """Move a state at the end of the step, for good."""
    work.stages.Y[i, LAST] += distance
    work.memory.base[i] += distance
    work.clock.nudged = 2


@compiled
def _unsettle(work: Work) -> None:
    """Move the calm states that have rounded onto their equilibrium, back towards their start.

    The move depends on the tolerance, so that two solves do not agree on it by accident.
    """
    stages = work.stages
    for i in range(work.model.n):
        grain = EPSILON * abs(stages.y[i]) + work.barriers.grain[i]
        if work.growth.calm[i] and largest(abs(stages.Y[i] - stages.y[i])) < 64 * grain:
            back = work.model.initial[i] - stages.origin[i] - stages.y[i]
            grains = (160 + 29 * (i % 5)) * math.log(work.tolerance.rtol * 1e15) / 4
            displace(work, i, math.copysign(grain * grains, back))


@part("growing modes")
def review_growth(work: Work) -> int:
    """Look for hidden growth at the end of a step, and return whether the step may stand."""
    growth, clock, h = work.growth, work.clock, work.clock.step
    time, slowest = clock.anchor + (clock.offset + h), 2 / work.model.span
    for i in range(work.model.n):
        work.stages.trial[i] = work.stages.Y[i]
    work.newton.node, growth.passes = LAST, 0
    work.newton.inward = True
    run(work, DIFFERENTIATE, work)
    work.newton.inward = False
    held, calm = growth.ceiling < math.inf, grows(work, CALM, slowest, 0.0)
    fast = (work.newton.used or held or calm) and grows(work, MOVED, slowest, FOLLOWED / 2 / h)
    if fast and grows(work, MOVED, slowest, FOLLOWED / h):
        growth.ceiling, growth.wait = h / 2, 0
        return 0
    if fast and clock.error < 0.01:
        growth.ceiling = h
    else:  # A ceiling that is in use is raised with care.
        growth.ceiling = 2 * h if held and h > growth.ceiling / 2 else math.inf
    _note_lost(work, time)
    hidden = calm or (fast and clock.error < 1e-3)
    growth.hidden_since = min(growth.hidden_since, time - h) if hidden else math.inf
    if calm:
        _unsettle(work)
    urgent = hidden and growth.unsure_from == math.inf
    if urgent:
        radius = 0.0 if calm else FOLLOWED / 2 / h
        if grows(work, CALM if calm else MOVED, 2 / (time - growth.hidden_since), radius):
            growth.unsure_from = growth.hidden_since
    growth.wait = 0 if urgent or (held and not fast) else 3 + 2 * growth.passes
    return 1
