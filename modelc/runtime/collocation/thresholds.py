"""Landing on the times at which a condition in the states changes.

The compiler gives a level for each condition, kink and denominator: a function whose sign decides
it. A step in which one changes sign is tried again, aimed just short of that, so that f is smooth
at all its nodes. Its polynomial is then stretched the last little way, to the first point at
which the level has passed. There the solve starts afresh, as at any breakpoint.

A smooth but narrow feature has a level that is near 0 at the feature, in units of its width.
Steps do not land on it, but may not span too many widths around it.

Levels are evaluated on the step's dense output, eight points at a time. A piece of the step is
settled once each level's Legendre series there keeps clear of zero or is monotonic. Other pieces
are halved, so two roots are found however close they lie.
"""

import math

import numpy as np

from modelc.runtime.collocation.barriers import may_leap
from modelc.runtime.collocation.delays import margin
from modelc.runtime.collocation.memory import EPSILON, SHORTEST_STEP
from modelc.runtime.collocation.radau import AT_START, LAST, NODES, STAGES, TO_LEGENDRE
from modelc.runtime.collocation.records import FRESH, KEEP_SIDES, Levels, Work, run
from modelc.runtime.collocation.stages import evaluate, look_inside, restart, shortest_step
from modelc.runtime.jit import call, compiled, inlined, part
from modelc.runtime.jit.simd import Lanes, clamped, largest, load, smallest, spread, total
from modelc.runtime.jit.structs import Floats, Rows, rows_from

_MAX_PROBES = 600
_MANY = 2000  # States times levels, past which a first look takes all the states at once.
_LADDER = 10.0 ** -np.array([200, 64, 32, 16, 8, 4, 2, 0])
_STEEPEST = np.array([0.0, 0.0, *(k * (k + 1) / 2 for k in range(2, STAGES))])  # Of each term.
_SCALES = np.array([1 / (c * np.prod((c - NODES)[c != NODES])) for c in NODES])
# Lane 0 stays put, and the next six move either way along three irregular directions.
_DIRECTIONS = np.random.default_rng(0).uniform(0.5, 1.5, (13, 3)) * (-1) ** (
    np.arange(13)[:, None] >> np.arange(3)
)
_SHAKES = np.pad(np.kron(_DIRECTIONS, [1, -1]), ((0, 0), (1, 1)))


@compiled
def evaluate_levels(work: Work, out: Rows) -> None:
    """Write the levels at `points`."""
    levels, n = work.levels, work.model.n
    lag = rows_from(levels.points, STAGES * n)
    times = rows_from(levels.points, STAGES * (n + work.past.lags))
    call(levels.kernel, times, levels.points, lag, work.model.parameters, out)


@compiled
def _shake(work: Work, share: float, blurs: Floats) -> None:
    """Find how far rounding, and `share` of the tolerance, move the levels at the first point.

    Under an operator that jumps, the error of the iteration is part of a state's rounding. The
    lesser move of each two opposite ones counts, so that a jump in a level does not.
    """
    model, levels, points, last = work.model, work.levels, work.levels.points, work.model.n
    for k in range(model.n + work.past.lags):
        i, value = k if k < model.n else work.past.state[k - model.n], points[k, 0]
        part = max(share, 0.05 if model.c0[i] else 0.0)
        size = part * (work.tolerance.atol[i] + work.tolerance.rtol * abs(value))
        size += 64 * max(work.stages.noise[i], EPSILON * abs(value))
        size += work.past.blur[k - model.n] if k >= model.n else 0.0
        points[k] = value + size * load(_SHAKES, (k % 13, 0))
    points[last + work.past.lags] = points[last + work.past.lags, 0]
    evaluate_levels(work, levels.shaken)
    for k in range(levels.count):
        levels.shaken[k], blurs[k] = abs(levels.shaken[k] - levels.shaken[k, 0]), 0.0
        for j in range(1, 7, 2):
            blur = min(levels.shaken[k, j], levels.shaken[k, j + 1])
            if blurs[k] < blur < math.inf:
                blurs[k] = blur


