"""Landing on the times at which a condition in the states changes.

The compiler gives a level for each condition, kink and denominator: a function whose sign decides
it. A step in which one changes sign is tried again, aimed just short of that, so that f is smooth
at all its nodes. Its polynomial is then stretched the last little way, to the first point at which
the level has passed. There the solve starts afresh, as at any breakpoint.

A smooth but narrow feature has a level that is near 0 at the feature, in units of its width. Steps
do not land on it, but may not span too many widths around it.
"""

import math

from modelc.runtime.collocation.barriers import may_leap
from modelc.runtime.collocation.control import shortest_step
from modelc.runtime.collocation.equations import look_inside, restart
from modelc.runtime.collocation.levels import (
    evaluate_levels,
    first_crossing,
    is_beyond,
    measure_blur,
    probe,
    resolve_thresholds,
)
from modelc.runtime.collocation.memory import SHORTEST_STEP
from modelc.runtime.collocation.parts import KEEP_SIDES, run
from modelc.runtime.collocation.radau import LAST, NODES, STAGES, TO_LEGENDRE
from modelc.runtime.collocation.records import FRESH, Levels, Work
from modelc.runtime.compiling import compiled, part
from modelc.runtime.lanes import largest, load, smallest, spread

PASS, SHORTEN, LAND = range(3)
_WIDTHS = 30.0
_EARLY = 1e-3  # A crossing this early in a step counts as being at its start.


@compiled
def _evaluate_at_nodes(work: Work) -> None:
    levels, stages, n = work.levels, work.stages, work.model.n
    look_inside(work)
    for i in range(n):
        levels.points[i] = stages.origin[i] + stages.Y[i]
    for k in range(work.past.lags):
        levels.points[n + k] = work.past.lag[k]
    levels.points[n + work.past.lags] = stages.times[0]
    evaluate_levels(work, levels.G)


@compiled
def _take_side(levels: Levels, k: int, value: float) -> None:
    side = 1.0 if value > 0 else -1.0 if value < 0 else value
    levels.flipped |= k < levels.events and side != levels.side[k] and not math.isnan(side)
    levels.side[k] = side


@part("thresholds and events")
def read_sides(work: Work) -> int:
    """Find each level's side at a breakpoint. One that stays within rounding of 0 keeps it."""
    levels = work.levels
    for i in range(work.model.n):
        work.stages.Y[i] = work.stages.y[i]
    _evaluate_at_nodes(work)
    if work.clock.phase == FRESH:
        resolve_thresholds(work)
    measure_blur(work)
    for k in range(levels.count):
        value, blur = levels.G[k, 0], levels.rounding[k]
        if not (abs(value) <= blur and abs(levels.value[k]) <= blur):
            _take_side(levels, k, value)
        if abs(value) <= blur:
            levels.band[k] = blur if k < levels.events else levels.slack[k]
        elif abs(value) > min(levels.band[k], 64 * blur) or k < levels.events:
            levels.band[k] = 0.0
        levels.value[k] = value
    return 0


@compiled
def _span(levels: Levels, k: int) -> tuple[float, float]:
    """Return the least and the greatest of a level over the step."""
    return min(smallest(levels.G[k]), levels.value[k]), max(largest(levels.G[k]), levels.value[k])


@compiled
def _choose_watched(work: Work, aimed: bool) -> bool:
    """Mark the levels that may cross in this step, and return whether there are any.

    While a level stays within a tolerance of 0, what it does between the nodes is noise. Where
    only the error control is at stake, it is then left alone, as it is after a landing until it
    has got clear.
    """
    levels, blurred, found = work.levels, False, False
    for k in range(levels.count):
        low, high = _span(levels, k)
        nearest, farthest = (low, high) if levels.side[k] > 0 else (-high, -low)
        sought = aimed and k == levels.hit
        watched = sought or not (nearest > high - low and abs(levels.side[k]) > 0)
        if k >= levels.edges:
            watched = watched and high - low > _WIDTHS
        if watched and not blurred:
            measure_blur(work)
            blurred = True
        if watched and levels.events <= k < levels.edges and not sought:
            watched = abs(levels.side[k]) > 0 and farthest > levels.band[k]
            watched = watched and max(high, -low) > levels.slack[k]
        elif watched and k < levels.events and not (sought or levels.band[k]):
            watched = not (nearest >= 0 and abs(levels.side[k]) > 0 and farthest <= levels.slack[k])
        levels.watched[k], found = watched, found or watched
    return found


@compiled
def _pass(work: Work) -> int:
    """Leave the step to the error control, and if that lets it stand, move the levels on."""
    levels = work.levels
    if work.clock.good:
        for k in range(levels.count):
            levels.value[k] = levels.G[k, LAST]
            if abs(levels.value[k]) > levels.band[k]:
                levels.side[k], levels.band[k] = math.copysign(1.0, levels.value[k]), 0.0
    return PASS


