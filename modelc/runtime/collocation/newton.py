"""Newton's method for the stage equations F = f(H + W F), where W = c0 + c1 h^a A.

With one Jacobian J for the whole step, the eigenvectors of A split the matrix I - J W into four
complex ones of the size of J, which `sparse` solves side by side. Where the states have different
orders, a delay ends inside the step, or J varies too much, they only guide an iteration on the
whole matrix.
"""

import functools
import math

import numpy as np

from modelc.runtime.collocation.memory import EPSILON
from modelc.runtime.collocation.radau import STAGES, integration_matrix
from modelc.runtime.collocation.records import (
    CORRECT_ITERATED,
    DIFFERENTIATE,
    FACTORISE_INCOMPLETE,
    FACTORISE_SPARSE,
    Krylov,
    Newton,
    Work,
    run,
)
from modelc.runtime.collocation.sparse import PAIRS, factors, solve_decoupled
from modelc.runtime.collocation.stages import (
    READY,
    ROUGH,
    TOO_LONG,
    UNSUITED,
    call_at_node,
    evaluate,
    integrated,
    look_inside,
    node_slopes,
)
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import compiled, inlined, part
from modelc.runtime.jit.simd import aligned, spread, total
from modelc.runtime.jit.structs import Rows, allocate, rows_from
from modelc.runtime.problem import Kernels

_MIDDLE = 4
_PATIENCE = 30  # Krylov iterations with one matrix, before complete factors are considered.


def allocate_jacobian(newton: Newton, equations: Kernels, split: list[int]) -> None:
    """List the derivatives that are not zero, those of the split states last."""
    own, lags = len(equations.states), len(equations.lagged)
    size = own + len(split)
    rows, columns, states = equations.entries
    moved, slopes = np.arange(own), np.arange(own, size)
    moved[split] = slopes
    newton.row = np.concatenate((moved[rows], np.array(split, np.int64)))
    newton.column = np.concatenate((np.where(columns < own, columns, columns + len(split)), slopes))
    newton.state = np.concatenate((states, slopes))
    newton.entries = newton.row.size
    newton.slopes = np.ones((STAGES, newton.entries))  # dy'/dv = 1 is never overwritten.
    newton.weights = aligned(size + lags, 2, STAGES)


@functools.lru_cache(maxsize=256)
def eigensystem(power: float) -> tuple[Array, Array]:
    """Return one of each pair of A's eigenvalues, and the way to and from their vectors."""
    values, vectors = np.linalg.eig(integration_matrix(power).T)
    upper = np.argsort(-values.imag)[:PAIRS]
    into, back = np.linalg.inv(vectors)[upper].T, 2 * vectors[:, upper].T
    spectrum, transform = aligned(2, STAGES), aligned(3, STAGES, STAGES)
    spectrum[:, :PAIRS] = values[upper].real, values[upper].imag
    spectrum[0, PAIRS] = 0.25**power
    transform[:2, :, :PAIRS] = into.real, into.imag
    transform[2] = np.vstack((back.real, -back.imag))
    return spectrum, transform


@compiled
def _difference(work: Work, e: int) -> float:
    """Return a one-sided difference of f at the node, or 0 where there is none.

    At the edge of f's domain, Newton's method does best with that 0. Growth shows only `inward`.
    """
    stages, state, j = work.stages, work.newton.state[e], work.newton.node
    kept, slope = stages.trial[state, j], 0.0
    back = 1e-8 * max(abs(kept + stages.origin[state]), 1e-8)
    if (work.barriers.bounded[state] < 0) != work.newton.inward:
        back = -back
    for side in range(1, -1, -1):
        stages.trial[state, j] = kept - side * back
        evaluate(work, stages.trial)
        slope = stages.G[work.newton.row[e], j] - slope
    return slope / back if abs(slope / back) < math.inf else 0.0


@part("stiff equations")
def differentiate(work: Work) -> int:
    """Evaluate the Jacobian at one `node` of `trial`, mending entries such as 0 times infinity.

    Very near a barrier, a state's derivatives by the others are lost in rounding, and count as 0.
    """
    newton, stages = work.newton, work.stages
    slopes = node_slopes(work)
    call_at_node(work, work.model.jacobian, stages.trial, newton.node, slopes)
    for e in range(newton.entries):
        i = newton.row[e]
        if not abs(slopes[e]) < math.inf:
            slopes[e] = _difference(work, e) if newton.column[e] < work.model.n else 0.0
        near = abs(stages.trial[i, newton.node]) < 1e-10 * abs(stages.origin[i])
        if near and newton.column[e] != i and not work.barriers.grain[i]:
            slopes[e] = 0.0
    return 0


