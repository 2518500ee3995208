"""Counting the modes that grow, ruling them out, or finding one, for any operators and delays.

With the Jacobians frozen, a mode e^(s t) needs det(I - J(s) W(s)) = 0, where W = c0 + c1 s^-a and a
delayed entry of J is multiplied by e^(-s tau). The determinant is the product of the pivots, so
the roots to the right of a path are counted by how the pivots turn along it. The path runs from the
real axis round the slow modes, and up the line Re s = rate, to where Gershgorin's theorem leaves no
more roots.
"""

import math

from modelc.runtime.collocation.radau import STAGES
from modelc.runtime.collocation.records import FACTORISE_SPARSE, Newton, Work, run
from modelc.runtime.collocation.sparse import substitute
from modelc.runtime.collocation.stages import node_slopes
from modelc.runtime.jit import compiled, inlined, part
from modelc.runtime.jit.simd import aligned, spread
from modelc.runtime.jit.structs import Rows, floats_from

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
                reach = own[i] + others
                if own[i] <= 0:
                    reach = math.sqrt((others - own[i]) * reach)
                lasting = model.c0[i] * reach  # From 1 on there is no bound, as W tends to c0.
                rate = reach / (1 - lasting) if lasting < 0.99 else 100 / model.c0[i]
                highest = max(highest, math.pow(model.c1[i] * rate, 1 / model.power[i]))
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
        angle = imaginary * past.delay[k]
        a, b = weights[2 * past.state[k], j], weights[2 * past.state[k] + 1, j]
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


# Ruling out growing modes without factorising, where counting them would cost too much.
#
# Both tests take time in proportion to the entries of the Jacobian J. Either may fail to rule out a
# mode that is not there, and then `count_roots` decides.

_SWEEPS = 60


@inlined
def _couples(work: Work, e: int) -> bool:
    """Whether an entry joins tested states, and is not a state's own present value."""
    newton, tested = work.newton, work.growth.tested
    row = newton.row[e]
    return tested[row] != 0 and tested[newton.state[e]] != 0 and newton.column[e] != row


@inlined
def _eigenvalue(work: Work, i: int, s: float) -> float:
    """Return 1 / W(s), the eigenvalue at which a state's operator gives the mode e^(s t)."""
    model = work.model
    return 1 / (model.c0[i] + model.c1[i] * math.pow(s, -model.power[i]))


@compiled
def _is_dominated(work: Work, s: float) -> bool:
    """Whether no mode would grow at the rate s, even if every coupling were positive.

    That holds if B = |J_ij| / (1 / W_i(s) - J_ii) has a spectral radius below 1. It has if its
    columns are small enough, or if some power of it shrinks each of the states' sizes.
    """
    newton, growth, slopes, n = work.newton, work.growth, node_slopes(work), work.model.n
    rows, columns, scratch = newton.row, newton.state, work.stages.absolute
    dominant = True
    for i in range(n):
        margin = _eigenvalue(work, i, s) - growth.sums[i]
        if not margin > 0:
            return False
        dominant &= growth.sums[2 * n + i] < margin
        scratch[i, 0], scratch[i, 1], scratch[i, 2] = margin, work.stages.value[i], 0.0
    for _ in range(0 if dominant else _SWEEPS):
        for e in range(newton.entries):
            if _couples(work, e):
                scratch[rows[e], 2] += abs(slopes[e]) * scratch[columns[e], 1]
        dominant = True
        for i in range(n):
            scratch[i, 1], scratch[i, 2] = scratch[i, 2] / scratch[i, 0], 0.0
            dominant &= scratch[i, 1] < work.stages.value[i]
        if dominant:
            break
    return dominant


@compiled
def _is_confined(work: Work) -> bool:
    """Whether Bendixson's bounds leave no mode to count. Diffusion, being symmetric, adds nothing.

    They bound the real parts of J's eigenvalues by its symmetric part, and the imaginary parts by
    the rest. They say something of the modes only where there is one operator and no delay.
    """
    model, newton, growth, slopes = work.model, work.newton, work.growth, node_slopes(work)
    sums = work.stages.absolute
    for i in range(model.n):
        same = model.c0[i] == model.c0[0] and model.c1[i] == model.c1[0]
        if work.past.lags or not same or model.power[i] != model.power[0]:
            return False
        sums[i] = 0.0
    for e in range(newton.entries):
        if _couples(work, e) and newton.mirror[e] < e:
            opposite = slopes[newton.mirror[e]] if newton.mirror[e] >= 0 else 0.0
            for i in (newton.row[e], newton.state[e]):
                sums[i, 0] += abs(slopes[e] + opposite) / 2
                sums[i, 1] += abs(slopes[e] - opposite) / 2
    real = imaginary = 0.0
    for i in range(model.n):
        real, imaginary = max(real, growth.sums[i] + sums[i, 0]), max(imaginary, sums[i, 1])
    reach = math.hypot(real, imaginary)
    lasting = model.c0[0] * reach
    slow = model.c1[0] * reach < (1 - lasting) * math.pow(growth.radius, model.power[0])
    return slow or real < _eigenvalue(work, 0, growth.rate)


