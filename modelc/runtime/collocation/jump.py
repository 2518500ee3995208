"""The jump that the term c0 f causes wherever f itself jumps, as it does at the start.

From y-, the solution goes to the root of y = y- + s c0 (f(t+, y) - f-) that continues from y- as s
grows from 0 to 1. Each value of s is solved as a step of length 0, whose nodes all coincide.
"""

from modelc.runtime.collocation.equations import allowance
from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.radau import LAST
from modelc.runtime.collocation.records import Work
from modelc.runtime.collocation.stages import solve_stages
from modelc.runtime.compiling import compiled

_SMALLEST_STRIDE = 1e-14
_MAX_STRIDES = 2000


@compiled
def cross_jump(work: Work) -> float:
    """Move y and f across the jump. Return its size in tolerances, or -1 if it has no end."""
    model, stages = work.model, work.stages
    reached = stages.rises
    for i in range(model.n):
        reached[i] = stages.recent[i] = 0.0
    work.tolerance.share = min(1e-3, 1e-13 / work.tolerance.rtol)
    done, stride, strides = 0.0, 1.0, 0
    while done < 1:
        s, strides = min(1.0, done + stride), strides + 1
        if stride < _SMALLEST_STRIDE or strides > _MAX_STRIDES:
            return -1.0
        for i in range(model.n):
            weight = stages.present[i] = s * model.c0[i]
            stages.H[i] = stages.y[i] - weight * stages.f[i]
            stages.guess[i] = stages.f[i] + (reached[i] / weight if weight else 0.0)
            sizes = abs(stages.y[i]) + abs(weight * stages.f[i])
            stages.noise[i] = EPSILON * sizes + work.barriers.grain[i]
        if not solve_stages(work):
            stride /= 2
            continue
        for i in range(model.n):
            reached[i] = stages.Y[i, LAST] - stages.y[i]
        done, stride = s, 2 * stride
    largest = 0.0
    for i in range(model.n):
        largest = max(largest, abs(reached[i]) / allowance(work, i))
        stages.y[i], stages.f[i] = stages.Y[i, LAST], stages.F[i, LAST]
    return largest
