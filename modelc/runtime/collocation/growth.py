"""Watching for a mode that grows while it is too small for the error control to see.

A long implicit step damps such a mode, and the solution would stay on an equilibrium or a slow
branch that has turned unstable. So steps are held short enough to follow it. Its size is still
mostly error, which decides when it comes to light: the watch notes that, and the solve is repeated
more finely. A state whose f has always been 0 carries no error, and is left out.

A state is *tiny* if it is so near its origin that it has lost its relative accuracy, and *calm* if
it moves by little more than the tolerance. Modes are counted (`unstable_modes`) after Newton's
method, and among such states. That freezes the Jacobian: `watch_variation` covers its changes.
"""

import math

from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.radau import LAST, NODES, STAGES, TO_LEGENDRE
from modelc.runtime.collocation.records import (
    COUNT_ROOTS,
    DIFFERENTIATE,
    FIND_ROOT,
    RULE_OUT,
    Work,
    run,
)
from modelc.runtime.collocation.stages import allowance, node_slopes
from modelc.runtime.collocation.unstable_modes import highest_root
from modelc.runtime.jit import call, compiled, inlined, part
from modelc.runtime.jit.simd import Lanes, largest, load, spread, total
from modelc.runtime.jit.structs import floats_from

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
    under_way = clock.step < clock.offset / 2 or time >= growth.next_look
    if growth.age >= _PERIOD and under_way and not due:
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
    """Note the exposed states that have grown, and return whether a tiny one has."""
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


# Watching for growth that comes from the Jacobian's own changes, which the count takes as frozen.
#
# The error control follows the solution, not the Jacobian J. So one step may hold a whole unstable
# spell, or many cycles of a parametric resonance, while a deviation is below the tolerance. Here J
# is taken at every node of a step.
#
# Where it varies among the *hidden* states, those that are calm or tiny, and no bound rules growth
# out, steps are held short enough to follow it. These states are then *exposed*. Now and then they
# are moved by a hundredth of the tolerance, so that any growth shows, which is then noted.

_LOOKS, _KICKS = 1024, 32  # In the span, at most.
_GAP = 1 / 40  # Of the span: the most between two tests of a slow branch.
_KICK = 0.01  # Tolerances.
_FELT = 3.0  # The most that a change in J, times the step, may amount to,
_SLIGHT = 0.1  # unless it is within this share of J.
_TAIL = 0.03  # The share of that change that the last two terms of its series may have.


@inlined
def _on_slow_branch(work: Work) -> bool:
    clock = work.clock
    suspected = clock.anchor + clock.offset < work.variation.spell
    return work.newton.used and (clock.step > _GAP * work.model.span or suspected)


@inlined
def look_is_due(work: Work) -> bool:
    """Mark the hidden states, and say whether a step that is accurate enough needs a look at J."""
    watch, clock, found = work.variation, work.clock, False
    time = clock.anchor + (clock.offset + clock.step)
    if time < watch.next_look:
        return False
    for i in range(work.model.n):
        hidden = is_tiny(work, i) or is_calm(work, i)
        watch.hidden[i], found = hidden, found or hidden
        watch.exposure[i] *= hidden
    if found or watch.longest < math.inf or _on_slow_branch(work):
        return True
    watch.next_look, watch.seen, watch.switched = time + work.model.span / _LOOKS, False, False
    return False


@inlined
def _own_entries(work: Work) -> int:
    """Return how many entries the model writes. Those of split states are always 1."""
    return work.newton.entries - (work.model.n - work.model.own)


@inlined
def _is_hidden(work: Work, e: int) -> bool:
    hidden = work.variation.hidden
    return hidden[work.newton.row[e]] != 0 and hidden[work.newton.state[e]] != 0


