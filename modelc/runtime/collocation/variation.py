"""Watching for growth that comes from the Jacobian's own changes, which `growth` takes as frozen.

The error control follows the solution, not the Jacobian J. So one step may hold a whole unstable
spell, or many cycles of a parametric resonance, while a deviation is below the tolerance. Here J is
taken at every node of a step.

Where it varies among the *hidden* states, those that are calm or tiny, and no bound rules growth
out, steps are held short enough to follow it. These states are then *exposed*. Now and then they
are moved by a hundredth of the tolerance, so that any growth shows, which `growth` then notes.
"""

import math

from modelc.runtime.collocation.equations import allowance, node_slopes
from modelc.runtime.collocation.growth import (
    FOLLOWED,
    HIDDEN,
    MOVED,
    displace,
    grows,
    is_calm,
    is_tiny,
)
from modelc.runtime.collocation.radau import LAST, NODES, STAGES, TO_LEGENDRE
from modelc.runtime.collocation.records import Work
from modelc.runtime.compiling import call, compiled, inlined, part
from modelc.runtime.lanes import Lanes, largest, load, spread, total
from modelc.runtime.structs import floats_from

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
    if not work.newton.complete:  # `krylov` would go on using the slopes that are overwritten.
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
