"""The stage equations of one step, and their solution by fixed-point iteration or by Newton."""

import math

from modelc.runtime.collocation.memory import EPSILON, SHORTEST_STEP
from modelc.runtime.collocation.radau import LAST, NODES, STAGES, TO_LEGENDRE
from modelc.runtime.collocation.records import (
    CORRECT_DECOUPLED,
    CORRECT_ITERATED,
    PREPARE_DECOUPLED,
    PREPARE_WHOLE,
    SOLVE_AT_EDGE,
    Clock,
    Work,
    run,
)
from modelc.runtime.jit import call, compiled, inlined
from modelc.runtime.jit.simd import Lanes, load, spread, total
from modelc.runtime.jit.structs import Floats, Rows, floats_from


@inlined
def _sums(work: Work, F: Rows, i: int) -> Lanes:
    """Return A F for state i."""
    A, first = work.model.integration, STAGES * work.model.kernel[i]
    even = odd = spread(0.0)
    for j in range(0, STAGES, 2):
        even += F[i, j] * A[first + j]
        odd += F[i, j + 1] * A[first + j + 1]
    return even + odd


@inlined
def integrated(work: Work, F: Rows, i: int) -> Lanes:
    """Return W F = c0 F + c1 h^a A F for state i."""
    return work.stages.present[i] * F[i] + work.stages.recent[i] * _sums(work, F, i)


@inlined
def stage_values(work: Work, i: int) -> Lanes:
    """Return Y = H + W F for state i."""
    stages, F = work.stages, work.stages.F
    return stages.H[i] + stages.present[i] * F[i] + stages.recent[i] * _sums(work, F, i)


@compiled
def restart(work: Work) -> None:
    """Set F to the guess, and Y to match."""
    stages = work.stages
    for i in range(work.model.n):
        stages.F[i] = stages.guess[i]
    for i in range(work.model.n):
        stages.Y[i] = stage_values(work, i)


@inlined
def look_inside(work: Work) -> None:
    """Read the delayed values that lie inside the present step from the latest Y."""
    past, stages = work.past, work.stages
    for k in range(past.lags):
        i = past.state[k]
        start, rises = stages.origin[i] + stages.y[i], stages.Y[i] - stages.y[i]
        for j in range(past.inside[k], STAGES):
            past.lag[k, j] = start + total(past.basis[STAGES * k + j] * rises)


@compiled
def call_at_node(work: Work, address: int, points: Rows, j: int, out: Rows) -> None:
    """Call a kernel at node j of `points`, which are measured from the origin."""
    stages, n = work.stages, work.model.n
    for i in range(n):
        stages.point[i] = stages.origin[i] + points[i, j]
    for k in range(work.past.lags):
        stages.point[n + k] = work.past.lag[k, j]
    lag = floats_from(stages.point, n)
    call(address, stages.times[0, j], stages.point, lag, work.model.parameters, out)


@inlined
def node_slopes(work: Work) -> Floats:
    """Return the Jacobian's entries at Newton's `node`."""
    return floats_from(work.newton.slopes, work.newton.node * work.newton.entries)


@compiled
def _evaluate_specially(work: Work, points: Rows) -> None:
    """Evaluate node by node, or with states that are measured from barriers.

    Where f is the distance from a barrier times a rate, that distance is known here to far more
    digits than the equations could tell from the state.
    """
    model, stages, barriers, lag = work.model, work.stages, work.barriers, work.past.lag
    if not model.wide:
        for j in range(STAGES):
            call_at_node(work, model.rhs, points, j, stages.value)
            for i in range(model.own):
                stages.G[i, j] = stages.value[i]
        return
    for i in range(model.n):
        stages.absolute[i] = stages.origin[i] + points[i]
    call(model.rhs, stages.times, stages.absolute, lag, model.parameters, stages.G)
    call(barriers.kernel, stages.times, stages.absolute, lag, model.parameters, barriers.table)
    for b in range(barriers.factors):
        i = barriers.state[b]
        if barriers.chosen[i] == b:
            stages.G[i] = points[i] * barriers.table[barriers.count + b]


@inlined
def evaluate(work: Work, points: Rows) -> None:
    """Set G = f(points). The f of a split state goes to its v, and v to the state."""
    model, G = work.model, work.stages.G
    if model.wide and not work.barriers.count:
        call(model.rhs, work.stages.times, points, work.past.lag, model.parameters, G)
    else:
        _evaluate_specially(work, points)
    for v in range(model.own, model.n):
        i = model.split[v - model.own]
        G[v] = G[i]
        G[i] = points[v]


@inlined
def allowance(work: Work, i: int) -> float:
    """Return the error that state i may have at the start of the step."""
    tolerance, stages = work.tolerance, work.stages
    return tolerance.atol[i] + tolerance.rtol * abs(stages.y[i]) + 64 * stages.noise[i]


FIXED_POINT, OLD_MATRIX, DECOUPLED, WHOLE = range(4)
UNSUITED, READY, ROUGH, TOO_LONG = range(4)  # What comes of preparing a matrix.
UNRESOLVED = SHORTEST_STEP * 2.0**40
_MAX_ITERATIONS = 30
_STIFF = 6.0  # Past this decay in a step, fixed-point iteration is not worth a try.