@compiled
def _land(work: Work, u: float) -> int:
    """Resize the step to the fraction `u`, keeping its polynomials."""
    stages, levels, clock = work.stages, work.levels, work.clock
    fractions = u * load(NODES, (0,))
    probe(work, fractions)
    for i in range(work.model.n):
        rise = series = spread(0.0)
        for m in range(STAGES):
            rise += (stages.Y[i, m] - stages.y[i]) * levels.weights[m]
            series += stages.F[i, m] * load(TO_LEGENDRE, (m, 0))
        stages.Y[i], stages.G[i] = stages.y[i] + rise, series
        x = 2 * fractions - 1
        older, newer, F = spread(1.0), x, stages.G[i, 0] + stages.G[i, 1] * x
        for k in range(2, STAGES):
            older, newer = newer, ((2 * k - 1) * x * newer - (k - 1) * older) / k
            F += stages.G[i, k] * newer
        stages.F[i] = F
    work.barriers.mends = False
    if may_leap(work) and not run(work, KEEP_SIDES, work):
        clock.error, clock.good = math.inf, False
        return PASS
    for k in range(levels.count):
        value = levels.probed[k, LAST]
        # Events whose levels cross within rounding of each other happen together.
        arrives = abs(value) <= levels.rounding[k] and abs(value) < abs(levels.value[k])
        if k == levels.hit or is_beyond(levels, k, value):
            _take_side(levels, k, value if is_beyond(levels, k, value) else -levels.side[k])
            levels.band[k] = levels.rounding[k] if k < levels.events else levels.slack[k]
        elif k < levels.events and arrives and not levels.band[k]:
            _take_side(levels, k, -levels.side[k])
        levels.value[k] = value
    clock.step = max(u * clock.step, SHORTEST_STEP)
    return LAND


@compiled
def _can_hop(work: Work, u: float) -> bool:
    """Whether a crossing is too near the start to aim at, and no pole makes the way matter."""
    model, stages, levels, clock = work.model, work.stages, work.levels, work.clock
    at_once = u * clock.step <= 2 * shortest_step(clock)
    blurred = abs(levels.value[levels.hit]) <= 2 * levels.rounding[levels.hit]
    if not (at_once or (blurred and (clock.good or u <= _EARLY))):
        return False
    for i in range(0 if clock.good or clock.offset == 0 else model.n):
        felt = model.c1[i] * abs(stages.f[i]) * u * clock.step
        felt *= math.pow(clock.offset, model.power[i] - 1)
        size = max(abs(stages.origin[i] + stages.y[i]), abs(model.initial[i]))
        if felt > work.tolerance.atol[i] + max(work.tolerance.rtol, 1e-9) * size:
            return False
    return True


@compiled
def _come_to_rest(work: Work) -> int:
    """Land where a state runs into the edge of f's domain, if an event's level is exactly 0 there.

    That level never passes 0, as when a tank runs dry. The state is put on the edge.
    """
    levels, stages, verdict = work.levels, work.stages, PASS
    for i in range(work.model.n if levels.events else 0):
        side = work.barriers.bounded[i]
        near = side != 0 and side * stages.Y[i, LAST] <= work.tolerance.atol[i]
        if near and side * stages.y[i] > 0 and side * stages.F[i, LAST] <= 0:
            levels.points[i] = stages.origin[i]
            evaluate_levels(work, levels.probed)
            for k in range(levels.events):
                if levels.probed[k, LAST] == 0 and levels.side[k] != 0:
                    left = abs(stages.y[i] / stages.f[i])  # Half the time that a root takes.
                    if work.clock.step > 3 * max(left, shortest_step(work.clock)):
                        levels.aim = work.clock.offset + 2 * left
                        return SHORTEN
                    _take_side(levels, k, 0.0)
                    stages.Y[i, LAST], verdict = 0.0, LAND
    return verdict


@part("thresholds and events")
def find_crossing(work: Work) -> int:
    """Decide whether a step passes, is shortened to `aim`, or is resized to land on a crossing."""
    stages, levels, clock, h = work.stages, work.levels, work.clock, work.clock.step
    aimed = h >= (levels.aim - clock.offset) * (1 - 1e-9)
    if clock.error == math.inf:
        restart(work)  # The guess is all that is known of the step.
    _evaluate_at_nodes(work)
    if aimed and clock.good:
        levels.aim = math.inf
    verdict = _come_to_rest(work) if clock.good else PASS
    if verdict != PASS:
        return verdict
    if not _choose_watched(work, aimed):
        return _pass(work)
    room = ((clock.limit - clock.anchor) - clock.offset) / h
    u = first_crossing(work, max(min(1.15, room), 1.0) if aimed and clock.good else 1.0)
    if u <= 1 and not clock.good and (u <= _EARLY or h <= 4 * shortest_step(clock)):
        for i in range(work.model.n):  # Only f at the start is sure to be from the near side.
            stages.guess[i] = stages.f[i]
        restart(work)
        look_inside(work)
        u = first_crossing(work, 1.0)
    if u == math.inf or (levels.hit < 0 and not 0 < u < 1):
        return _pass(work)
    if not 0 <= levels.hit < levels.edges:
        if u > 1:
            return _pass(work)
        low, high = _span(levels, levels.hit) if levels.hit >= 0 else (0.0, math.inf)
        levels.aim = clock.offset + h * min(max(0.996 * u, _WIDTHS / 3 / (high - low)), 0.9)
    elif u > 1:
        if u < 1.01 and (u - 1) * clock.error < 1e-4:
            return _land(work, u)
        levels.aim = clock.offset + h + h * (u - 1) * (1 - 1e-5 if u < 1.01 else 0.996)
        return _pass(work)
    elif _can_hop(work, u):
        return _land(work, u)
    else:
        levels.aim = clock.offset + h * u * (0.9 if aimed else 0.996 if clock.good else 0.97)
    return _pass(work) if h <= 2 * shortest_step(clock) else SHORTEN