@compiled
def _trace_jacobian(work: Work) -> bool:
    """Take J at each node, and return whether it varies. It does not if the outermost two agree.

    Hidden states stand still for that, as their moves may be errors.
    """
    model, stages, watch, slopes = work.model, work.stages, work.variation, node_slopes(work)
    lag, varies = floats_from(stages.point, model.n), _on_slow_branch(work)
    for turn in range(STAGES):
        j = (turn + LAST) % STAGES
        for i in range(model.n):
            stages.point[i] = stages.origin[i] + stages.Y[i, LAST if watch.hidden[i] else j]
        for k in range(work.past.lags):
            lag[k] = work.past.lag[k, LAST if watch.hidden[work.past.state[k]] else j]
        call(model.jacobian, stages.times[0, j], stages.point, lag, model.parameters, slopes)
        for e in range(work.newton.entries):
            slope = slopes[e] if abs(slopes[e]) < math.inf else 0.0
            if turn == 0:
                watch.course[e] = slope
            elif slope != watch.course[e, j]:
                watch.course[e, j], varies = slope, varies or _is_hidden(work, e)
        if turn and not varies:
            return False
    return True


@compiled
def _range(work: Work, values: Lanes) -> tuple[float, float, float]:
    """Return the mean over the step, a bound on the swing about it, and that bound's last terms."""
    scratch, series = work.stages.absolute, spread(0.0)
    scratch[0] = values
    for j in range(STAGES):
        series += (scratch[0, j] - scratch[0, LAST]) * load(TO_LEGENDRE, (j, 0))
    end = scratch[0, LAST]
    scratch[0] = series
    swing = total(abs(series)) - abs(scratch[0, 0])
    return end + scratch[0, 0], swing, abs(scratch[0, LAST]) + abs(scratch[0, LAST - 1])


@compiled
def _grows_with(work: Work, among: int, radius: float) -> bool:
    """Whether the slopes that were put in place of the last node's have a growing mode."""
    for i in range(work.model.n):
        work.stages.trial[i] = work.stages.Y[i]
    return grows(work, among, 2 / work.model.span, radius)


@compiled
def _holds_spell(work: Work) -> bool:
    """Whether the step is too long for a mode that grows at a node, or might between two."""
    newton, course, h, varies = work.newton, work.variation.course, work.clock.step, False
    for e in range(newton.entries):
        i = newton.row[e]
        if work.growth.moved[i] and work.growth.moved[newton.state[e]]:
            mean, swing, _ = _range(work, course[e])
            varies |= swing * work.stages.recent[i] > 1 and swing > 0.01 * abs(mean)
            peaks = (mean + swing) * work.stages.recent[i] > FOLLOWED and largest(course[e]) < 0
            if peaks and newton.column[e] == i:
                return True
    gap, tested = _GAP * work.model.span if h > _GAP * work.model.span else 0.0, 0.0
    for j in range(STAGES if varies else 0):
        if j == LAST or (NODES[min(j + 1, LAST)] - tested) * h > gap:
            slopes, tested = node_slopes(work), NODES[j]
            for e in range(_own_entries(work)):
                slopes[e] = course[e, j]
            if _grows_with(work, MOVED, FOLLOWED / h):
                return True
    return False


@compiled
def _may_spread(work: Work) -> bool:
    """Whether the sum of the hidden states' deviations can grow. Note how each `feeds` others."""
    newton, watch, sums = work.newton, work.variation, work.stages.trial
    for i in range(work.model.n):
        sums[i] = watch.feeds[i] = 0.0
    for e in range(newton.entries):
        if _is_hidden(work, e):
            i, k = newton.row[e], newton.state[e]
            weighed = work.stages.recent[i] * watch.course[e]
            if newton.column[e] != i:
                weighed = abs(weighed)
                watch.feeds[k] = max(watch.feeds[k], largest(weighed))
            sums[k] += weighed
    for i in range(work.model.n):
        if watch.hidden[i]:
            mean, swing, _ = _range(work, sums[i])
            if (mean + swing) * work.model.span > work.clock.step:
                return True
    return False