@compiled
def measure_blur(work: Work) -> None:
    """Find each level's `rounding` and `slack` at the start of the step."""
    stages, levels, n = work.stages, work.levels, work.model.n
    for i in range(n):
        levels.points[i] = stages.origin[i] + stages.y[i]
    for k in range(work.past.lags):
        levels.points[n + k] = work.past.before[k]
    levels.points[n + work.past.lags] = stages.times[0]
    _shake(work, 0.0, levels.rounding)
    _shake(work, 1.0, levels.slack)


@compiled
def _put(work: Work, first: int, last: int, heights: Lanes) -> None:
    """Put some states, present and delayed, at these distances from their origins."""
    for i in range(first, last):
        work.levels.points[i] = work.stages.origin[i] + heights
    for k in range(work.past.lags):
        if first <= work.past.state[k] < last:
            work.levels.points[work.model.n + k] = work.levels.points[work.past.state[k]]


@compiled
def _nearest_feature(work: Work, first: int, last: int) -> float:
    """Return how near to some states' origins there is a threshold, a pole or a feature's flank.

    Only distances at which a state has lost its relative accuracy count.
    """
    levels, nearest, atol = work.levels, math.inf, 0.0
    for i in range(first, last):
        atol = max(atol, work.tolerance.atol[i])
    heights = load(_LADDER, (0,)) * (0.1 * atol / work.tolerance.rtol)
    levels.weights[0] = heights
    for side in range(-1, 2, 2):
        _put(work, first, last, side * heights)
        evaluate_levels(work, levels.probed)
        for k in range(levels.count):
            if k >= levels.edges:
                levels.probed[k] = abs(levels.probed[k]) - 2.0
            for j in range(LAST):
                low, high = levels.probed[k, j], levels.probed[k, j + 1]
                if min(low, high) < 0 < max(low, high):
                    root = levels.weights[0, j] + levels.weights[0, j + 1] * low / (low - high)
                    nearest = min(nearest, root)
    for i in range(first, last):
        levels.points[i] = work.stages.origin[i] + work.stages.y[i]
    for k in range(work.past.lags):
        levels.points[work.model.n + k] = work.past.lag[k]
    return nearest


@compiled
def _finest_atol(work: Work, i: int) -> float:
    """Return the least atol that a state can meet: the rounding of the others, if they drive it.

    They do if f does not vanish at its origin, with them at their start or at some other values.
    """
    model, stages, greatest = work.model, work.stages, 0.0
    for k in range(model.n):
        greatest = max(greatest, abs(model.initial[k]))
        stages.trial[k] = stages.y[k] + (1 + abs(stages.y[k])) * (1 - load(NODES, (0,)))
    stages.trial[i] = 0.0
    evaluate(work, stages.trial)
    if total(abs(stages.G[i])) == 0:
        return 1e-280
    reach = abs(stages.G[i, LAST]) * model.c1[i] * math.pow(model.span, model.power[i])
    return 1e-14 * ((max(greatest, reach / 10) if reach < math.inf else greatest) or 1.0)


@compiled
def resolve_thresholds(work: Work) -> None:
    """Lower atol for a state whose equations change very near its origin, as with I < 1e-12."""
    tolerance, own = work.tolerance, work.model.own
    if own * work.levels.count > _MANY and _nearest_feature(work, 0, own) == math.inf:
        return
    for i in range(own):
        finest = tolerance.rtol * _nearest_feature(work, i, i + 1)
        if finest < tolerance.atol[i]:
            finest = min(max(finest, _finest_atol(work, i)), tolerance.atol[i])
            work.growth.tiny[i] *= finest / tolerance.atol[i]
            tolerance.atol[i] = finest


