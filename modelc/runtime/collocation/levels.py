"""Finding where, within a step, a level first passes to its other side.

Levels are evaluated on the step's dense output, eight points at a time. A piece of the step is
settled once each level's Legendre series there keeps clear of zero or is monotonic. Other pieces
are halved, so two roots are found however close they lie.
"""

import math

import numpy as np

from modelc.runtime.collocation.breakpoints import margin
from modelc.runtime.collocation.equations import evaluate
from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.radau import AT_START, LAST, NODES, STAGES, TO_LEGENDRE
from modelc.runtime.collocation.records import Levels, Work
from modelc.runtime.compiling import call, compiled, inlined
from modelc.runtime.lanes import Lanes, clamped, load, spread, total
from modelc.runtime.structs import Floats, Rows, rows_from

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
def _doubt(levels: Levels, k: int) -> float:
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
                doubt = _doubt(levels, k) if settled else 0.0
                if doubt and not shaken:
                    _shake(work, 0.0, levels.grain)
                    shaken = True
                settled = settled and (doubt == 0 or doubt <= 8 * levels.grain[k])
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