@part("growing modes of a large system")
def rule_out(work: Work) -> int:
    """Return whether there is surely nothing for `count_roots` to find, after `highest_root`.

    Where all couplings are positive, no disturbance outgrows the leading mode, which is real. A
    step that follows that one then loses nothing that errors of its own would not outgrow.
    """
    slopes, positive = node_slopes(work), True
    for e in range(work.newton.entries):
        positive &= slopes[e] >= 0 or not _couples(work, e)
    rate = work.growth.radius if positive else work.growth.rate
    return 1 if _is_confined(work) or _is_dominated(work, rate) else 0


# Finding a growing oscillation that the count of roots has missed, as it may in a large system.
#
# There each leading minor has roots very near those of the last. One pivot then has a zero and a
# pole on either side of the path, so close together that its turn is not seen. Newton's method for
# T(s) x = 0, where T = I - J W, goes to the root itself. It starts from eight places, one in each
# lane, to the right of the path. Each complex number is two rows.

_PASSES = 6
_FIRST_ITERATIONS, _LATER_ITERATIONS = 16, 4
_NUDGE = 1e-6  # Of s, for a derivative.


def allocate_mode(newton: Newton, size: int, lags: int) -> None:
    """Make room for what the search works on."""
    newton.mode, newton.change = aligned(size, 2, STAGES), aligned(size + lags, 2, STAGES)
    newton.gain = aligned(2, STAGES)


@compiled
def _linearise(work: Work, s: Rows) -> None:
    """Factorise T(s), and set `change` to s W'(s)."""
    newton, count = work.newton, 2 * (work.model.n + work.past.lags)
    for side in range(1, -1, -1):
        for j in range(STAGES):
            set_weights(work, j, s[0, j] * (1 + side * _NUDGE), s[1, j] * (1 + side * _NUDGE))
        for k in range(count):
            weight = newton.weights[k]
            newton.change[k] = weight if side else (newton.change[k] - weight) / _NUDGE
    work.growth.passes += 1
    run(work, FACTORISE_SPARSE, work)


@compiled
def _iterate(work: Work, gain: Rows) -> None:
    """Multiply the `mode` by T^-1 J s W', and set `gain` to the Rayleigh quotient of that."""
    newton, sparse, n = work.newton, work.newton.sparse, work.model.n
    slopes = node_slopes(work)
    x, u = newton.mode, sparse.vector
    for k in range(2 * n):
        u[k] = 0.0
    for e in range(newton.entries):
        i, j, k = 2 * sparse.place[newton.row[e]], 2 * newton.state[e], 2 * newton.column[e]
        a, b = slopes[e] * newton.change[k], slopes[e] * newton.change[k + 1]
        u[i] += a * x[j] - b * x[j + 1]
        u[i + 1] += a * x[j + 1] + b * x[j]
    substitute(sparse, n)
    real = imaginary = before = after = spread(0.0)
    for i in range(n):
        a, b = x[2 * i], x[2 * i + 1]
        c, d = u[2 * sparse.place[i]], u[2 * sparse.place[i] + 1]
        x[2 * i], x[2 * i + 1] = c * work.growth.tested[i], d * work.growth.tested[i]
        real, imaginary = real + a * c + b * d, imaginary + a * d - b * c
        before, after = before + a * a + b * b, after + abs(x[2 * i]) + abs(x[2 * i + 1])
    gain[0], gain[1], shrink = real / before, imaginary / before, 1.0 / after
    for k in range(2 * n):
        x[k] *= shrink


@part("growing modes of a large system")
def find_root(work: Work) -> int:
    """Return whether a root turns up among those that `count_roots` has just looked for."""
    growth, s, gain = work.growth, work.stages.absolute, work.newton.gain
    for j in range(STAGES):
        s[1, j] = growth.radius * math.pow(growth.top / growth.radius, (j + 0.5) / STAGES)
        s[0, j] = growth.rate + s[1, j] / 2
    for i in range(work.model.n):
        work.newton.mode[2 * i] = growth.tested[i] * (0.5 + math.sin(1.0 * i * i))
        work.newton.mode[2 * i + 1] = 0.0
    for attempt in range(_PASSES):
        _linearise(work, s)
        for _ in range(_LATER_ITERATIONS if attempt else _FIRST_ITERATIONS):
            _iterate(work, gain)
        hopeful = False
        for j in range(STAGES):
            # The root is near s gain / (gain - 1). That is exact at order 1 without delays.
            a, b, c, d = s[0, j], s[1, j], gain[0, j] - 1, gain[1, j]
            square = c * c + d * d
            a, b = a + (a * c + b * d) / square, b + (b * c - a * d) / square
            size = math.hypot(a, b)
            error = 2 * size / math.sqrt(square)
            if square > 1e4 and a - error > growth.rate and size > growth.radius:
                return 1
            near = a > -size / 2 and growth.radius / 2 < size < 2 * growth.top
            hopeful |= near and a + error > growth.rate and size + error > growth.radius
            s[0, j], s[1, j] = a + 1e-9 * size, abs(b)
        if not hopeful:
            break
    return 0
