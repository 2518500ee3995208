"""Finding a growing oscillation that the count of roots has missed, as it may in a large system.

There each leading minor has roots very near those of the last. One pivot then has a zero and a pole
on either side of the path, so close together that its turn is not seen. Newton's method for
T(s) x = 0, where T = I - J W, goes to the root itself. It starts from eight places, one in each
lane, to the right of the path. Each complex number is two rows.
"""

import math

from modelc.runtime.collocation.equations import node_slopes
from modelc.runtime.collocation.matrices import Newton
from modelc.runtime.collocation.parts import FACTORISE_SPARSE, run
from modelc.runtime.collocation.radau import STAGES
from modelc.runtime.collocation.records import Work
from modelc.runtime.collocation.roots import set_weights
from modelc.runtime.collocation.sparse import substitute
from modelc.runtime.compiling import compiled, part
from modelc.runtime.lanes import aligned, spread
from modelc.runtime.structs import Rows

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
            doubt = 2 * size / math.sqrt(square)
            if square > 1e4 and a - doubt > growth.rate and size > growth.radius:
                return 1
            near = a > -size / 2 and growth.radius / 2 < size < 2 * growth.top
            hopeful |= near and a + doubt > growth.rate and size + doubt > growth.radius
            s[0, j], s[1, j] = a + 1e-9 * size, abs(b)
        if not hopeful:
            break
    return 0
