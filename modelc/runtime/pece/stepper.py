"""The loop over steps. `weights.py` explains the sums."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from modelc.runtime.exponentials import Array
from modelc.runtime.jit.compiling import call, entry, inlined
from modelc.runtime.jit.simd import WIDTH, Lanes, item, load, shaped, spread, store
from modelc.runtime.pece.weights import BLOCK, CORRECTOR, DECAY, FIRST, PREDICTOR, TOTAL, Weights

RUNNING, NOT_FINITE, SUSPECT = range(3)
_STEPS = np.arange(1.0, BLOCK + 1)

# What the loop keeps for each state, in rows of eight: the predictor's and the corrector's sums for
# the steps of this block, the block's f, and the state's constants.
PAST_F, CONSTANTS = 2, 3
ROWS = (4, BLOCK)
SCALE, B0, A0, NEWEST, INITIAL, RISE, FIRST_F, KNOWN = range(8)

WATCH = np.dtype(
    [
        ("step", np.int64),  # Steps done.
        ("first_row", np.int64),  # The step that row 0 of `y` holds.
        ("live", np.int64),  # Groups of eight modes in which f_0 still counts.
        ("next_check", np.int64),  # The step from which to report suspicion,
        ("checked_gap", float),  # unless the gap doubles sooner.
        ("gaps", float),  # The sum over the steps of |corrected - predicted|,
        ("sizes", float),  # and of |corrected|.
        ("largest_gap", float),  # The same at their largest, over the steps that were checked.
        ("largest_size", float),
    ]
)


class Scheme(NamedTuple):
    """Everything that the loop reads and writes.

    The constants of a state are c1 h^a; the weights of f_n in the predictor and the corrector and
    of the predicted f, with c0; y0; h times its slope; f_0; and the corrector less its last term.
    In a leg (see `legs.py`), `carried` stands for y0, and `earlier` for the history.
    """

    rhs: int
    history: int
    parameters: Array
    start: float
    end: float
    steps: int
    kernel: NDArray[np.int64]  # (n) which of the distinct orders each state has.
    above_one: bool  # Whether any of them is.
    states: Array  # (n, 4, 8)
    u: Array  # (n + orders, modes) The last rows follow a unit f_0, for r_n.
    first_weight: Array  # (orders, 8) r_n for the steps of this block.
    point: Array  # (n)
    f: Array  # (n)
    predicted_f: Array  # (n)
    lag_state: NDArray[np.int64]  # (lags)
    lag_steps: Array  # (lags) each delay, in steps.
    lag: Array  # (lags)
    scratch: Array  # (n)
    carried: Array = np.zeros((0, 0))  # (n, steps) or empty.
    earlier: Array = np.zeros((0, 0))  # (steps + 1, lags) or empty.


@inlined
def _look_back(scheme: Scheme, y: Array, step: int, row: int, t: float, h: float) -> None:
    """Interpolate the delayed values linearly, or take them from the history."""
    for k in range(scheme.lag.size):
        state, back = scheme.lag_state[k], scheme.lag_steps[k]
        if scheme.earlier.size and back > max(step - 1e-6, 0.0):
            scheme.lag[k] = scheme.earlier[step, k]
        elif back > step:
            past = scheme.scratch
            past[state] = shaped(scheme.states, ROWS)[state, CONSTANTS, INITIAL]
            if scheme.history:
                call(scheme.history, t - back * h, past, past, scheme.parameters, past)
            scheme.lag[k] = past[state]
        else:
            whole = int(back)
            later = y[row - whole, state] if whole else scheme.point[state]
            if back > whole:
                later += (back - whole) * (y[row - whole - 1, state] - later)
            scheme.lag[k] = later


@inlined
def _absorb(scheme: Scheme, weights: Weights, i: int) -> None:
    """Advance the modes of state i across the block just finished."""
    u, kernel, f = scheme.u, scheme.kernel[i], shaped(scheme.states, ROWS)[i, PAST_F]
    total, block = u[i, 0], (f[0], f[1], f[2], f[3], f[4], f[5], f[6], f[7])
    uptake = shaped(weights.uptake, (BLOCK + 2, WIDTH))
    for group in range(uptake.shape[1]):
        new = load(uptake, (kernel, group, DECAY, 0)) * load(u, (i, group * WIDTH))
        for j, value in enumerate(block):
            new += value * load(uptake, (kernel, group, j, 0))
        if scheme.above_one:
            new += total * load(uptake, (kernel, group, TOTAL, 0))
        store(u, (i, group * WIDTH), new)


@inlined
def _far_sums(scheme: Scheme, weights: Weights, i: int) -> tuple[Lanes, Lanes]:
    """Return what the modes of state i add to the predictors and the correctors of a block."""
    kernel, far = scheme.kernel[i], shaped(weights.far, (3, BLOCK))
    b_even = b_odd = a_even = a_odd = spread(0.0)  # Apart, so that no sum waits for another.
    for m in range(0, weights.used, 2):
        even, odd = item(scheme.u, (i, m)), item(scheme.u, (i, m + 1))
        b_even += even * load(far, (kernel, m, PREDICTOR, 0))
        a_even += even * load(far, (kernel, m, CORRECTOR, 0))
        b_odd += odd * load(far, (kernel, m + 1, PREDICTOR, 0))
        a_odd += odd * load(far, (kernel, m + 1, CORRECTOR, 0))
    return b_even + b_odd, a_even + a_odd


@inlined
def _weigh_first(scheme: Scheme, weights: Weights, watch: Any, done: int) -> None:
    """Set r_n for the block that starts after `done` steps, leaving out modes that have died."""
    u, far, uptake = scheme.u, shaped(weights.far, (3, BLOCK)), weights.uptake
    remaining = 0.0
    for kernel in range(len(scheme.first_weight)):
        if done == 0:
            store(scheme.first_weight, (kernel, 0), load(weights.near, (kernel, 0, FIRST, 0)))
            continue
        row = scheme.f.size + kernel
        total = item(u, (row, 0))
        for group in range(watch.live):
            new = load(uptake, (kernel, group, DECAY, 0)) * load(u, (row, group * WIDTH))
            new += total * load(uptake, (kernel, group, TOTAL, 0))
            store(
                u,
                (row, group * WIDTH),
                load(uptake, (kernel, group, 0, 0)) if done == BLOCK else new,
            )
        even = odd = spread(0.0)
        for m in range(0, watch.live * WIDTH, 2):
            even += item(u, (row, m)) * load(far, (kernel, m, FIRST, 0))
            odd += item(u, (row, m + 1)) * load(far, (kernel, m + 1, FIRST, 0))
        store(scheme.first_weight, (kernel, 0), even + odd)
        remaining = max(remaining, item(u, (row, (watch.live - 1) * WIDTH)))
    if done and remaining < 1e-17 and watch.live > 1:
        watch.live -= 1


@inlined
def _open_block(scheme: Scheme, n: int, weights: Weights, watch: Any, done: int) -> None:
    """Start the sums of the next eight steps with all that comes before them."""
    _weigh_first(scheme, weights, watch, done)
    states = shaped(scheme.states, ROWS)
    for i in range(n):
        _absorb(scheme, weights, i)
    for i in range(n):
        constants = states[i, CONSTANTS]
        base = constants[INITIAL] + constants[RISE] * (done + load(_STEPS, (0,)))
        if scheme.carried.size:
            base = load(scheme.carried, (i, done))
        predictor, corrector = _far_sums(scheme, weights, i)
        first = constants[FIRST_F] * load(scheme.first_weight, (scheme.kernel[i], 0))
        store(states, (i, PREDICTOR, 0), base + constants[SCALE] * predictor)
        store(states, (i, CORRECTOR, 0), base + constants[SCALE] * (corrector - first))


@inlined
def _predict(scheme: Scheme, n: int, weights: Weights, d: int) -> None:
    """Set the point to the predictor of step d in the block, and add f_n to the later sums."""
    states, near = shaped(scheme.states, ROWS), shaped(weights.near, (BLOCK, 3, BLOCK))
    for i in range(n):
        f, kernel, constants = scheme.f[i], scheme.kernel[i], states[i, CONSTANTS]
        scheme.point[i] = item(states, (i, PREDICTOR, d)) + constants[B0] * f
        constants[KNOWN] = item(states, (i, CORRECTOR, d)) + constants[A0] * f
        states[i, PAST_F, d] = f
        scaled = constants[SCALE] * f
        for kind in (PREDICTOR, CORRECTOR):
            share = scaled * load(near, (kernel, d, kind, 0))
            store(states, (i, kind, 0), load(states, (i, kind, 0)) + share)


@inlined
def _correct(scheme: Scheme, n: int, y: Array) -> tuple[float, float]:
    """Set the point and `y` to the corrector. Return the sizes of the correction and of y."""
    gap = size = 0.0
    for i in range(n):
        constants = shaped(scheme.states, ROWS)[i, CONSTANTS]
        corrected = constants[KNOWN] + constants[NEWEST] * scheme.predicted_f[i]
        gap += abs(corrected - scheme.point[i])
        size += abs(corrected)
        scheme.point[i] = y[i] = corrected
    return gap, size


@inlined
def _second_gap(scheme: Scheme, n: int) -> float:
    """Return the size that a second correction would have."""
    gap = 0.0
    for i in range(n):
        gap += abs(
            shaped(scheme.states, ROWS)[i, CONSTANTS, NEWEST]
            * (scheme.f[i] - scheme.predicted_f[i])
        )
    return gap


@inlined
def _advance(scheme: Scheme, n: int, weights: Weights, watch: Any, y: Array, last_step: int) -> int:
    """Step up to `last_step`, writing rows of `y`.

    Stop early at a value that is not finite, or when a second correction would move y nearly as far
    as the first did: the caller then decides from the Jacobian whether the scheme is diverging.
    """
    h = (scheme.end - scheme.start) / scheme.steps
    if watch.step == 0:
        _look_back(scheme, y, 0, 0, scheme.start, h)
        call(scheme.rhs, scheme.start, scheme.point, scheme.lag, scheme.parameters, scheme.f)
        for i in range(n):
            scheme.states[i, CONSTANTS, FIRST_F] = scheme.f[i]
    for done in range(watch.step, last_step):
        step, d = done + 1, done & (BLOCK - 1)
        row = step - watch.first_row
        t = scheme.end if step == scheme.steps else scheme.start + step * h
        if d == 0:
            _open_block(scheme, n, weights, watch, done)
        _predict(scheme, n, weights, d)
        _look_back(scheme, y, step, row, t, h)
        call(scheme.rhs, t, scheme.point, scheme.lag, scheme.parameters, scheme.predicted_f)
        gap, size = _correct(scheme, n, y[row])
        if not gap < math.inf:
            return NOT_FINITE
        _look_back(scheme, y, step, row, t, h)
        call(scheme.rhs, t, scheme.point, scheme.lag, scheme.parameters, scheme.f)
        watch.step = step
        watch.gaps += gap
        watch.sizes += size
        due = step >= watch.next_check or gap > 2 * watch.checked_gap
        if due:
            watch.largest_size = max(watch.largest_size, size)
        if due and gap > 1e-12 * size:
            watch.checked_gap, watch.next_check = gap, step + BLOCK
            if step > BLOCK:  # The first steps are coarse at any step size.
                watch.largest_gap = max(watch.largest_gap, gap)
            if _second_gap(scheme, n) >= 0.9 * gap:
                return SUSPECT
    return RUNNING


@entry
def advance(scheme: Scheme, weights: Weights, watches: Any, y: Array, last_step: int) -> int:
    """Run `_advance`. Loops over a few states cost more than their work, unless they unroll."""
    n = scheme.f.size
    if n == 1:
        return _advance(scheme, 1, weights, watches[0], y, last_step)
    if n == 2:
        return _advance(scheme, 2, weights, watches[0], y, last_step)
    if n == 3:
        return _advance(scheme, 3, weights, watches[0], y, last_step)
    if n == 4:
        return _advance(scheme, 4, weights, watches[0], y, last_step)
    return _advance(scheme, n, weights, watches[0], y, last_step)