@compiled
def probe(work: Work, u: Lanes) -> None:
    """Evaluate the levels at the fractions `u` of the step."""
    stages, past, clock, n = work.stages, work.past, work.clock, work.model.n
    points, weights = work.levels.points, work.levels.weights
    for m in range(STAGES):
        weight = u * _SCALES[m]
        for other in range(STAGES):
            if other != m:
                weight *= u - NODES[other]
        weights[m] = weight
    for k in range(n + past.lags):
        start = stages.y[k] if k < n else past.before[k - n]
        nodes = rows_from(stages.Y, STAGES * k) if k < n else rows_from(past.lag, STAGES * (k - n))
        rise = spread(0.0)
        for m in range(STAGES):
            rise += (nodes[0, m] - start) * weights[m]
        points[k] = (stages.origin[k] if k < n else 0.0) + (start + rise)
    times = clock.anchor + (clock.offset + u * clock.step)
    earliest = clock.anchor + margin(work, clock.anchor)
    points[n + past.lags] = clamped(times, earliest, clock.limit - 2 * margin(work, clock.limit))
    evaluate_levels(work, work.levels.probed)


@inlined
def is_beyond(levels: Levels, k: int, value: float) -> bool:
    """Whether a level with this value has left its side."""
    side = levels.side[k]
    return side * value < -levels.band[k] if abs(side) > 0 else abs(value) > levels.band[k]


@inlined
def _unresolved_swing(levels: Levels, k: int) -> float:
    """Return 0 if the probed points show each crossing of level k, and else how much it varies."""
    series = spread(0.0)
    for j in range(STAGES):
        series += levels.probed[k, j] * load(TO_LEGENDRE, (j, 0))
    levels.weights[0] = series
    mean, slope = levels.weights[0, 0], abs(levels.weights[0, 1])
    miss = abs(total(load(AT_START, (0,)) * levels.probed[k]) - levels.previous[k])
    swing = total(abs(series)) - abs(mean) + 4 * miss
    clear = levels.side[k] * mean + levels.band[k] > swing
    monotonic = slope > total(abs(series) * load(_STEEPEST, (0,))) + 30 * miss
    return swing if swing > 0 and not (clear or monotonic) else 0.0


@compiled
def first_crossing(work: Work, reach: float) -> float:
    """Return the first fraction of the step, up to `reach`, at which a watched level has crossed.

    That level becomes the `hit`. Without a crossing, return infinity. If the levels vary too fast
    to follow, there is no hit, and the result is as far as they are known to keep their sides.
    """
    levels, clock = work.levels, work.clock
    for k in range(levels.count):
        levels.previous[k] = levels.value[k]
    low, width, found = 0.0, reach, math.inf
    for _ in range(_MAX_PROBES):
        width = min(width, reach - low)
        if width <= EPSILON * max(2 * low, 1e-3):
            return found
        probe(work, low + width * load(NODES, (0,)))
        first, hit, settled, shaken = STAGES, -1, True, False
        for k in range(levels.count):
            if levels.watched[k]:
                swing = _unresolved_swing(levels, k) if settled else 0.0
                if swing and not shaken:
                    _shake(work, 0.0, levels.grain)
                    shaken = True
                settled = settled and (swing == 0 or swing <= 8 * levels.grain[k])
                for j in range(first):
                    if j < first and is_beyond(levels, k, levels.probed[k, j]):
                        first, hit = j, k
        if hit >= 0:
            found = reach = low + width * NODES[first]
            levels.hit = hit
        instant = 16 * EPSILON * max(low * clock.step, abs(work.stages.times[0, 0]))
        if not settled and width > 1e-14 and width * clock.step > instant:
            width = min(width, reach - low) / 2
            continue
        if first:
            low += width * NODES[first - 1]
            for k in range(levels.count):
                levels.previous[k] = levels.probed[k, first - 1]
        width *= 2
    levels.hit = -1
    return low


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