@inlined
def _factorise(work: Work) -> None:
    """Take the complete factors if they are cheap, or once iterating has cost more than they do."""
    newton = work.newton
    settled = newton.complete or not newton.incomplete.ready
    iterating = newton.spent * (2.0 * newton.entries + 16.0 * work.model.n)
    newton.budget = math.inf if settled else iterating
    if settled or newton.spent >= _PATIENCE:
        newton.complete = run(work, FACTORISE_SPARSE, work) > 0
    newton.spent = 0
    newton.decoupled = newton.complete or run(work, FACTORISE_INCOMPLETE, work) > 0


@part("stiff equations")
def prepare_decoupled(work: Work) -> int:
    """Factorise the decoupled matrices, with the Jacobian at the middle of the step.

    An implicit step would damp a mode that grows by more than about e^4 in it, and follow a
    repelling path as if it attracted. The sign of det(I - (c0 + c1 (h/4)^a) J) shows an odd number
    of those, or a jump that has passed a pole. `growth` looks for the others.
    """
    model, stages, newton, past = work.model, work.stages, work.newton, work.past
    weights, n, outcome = newton.weights, model.n, READY
    look_inside(work)
    for i in range(n):
        stages.trial[i] = stages.Y[i]
        weights[2 * i] = stages.present[i] + stages.recent[i] * newton.spectrum[2 * model.kernel[i]]
        weights[2 * i + 1] = stages.recent[i] * newton.spectrum[2 * model.kernel[i] + 1]
        if work.clock.step > 0 and not work.growth.moved[i] and stages.f[i] == 0:
            weights[2 * i, PAIRS] = 0.0
    for k in range(past.lags):
        i, instant = past.state[k], 1.0 if past.inside[k] == 0 else 0.0
        weights[2 * (n + k)] = instant * weights[2 * i]
        weights[2 * (n + k) + 1] = instant * weights[2 * i + 1]
        if past.inside[k] < STAGES:
            weights[2 * (n + k), PAIRS], outcome = weights[2 * i, PAIRS], ROUGH
    newton.node, newton.factored_h, newton.stiffness = _MIDDLE, -1.0, 0.0
    run(work, DIFFERENTIATE, work)
    _factorise(work)
    if not newton.decoupled:
        return UNSUITED
    work.clock.factorisations += 1
    negative, sparse = False, factors(newton)
    for i in range(n):
        negative ^= sparse.values[2 * sparse.diagonal[i], PAIRS] < 0
    if not newton.complete and not work.growth.passes:  # The sign is then only a hint.
        work.growth.wait = 0
    if negative:
        work.growth.wait = 0
        return TOO_LONG
    for e in range(newton.entries):
        if newton.row[e] == newton.column[e]:
            newton.stiffness = max(newton.stiffness, -newton.slopes[_MIDDLE * newton.entries + e])
    if model.lowest_power != model.highest_power and work.clock.step > 0:
        return UNSUITED
    newton.factored_h, newton.whole = work.clock.step, False
    return outcome


@part("stiff equations")
def correct_decoupled(work: Work) -> int:
    """Take one Newton step from F, given G = f(Y)."""
    stages = work.stages
    if not work.newton.complete:
        return run(work, CORRECT_ITERATED, work)
    for i in range(work.model.n):
        stages.trial[i] = stages.G[i] - stages.F[i]
    solve_decoupled(work, stages.trial, stages.trial)
    for i in range(work.model.n):
        stages.F[i] += stages.trial[i]
    return 0


# The whole matrix is solved by generalised conjugate residuals (Eisenstat, Elman and Schultz,
# 1983). The decoupled factors, complete or not, give each new direction. An iteration costs in
# proportion to the entries of J, and allows for mixed orders and for delays that end in the step.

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
def prepare_whole(work: Work) -> int:
    """Take the Jacobian at each node. The decoupled factors stay, to guide the iteration."""
    newton = work.newton
    if not newton.decoupled:
        return UNSUITED
    if newton.node >= 0:  # Otherwise the caller has put the nodes in `trial`.
        look_inside(work)
        for i in range(work.model.n):
            work.stages.trial[i] = work.stages.Y[i]
    for j in range(STAGES):
        newton.node = j
        run(work, DIFFERENTIATE, work)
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