@inlined
def extrapolate(work: Work, ratio: float) -> None:
    """Guess F from the last step's Legendre series, for a step `ratio` times as long.

    The series is cut where its terms stop shrinking at the far end of the new step.
    """
    stages = work.stages
    x, far, series = 1 + 2 * ratio * load(NODES, (0,)), 1 + 2 * ratio, stages.G
    for i in range(work.model.n):
        coefficients = spread(0.0)
        for j in range(STAGES):
            coefficients += stages.last_F[i, j] * load(TO_LEGENDRE, (j, 0))
        series[i] = coefficients
        guess = series[i, 0] + series[i, 1] * x
        older, newer, far_older, far_newer = spread(1.0), x, 1.0, far
        size_older, size_newer = abs(series[i, 0]), abs(series[i, 1]) * far
        for k in range(2, STAGES):
            a, b = (2 * k - 1) / k, (k - 1) / k
            older, newer = newer, a * x * newer - b * older
            far_older, far_newer = far_newer, a * far * far_newer - b * far_older
            size = abs(series[i, k]) * far_newer
            if size > max(size_older, size_newer):
                break
            guess += series[i, k] * newer
            size_older, size_newer = size_newer, size
        stages.guess[i] = guess


@inlined
def _update(work: Work, adopt: bool) -> float:
    """Recompute Y from F, or from F = G, and return how far it moved, beside the tolerance."""
    stages, tolerance = work.stages, work.tolerance
    rtol, squares = max(tolerance.share * tolerance.rtol, 4 * EPSILON), spread(0.0)
    for i in range(work.model.n):
        if adopt:
            stages.F[i] = stages.G[i]
        new = stage_values(work, i)
        floor = tolerance.share * tolerance.atol[i] + 0.05 * rtol * abs(stages.y[i])
        move = (new - stages.Y[i]) / (floor + 4 * stages.noise[i] + rtol * abs(new))
        squares += move * move
        stages.Y[i] = new
    return math.sqrt(total(squares) / STAGES)


@inlined
def _judge(method: int, iteration: int, move: float, last_move: float) -> int:
    """Return 1 if the iteration has converged, -1 if it will not, and 0 to go on."""
    if not move < math.inf:
        return -1
    if move == 0 or (move <= 0.1 and method == FIXED_POINT):
        return 1
    if iteration == 0:
        return 0
    rate = move / last_move
    if rate < 1 and move * max(rate, 0.1 * (1 - rate)) <= 1 - rate:
        return 1
    if method > OLD_MATRIX and move <= 1 and last_move <= 1:  # Only rounding errors are left.
        return 1
    # The first fixed-point iterations of a step that is not stiff may shrink slowly, or not at all.
    patient = method == FIXED_POINT and iteration < 4
    if rate > (2.0 if patient else 0.7 if method != OLD_MATRIX else 0.2):
        return -1
    slow = iteration >= 6 and rate > 0.3
    return -1 if slow and move * math.pow(rate, float(_MAX_ITERATIONS - iteration)) > 1 else 0


@inlined
def _iterate(work: Work, method: int) -> float:
    """Iterate from F and Y. Return 0 on convergence, and otherwise the last move."""
    last_move = math.inf
    for iteration in range(_MAX_ITERATIONS):
        look_inside(work)
        evaluate(work, work.stages.Y)
        work.clock.evaluations += STAGES
        corrector = CORRECT_ITERATED if work.newton.whole else CORRECT_DECOUPLED
        if method != FIXED_POINT and run(work, corrector, work):
            return math.inf
        move = _update(work, method == FIXED_POINT)
        verdict = _judge(method, iteration, move, last_move)
        if verdict:
            work.newton.iterations = iteration + 1
            return 0.0 if verdict > 0 else move
        last_move = move
    return last_move


@compiled
def solve_stages(work: Work) -> bool:
    """Solve for F and Y from `guess`, and return whether that worked.

    Newton's method tries its last matrix, then a new decoupled one. The whole matrix is kept for
    where that is unsuited, or has failed on a longer step too.
    """
    newton, stages, h = work.newton, work.stages, work.clock.step
    stiff = newton.stiffness * (stages.recent[0] + _STIFF * stages.present[0]) > _STIFF
    undefined, outcome = False, UNSUITED
    patience = 1 if work.clock.offset > 0 else 5  # The first step may be far too long.
    for method in range(OLD_MATRIX if stiff and h > 0 else FIXED_POINT, WHOLE + 1):
        if method == OLD_MATRIX and (newton.factored_h != h or h == 0):
            continue
        if method == WHOLE and outcome == READY and h > 0 and newton.failures < patience:
            break
        restart(work)
        if method >= DECOUPLED:
            outcome = run(work, PREPARE_WHOLE if method == WHOLE else PREPARE_DECOUPLED, work)
            if outcome == TOO_LONG:
                break
            if outcome == UNSUITED:
                continue
        move = _iterate(work, method)
        if move == 0:
            newton.used, newton.failures = method != FIXED_POINT, 0
            return True
        undefined |= math.isnan(move)
    newton.failures += 1
    newton.stiffness = 0.0
    return undefined and run(work, SOLVE_AT_EDGE, work) > 0


@inlined
def shortest_step(clock: Clock) -> float:
    """Return the shortest step that floating point can still place in time.

    At very small orders the start is steeper than any step can resolve. Steps then grow
    geometrically from the shortest one.
    """
    if clock.offset < UNRESOLVED:
        return max(SHORTEST_STEP, clock.offset / 2)
    return 16 * EPSILON * clock.offset


_SMALLEST_STRIDE = 1e-14
_MAX_STRIDES = 2000


@compiled
def cross_jump(work: Work) -> float:
    """Move y and f across the jump. Return its size in tolerances, or -1 if it has no end.

    From y-, the solution goes to the root of y = y- + s c0 (f(t+, y) - f-) that continues from y-
    as s grows from 0 to 1. Each s is solved as a step of length 0, whose nodes all coincide.
    """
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
    worst = 0.0
    for i in range(model.n):
        worst = max(worst, abs(reached[i]) / allowance(work, i))
        stages.y[i], stages.f[i] = stages.Y[i, LAST], stages.F[i, LAST]
    return worst
