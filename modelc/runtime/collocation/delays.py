"""Stored steps, the delayed values that are read from them, and the breakpoints of a solve."""

import math

import numpy as np

from modelc.runtime.collocation.dense_output import ANCHOR, END, LENGTH, OFFSET, basis_at, dense
from modelc.runtime.collocation.memory import EPSILON, SHORTEST_STEP
from modelc.runtime.collocation.radau import NODES, STAGES
from modelc.runtime.collocation.records import Breakpoints, Work
from modelc.runtime.collocation.stages import allowance
from modelc.runtime.events import CLOSE
from modelc.runtime.jit import call, inlined, part
from modelc.runtime.jit.simd import largest, smallest, total
from modelc.runtime.jit.structs import floats_from, rows_from
from modelc.runtime.problem import IVP

_MOST_CARRIED = 3000  # From one breakpoint. Any further ones are left to the error control.


def plan_breakpoints(plan: Breakpoints, problem: IVP, lowest_power: float) -> None:
    """List the end, the known times and the start, with room for those that delays will add.

    Each pass through a delay makes a singularity smoother by the order, so after 8 / order passes
    the polynomial of a step no longer sees it.
    """
    times = [problem.end]
    if problem.switches.size or problem.timetable.times.size:
        for time in reversed(np.union1d(problem.switches, problem.timetable.times).tolist()):
            close = CLOSE * max(abs(time), abs(problem.start))
            if times[-1] - time > close and time - problem.start > close:
                times.append(time)
    times.append(problem.start)
    room = plan.max_level = plan.delay_count = 0
    if problem.delays.size and (delays := sorted(set(problem.delays.tolist()) - {0})):
        level = min(math.ceil(STAGES / lowest_power), _MOST_CARRIED)
        while level > 1 and math.comb(level + len(delays), level) > _MOST_CARRIED:
            level -= 1
        plan.delays, plan.delay_count, plan.max_level = np.array(delays), len(delays), level
        room = 4 * _MOST_CARRIED
    if plan.capacity != (size := len(times) + room):
        plan.known, plan.times = np.empty((2, size))
        plan.levels, plan.capacity = np.empty(size, np.int64), size
    plan.known[: len(times)], plan.known_count = times, len(times)


@inlined
def resolution(work: Work, time: float) -> float:
    """Return the distance within which two times near `time` count as the same breakpoint."""
    return CLOSE * max(abs(time), abs(work.model.start))


@inlined
def margin(work: Work, time: float) -> float:
    """Return the distance that nodes keep from a breakpoint at `time`."""
    return max(2 * resolution(work, time), SHORTEST_STEP / 64)


@inlined
def counts_as_limit(work: Work, time: float) -> bool:
    """Whether `time` is too near the next breakpoint for a step to lie between them."""
    return time >= work.clock.limit - 4 * margin(work, work.clock.limit)


@part("delays")
def carry_forward(work: Work) -> int:
    """Add the present breakpoint plus each delay."""
    plan, level = work.plan, work.clock.level + 1
    for d in range(plan.delay_count):
        time = work.clock.anchor + plan.delays[d]
        close = resolution(work, time)
        if time >= plan.times[0] or plan.delays[d] <= 2 * close:
            continue
        place = plan.pending
        while plan.times[place - 1] < time - close:
            place -= 1
        if plan.times[place - 1] <= time + close:
            plan.levels[place - 1] = min(plan.levels[place - 1], level)
        elif plan.pending < plan.capacity:
            for k in range(plan.pending, place, -1):
                plan.times[k], plan.levels[k] = plan.times[k - 1], plan.levels[k - 1]
            plan.times[place], plan.levels[place] = time, level
            plan.pending += 1
    return 0


@inlined
def keep_step(work: Work, landing: float) -> None:
    """Store and sample an accepted step. `landing` is the breakpoint that it ends on, or NaN."""
    past, stages, clock, samples = work.past, work.stages, work.clock, work.samples
    end, h, n, own = landing, clock.step, work.model.n, work.model.own
    if math.isnan(landing):
        # Rounded down, so that a search among the ends finds the step that truly holds a time.
        end = clock.anchor + (clock.offset + h)
        if end - clock.anchor > clock.offset + h:
            end = math.nextafter(end, -math.inf)
    while samples.filled < samples.count and samples.times[samples.filled] <= end:
        basis = basis_at(((samples.times[samples.filled] - clock.anchor) - clock.offset) / h)
        for i in range(own):
            start, nodes = stages.origin[i] + stages.y[i], stages.origin[i] + stages.Y[i]
            samples.values[samples.filled * own + i] = dense(work.walls, i, start, nodes, basis)
        samples.filled += 1
    if past.keeps:
        times = floats_from(past.times, 4 * past.stored)
        times[ANCHOR], times[OFFSET], times[LENGTH], times[END] = clock.anchor, clock.offset, h, end
        for i in range(n):
            first = (past.stored * n + i) * (STAGES + 1)
            past.values[first] = stages.origin[i] + stages.y[i]
            rows_from(past.values, first + 1)[0] = stages.origin[i] + stages.Y[i]
        past.stored += 1