@compiled
def _measure(work: Work) -> tuple[float, float]:
    """Return by how much the step is too long for J, and the longest that suits a jump in J.

    Also write each hidden state's `gain` in exposure, and the worst case of each slope. A coupling
    is weighed by how its state feeds back, so that the units of the states do not matter.
    """
    model, newton, watch, h = work.model, work.newton, work.variation, work.clock.step
    slopes, excess, suited = node_slopes(work), 0.0, math.inf
    for e in range(_own_entries(work)):
        i, k = newton.row[e], newton.state[e]
        if not _is_hidden(work, e):
            continue
        mean, swing, tail = _range(work, watch.course[e])
        switched = watch.switched and not math.isnan(watch.before[e])
        before, own = watch.before[e] if switched else watch.course[e, 0], newton.column[e] == i
        size, weight = max(abs(mean) + swing, abs(before)), work.stages.recent[i]
        slopes[e] = max(mean + swing, before) if own else size
        if not own and size:
            weight = math.sqrt(weight * watch.feeds[i] / size)
        gain, jump = 0.0, abs(watch.course[e, 0] - before)
        if swing * weight > max(2 * h / model.span, 1e-3):
            gain = swing * weight
            coarse = min(gain / _FELT, swing / size / _SLIGHT)
            excess = max(excess, max(coarse, tail / swing / _TAIL))
        if jump * weight:
            reach = h * math.pow(_FELT / (jump * weight), 1 / model.power[i])
            if reach < model.span:
                gain, suited = gain + min(jump / size, 1.0) / 2, min(suited, reach)
        watch.gain[i], watch.gain[k] = max(watch.gain[i], gain), max(watch.gain[k], gain)
    return excess, suited


@compiled
def _expose(work: Work) -> float:
    """Add the step's gains, and return the least allowance of an exposed state, or infinity."""
    watch, least = work.variation, math.inf
    for i in range(work.model.n):
        watch.exposure[i] += watch.gain[i]
        if watch.exposure[i] > 1:
            least = min(least, allowance(work, i))
    return least


@compiled
def _kick(work: Work, distance: float) -> None:
    """Move the exposed states away from their origins, by more than rounding would undo."""
    stages, grains = work.stages, 16 * math.log(work.tolerance.rtol * 1e15)
    for i in range(work.model.n):
        if work.variation.exposure[i] > 1:
            side = stages.Y[i, LAST] or work.model.initial[i] - stages.origin[i]
            displace(work, i, math.copysign(max(distance, grains * stages.noise[i]), side))


@part("growing modes")
def watch_variation(work: Work) -> int:
    """Look at how J changes over a step, and return whether the step may stand."""
    watch, h, span = work.variation, work.clock.step, work.model.span
    time, excess, suited = work.clock.anchor + (work.clock.offset + h), 0.0, math.inf
    work.newton.node = LAST
    if not work.newton.complete:  # The Krylov iteration would use the overwritten slopes.
        work.newton.factored_h = -1.0
    changes = _trace_jacobian(work) or watch.switched
    if _on_slow_branch(work) and _holds_spell(work):
        watch.longest, watch.spell, work.growth.wait = h / 2, max(watch.spell, time), 0
        return 0
    for i in range(work.model.n):
        watch.gain[i] = 0.0
    if changes and _may_spread(work):
        excess, suited = _measure(work)
    matters = (excess > 0 or suited < math.inf) and _grows_with(work, HIDDEN, 0.0)
    if matters and excess > 1:
        watch.longest, work.growth.wait = h / 2, 0
        return 0
    for i in range(0 if matters else work.model.n):
        watch.gain[i] = 0.0
    least = _expose(work)
    exposed = least < math.inf
    if exposed and time >= watch.kick:
        _kick(work, _KICK * least)
        watch.kick = time + span / _KICKS
    longest = min(watch.longest, h) if matters and excess > 0.5 else 1.1 * watch.longest
    if exposed:
        longest = min(min(longest, span), suited if matters else span)
    watch.longest = longest if exposed or longest < work.tolerance.max_step else math.inf
    for e in range(work.newton.entries):
        watch.before[e] = watch.course[e, LAST] if _is_hidden(work, e) else math.nan
    watch.seen, watch.switched = True, False
    watch.next_look = time if matters or watch.longest < math.inf else time + span / _LOOKS
    return 1
