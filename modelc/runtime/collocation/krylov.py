"""Newton's method for a large system, with the equations (I - J W) x = r solved by iteration.

The method is that of generalised conjugate residuals (Eisenstat, Elman and Schultz, 1983). The
decoupled factors, complete or not, give each new direction. An iteration costs in proportion to the
entries of J, and allows for each state's own order and for delays that end inside the step.
"""

import math

from modelc.runtime.collocation.equations import integrated, node_slopes
from modelc.runtime.collocation.matrices import Krylov, Newton
from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.radau import STAGES
from modelc.runtime.collocation.records import Work
from modelc.runtime.collocation.sparse import solve_decoupled
from modelc.runtime.collocation.stages import READY, UNSUITED
from modelc.runtime.collocation.whole import differentiate_nodes
from modelc.runtime.compiling import compiled, inlined, part
from modelc.runtime.lanes import spread, total
from modelc.runtime.structs import Rows, allocate, rows_from

_DIRECTIONS = 24  # Kept at a time.
_MAX_ITERATIONS = 10 * _DIRECTIONS
_ACCURACY = 0.1  # The residual that may remain, beside the correction,
_NEGLIGIBLE = 0.02  # or beside the error that the iteration may leave.
_FREE = 3  # So many iterations cost about as much as a solution with complete factors.
_FINEST = 1e-120  # Smaller errors are not weighed any higher, as their squares would overflow.


def allocate_krylov(newton: Newton, size: int, lags: int) -> None:
    """Make room for the directions, unless there is some."""
    if "krylov" in vars(newton):
        return
    kept = _DIRECTIONS * size
    sizes = {"slopes": newton.entries, "moves": size + lags, "directions": kept, "images": kept}
    sizes["lengths"] = _DIRECTIONS
    newton.krylov = allocate(Krylov, size, **sizes)


@part("large stiff equations")
def prepare_iterated(work: Work) -> int:
    """Stand in for `prepare_whole`: take the Jacobian at each node, and keep the factors."""
    newton = work.newton
    if not newton.decoupled:
        return UNSUITED
    differentiate_nodes(work)
    for e in range(newton.entries):
        for j in range(STAGES):
            newton.krylov.slopes[e, j] = newton.slopes[j * newton.entries + e]
    newton.factored_h, newton.whole = work.clock.step, True
    return READY


@compiled
def _multiply(work: Work, x: Rows, result: Rows) -> None:
    """Set `result` to (I - J W) x."""
    newton, past, n, moves = work.newton, work.past, work.model.n, work.newton.krylov.moves
    for i in range(n):
        moves[i], result[i] = integrated(work, x, i), x[i]
    for k in range(past.lags):
        moves[n + k] = 0.0
        for j in range(past.inside[k], STAGES):
            moves[n + k, j] = total(past.basis[STAGES * k + j] * moves[past.state[k]])
    slopes = node_slopes(work)
    for e in range(newton.entries):
        slope = newton.krylov.slopes[e] if newton.whole else spread(slopes[e])
        result[newton.row[e]] -= slope * moves[newton.column[e]]


@inlined
def _dot(work: Work, a: Rows, b: Rows) -> float:
    weights, result = work.newton.krylov.weights, spread(0.0)
    for i in range(work.model.n):
        result += (weights[i] * a[i]) * (weights[i] * b[i])
    return total(result)


@inlined
def _add(work: Work, target: Rows, factor: float, source: Rows) -> None:
    for i in range(work.model.n):
        target[i] += factor * source[i]


@inlined
def _kept(work: Work, k: int) -> tuple[Rows, Rows]:
    """Return a direction and its image."""
    krylov, first = work.newton.krylov, STAGES * work.model.n * k
    return rows_from(krylov.directions, first), rows_from(krylov.images, first)


@compiled
def _begin(work: Work) -> None:
    """Start from no correction. An error in F is weighed by its effect on Y, in tolerances."""
    stages, tolerance = work.stages, work.tolerance
    krylov = work.newton.krylov
    rtol = max(tolerance.share * tolerance.rtol, 4 * EPSILON)
    for i in range(work.model.n):
        floor = max(tolerance.share * tolerance.atol[i] + 4 * stages.noise[i], _FINEST)
        allowed = floor + rtol * (0.05 * abs(stages.y[i]) + abs(stages.Y[i]))
        krylov.weights[i] = (stages.present[i] + stages.recent[i]) / allowed
        krylov.residual[i], krylov.correction[i] = stages.G[i] - stages.F[i], 0.0


@part("large stiff equations")
def correct_iterated(work: Work) -> int:
    """Take one Newton step from F, given G = f(Y). Return 1 if the step was not found.

    Where f is undefined, F becomes so too, as it does with any other way of solving.
    """
    krylov = work.newton.krylov
    _begin(work)
    for iteration in range(_MAX_ITERATIONS):
        left = _dot(work, krylov.residual, krylov.residual)
        size = _dot(work, krylov.correction, krylov.correction)
        if not left < math.inf:
            _add(work, work.stages.F, 0.0, work.stages.G)
            return 0 if math.isnan(_dot(work, work.stages.F, work.stages.F)) else 1
        if left == 0 or (iteration and left <= _ACCURACY**2 * size + STAGES * _NEGLIGIBLE**2):
            _add(work, work.stages.F, 1.0, krylov.correction)
            return 0
        k = iteration % _DIRECTIONS
        direction, image = _kept(work, k)
        solve_decoupled(work, krylov.residual, direction)
        _multiply(work, direction, image)
        work.newton.spent += iteration >= _FREE
        for m in range(k):
            before, earlier = _kept(work, m)
            overlap = _dot(work, image, earlier) / krylov.lengths[m]
            _add(work, image, -overlap, earlier)
            _add(work, direction, -overlap, before)
        krylov.lengths[k] = _dot(work, image, image)
        stride = _dot(work, krylov.residual, image) / krylov.lengths[k]
        _add(work, krylov.correction, stride, direction)
        _add(work, krylov.residual, -stride, image)
    return 1
