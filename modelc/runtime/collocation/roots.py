"""Counting the modes that grow, for any operators and delays, by the argument principle.

With the Jacobians frozen, a mode e^(s t) needs det(I - J(s) W(s)) = 0, where W = c0 + c1 s^-a and a
delayed entry of J is multiplied by e^(-s tau). The determinant is the product of the pivots, so
the roots to the right of a path are counted by how the pivots turn along it. The path runs from the
real axis round the slow modes, and up the line Re s = rate, to where Gershgorin's theorem leaves no
more roots.
"""

import math

from modelc.runtime.collocation.equations import node_slopes
from modelc.runtime.collocation.parts import FACTORISE_SPARSE, run
from modelc.runtime.collocation.radau import STAGES
from modelc.runtime.collocation.records import Work
from modelc.runtime.compiling import compiled, inlined, part
from modelc.runtime.structs import floats_from

_MAX_PASSES = 400
_FADE = 64.0  # A delayed entry fades out between this and twice this angle, in radians.


@compiled
def highest_root(work: Work) -> float:
    """Return a bound on |s| for the growing modes among the `tested` states.

    `sums` is left with each state's own rate of change by itself, in its first third.
    """
    model, newton, growth, n = work.model, work.newton, work.growth, work.model.n
    own, across, down = growth.sums, floats_from(growth.sums, n), floats_from(growth.sums, 2 * n)
    sizes, slopes = work.stages.value, node_slopes(work)
    for i in range(n):
        own[i] = across[i] = down[i] = 0.0
        sizes[i] = abs(work.stages.trial[i, newton.node]) + work.tolerance.atol[i]
    for e in range(newton.entries):
        row, state = newton.row[e], newton.state[e]
        if growth.tested[row] and growth.tested[state]:
            if newton.column[e] == row:
                own[row] += slopes[e]
            else:
                across[row] += abs(slopes[e]) * sizes[state] / sizes[row]
                down[state] += abs(slopes[e])
    bound = math.inf
    for way in range(1, 3):
        highest = 0.0
        for i in range(n):
            others = growth.sums[way * n + i]
            if own[i] + others > 0:
                reach = (
                    own[i] + others
                    if own[i] > 0
                    else math.sqrt((others - own[i]) * (others + own[i]))
                )
                lasting = model.c0[i] * reach  # From 1 on, it is W that levels off.
                power = model.c1[i] * (
                    reach / (1 - lasting) if lasting < 0.99 else 100 / model.c0[i]
                )
                highest = max(highest, math.pow(power, 1 / model.power[i]))
        bound = min(bound, highest)
    return min(bound, 1e150)


@inlined
def set_weights(work: Work, j: int, real: float, imaginary: float) -> None:
    """Put W(s), and its products with the delays' factors, in lane j."""
    model, past, weights, n = work.model, work.past, work.newton.weights, work.model.n
    square = real * real + imaginary * imaginary
    power, a, b = 1.0, real / square, -imaginary / square
    for i in range(n):
        if model.power[i] != power:
            power = model.power[i]
            size, angle = math.pow(square, -power / 2), -power * math.atan2(imaginary, real)
            a, b = size * math.cos(angle), size * math.sin(angle)
        weights[2 * i, j] = work.growth.tested[i] * (model.c0[i] + model.c1[i] * a)
        weights[2 * i + 1, j] = work.growth.tested[i] * model.c1[i] * b
    for k in range(past.lags):
        angle, a, b = (
            imaginary * past.delay[k],
            weights[2 * past.state[k], j],
            weights[2 * past.state[k] + 1, j],
        )
        size = math.exp(-real * past.delay[k]) * min(max(2 - angle / _FADE, 0.0), 1.0)
        c, d = size * math.cos(angle), -size * math.sin(angle)
        weights[2 * (n + k), j], weights[2 * (n + k) + 1, j] = a * c - b * d, a * d + b * c


@inlined
def _gap(work: Work, height: float, radius: float) -> float:
    """Return the longest stride up the path from `height`."""
    gap = radius / 2
    if height >= radius:
        gap = height * (math.pow(2.0, 1 / max(work.model.highest_power, 0.1)) - 1)
    for k in range(work.past.lags):
        if height * work.past.delay[k] < 2 * _FADE:
            gap = min(gap, 1.2 / work.past.delay[k])
    return gap


@inlined
def _count_turns(work: Work, careful: bool) -> tuple[int, int]:
    """Return the last lane up to which each pivot is followed, and their half turns up to there.

    A pivot is taken relative to 1 - w J_ii where J_ii is negative, which has no root to count.
    """
    sparse, n, last, turns = work.newton.sparse, work.model.n, STAGES - 1, 0
    q = sparse.vector
    for i in range(n):
        decay, pivot = max(-work.growth.sums[i], 0.0), sparse.diagonal[sparse.place[i]]
        a, b = 1.0 + decay * work.newton.weights[2 * i], decay * work.newton.weights[2 * i + 1]
        c, d = sparse.values[2 * pivot], sparse.values[2 * pivot + 1]
        q[2 * i], q[2 * i + 1] = a * c - b * d, a * d + b * c
        for j in range(last if careful else 0):
            if q[2 * i, j] * q[2 * i, j + 1] + q[2 * i + 1, j] * q[2 * i + 1, j + 1] <= 0:
                last = min(last, j)
    for i in range(n):
        for j in range(last):
            if (q[2 * i, j] < 0) != (q[2 * i, j + 1] < 0):
                cross = q[2 * i, j] * q[2 * i + 1, j + 1] - q[2 * i + 1, j] * q[2 * i, j + 1]
                turns += 1 if cross > 0 else -1
    return last, turns


@part("growing modes")
def count_roots(work: Work) -> int:
    """Count the roots with Re s above the watch's `rate`, and |s| from its `radius` to its `top`.

    Return 1 if there are too many near the path to tell, and 0 if the system is too large.
    """
    growth, heights = work.growth, work.stages.absolute
    height, stride, count = 0.0, 1.0, 0
    work.newton.factored_h, work.newton.budget = -1.0, math.inf
    for _ in range(_MAX_PASSES):
        for j in range(STAGES):
            heights[0, j] = height
            set_weights(work, j, growth.rate + max(growth.radius - height, 0.0), height)
            height += stride * _gap(work, height, growth.radius)
        growth.passes += 1
        if not run(work, FACTORISE_SPARSE, work):
            growth.uncounted = min(growth.uncounted, work.clock.anchor + work.clock.offset)
            return 0
        last, turns = _count_turns(work, stride > 1e-12)
        height, count = heights[0, last], count + turns
        if height >= growth.top:
            return count
        stride = min(3 * stride, 1.0) if last == STAGES - 1 else stride / 6
    return 1