@inlined
def _into(work: Work, row: int, ahead: float, delay: float, snap: float) -> float:
    """Return how far into a stored step lies the time `ahead` of the present, less the delay."""
    times = floats_from(work.past.times, 4 * row)
    between = (work.clock.anchor - times[ANCHOR]) - delay
    if abs(between) <= snap:  # The delay carried that breakpoint to this one.
        between = 0.0
    return (between + (work.clock.offset - times[OFFSET])) + ahead


@part("delays")
def look_back(work: Work) -> int:
    """Find each delayed value at each node, or mark it as lying inside the present step.

    Nodes stay clear of the next breakpoint, so a step that ends on one reads the value before the
    jump that caused it.
    """
    model, past, clock, value = work.model, work.past, work.clock, work.stages.value
    h, snap = clock.step, 2 * resolution(work, clock.anchor)
    room = max((clock.limit - 2 * margin(work, clock.limit) - clock.anchor) - clock.offset, 0.0)
    for k in range(past.lags):
        state, delay, row = past.state[k], past.delay[k], past.cursor[k]
        if delay <= snap:
            delay = 0.0
        past.inside[k], past.blur[k] = STAGES, 0.0
        for j in range(STAGES):
            ahead = min(NODES[j] * h, room)
            if ahead >= delay:
                past.inside[k] = min(past.inside[k], j)
                past.basis[STAGES * k + j] = basis_at((ahead - delay) / h if delay else NODES[j])
                continue
            while row + 1 < past.stored and _into(work, row + 1, ahead, delay, snap) >= 0:
                row += 1
            while row > 0 and _into(work, row, ahead, delay, snap) < 0:
                row -= 1
            into = _into(work, row, ahead, delay, snap) if past.stored else -1.0
            if into >= 0:
                first = (row * model.n + state) * (STAGES + 1)
                rises = rows_from(past.values, first + 1)[0] - past.values[first]
                basis = basis_at(into / past.times[4 * row + LENGTH])
                past.lag[k, j] = past.values[first] + total(basis * rises)
                if j == 0:
                    share = 4 * EPSILON * abs(clock.anchor + clock.offset)
                    share = min(share / past.times[4 * row + LENGTH], 1.0)
                    past.blur[k] = share * largest(abs(rises))
                continue
            value[state] = model.initial[state]
            if model.history:
                then = min(work.stages.times[0, j] - delay, model.start - snap)
                call(model.history, then, value, value, model.first_parameters, value)
            past.lag[k, j] = value[state]
        past.cursor[k] = row
    return 0


@part("delays")
def sees_past(work: Work) -> int:
    """Return whether the nodes show each delayed value's peaks.

    The error control knows only the nodes, and a step may be far longer than those that it looks
    back on. The starts of those tell whether something lies between its nodes.
    """
    past, clock, h = work.past, work.clock, work.clock.step
    snap = 2 * resolution(work, clock.anchor)
    for k in range(past.lags):
        state, before, rises = past.state[k], past.before[k], past.lag[k] - past.before[k]
        low, high = min(smallest(rises), 0.0), max(largest(rises), 0.0)
        allowed = allowance(work, state) + work.tolerance.rtol * abs(before)
        slack = 0.01 * (high - low) + 10 * allowed
        last = past.cursor[k] if past.inside[k] == STAGES else past.stored - 1
        for row in range(min(last, past.stored - 1), -1, -1):
            u = -_into(work, row, 0.0, past.delay[k], snap) / h
            if u <= 0:
                break
            rise = past.values[(row * work.model.n + state) * (STAGES + 1)] - before
            beyond = u < 1 - 1e-6 and not low - slack <= rise <= high + slack
            if beyond and abs(rise - total(basis_at(u) * rises)) > slack:
                return 0
    return 1
