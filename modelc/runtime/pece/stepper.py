"""The loop over steps. `weights.py` explains the sums."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from modelc.runtime.compiling import call, compiled, entry, inlined
from modelc.runtime.exponentials import Array
from modelc.runtime.lanes import WIDTH, load, spread, store, total
from modelc.runtime.pece.weights import CORRECTOR, DECAY, PREDICTOR, RIGHT

RUNNING, NOT_FINITE, SUSPECT = range(3)

STATE = np.dtype(
    [
        ("kernel", np.int64),  # Which of the distinct orders the state has,
        ("above_one", np.int64),  # and whether that is above 1.
        *((name, float) for name in ("initial", "slope", "first_f")),
        ("scale", float),  # c1 h^a
        *((name, float) for name in ("predictor", "corrector", "newest")),  # With scale and c0.
        *((name, float) for name in ("carry_whole", "carry_left", "carry_right", "right_sum")),
        *((name, float) for name in ("carried_predictor", "carried_corrector")),
        ("known", float),  # The corrector without its newest term.
    ]
)
WATCH = np.dtype(
    [
        ("step", np.int64),  # Steps done.
        ("first_row", np.int64),  # The step that row 0 of `y` holds.
        ("live", np.int64),  # Modes in which f_0 still counts.
        ("next_check", np.int64),  # The step from which to report suspicion,
        ("checked_gap", float),  # unless the gap doubles sooner.
        ("gaps", float),  # The sum over the steps of |corrected - predicted|,
        ("sizes", float),  # and of |corrected|.
    ]
)


class Scheme(NamedTuple):
    """Everything that the loop reads and writes."""

    rhs: int
    history: int
    parameters: Array
    start: float
    end: float
    steps: int
    states: Any  # (n) of STATE
    modes: Array  # (orders, 4, modes)
    u: Array  # (n, modes)
    fading: Array  # (orders, modes) r_m^n
    first_weight: Array  # (orders) sum_m R_m r_m^n
    f: Array  # (n)
    predicted_f: Array  # (n)
    lag_state: NDArray[np.int64]  # (lags)
    lag_steps: Array  # (lags) each delay, in steps.
    lag: Array  # (lags)
    scratch: Array  # (n)


@compiled
def _look_back(scheme: Scheme, y: Array, step: int, row: int, t: float, h: float) -> None:
    """Interpolate the delayed values linearly, or take them from the history."""
    for k in range(scheme.lag.size):
        state, back = scheme.lag_state[k], scheme.lag_steps[k]
        if back > step:
            scheme.scratch[state] = scheme.states[state].initial
            if scheme.history:
                past = scheme.scratch
                call(scheme.history, t - back * h, past, past, scheme.parameters, past)
            scheme.lag[k] = scheme.scratch[state]
        else:
            whole = int(back)
            scheme.lag[k] = y[row - whole, state]
            if back > whole:
                scheme.lag[k] += (back - whole) * (y[row - whole - 1, state] - scheme.lag[k])


@inlined
def _weigh_first(scheme: Scheme, watch: Any) -> None:
    """Advance sum_m R_m r_m^n, leaving out the modes that have died."""
    for kernel in range(scheme.first_weight.size):
        weight = spread(0.0)
        for m in range(0, watch.live, WIDTH):
            fading = load(scheme.fading, (kernel, m))
            weight += load(scheme.modes, (kernel, RIGHT, m)) * fading
            store(scheme.fading, (kernel, m), fading * load(scheme.modes, (kernel, DECAY, m)))
        scheme.first_weight[kernel] = total(weight)
    if scheme.fading[0, watch.live - WIDTH] < 1e-17:
        watch.live -= WIDTH


@inlined
def _predict(scheme: Scheme, y: Array, row: int, elapsed: float) -> None:
    """Write the predictor to y[row], keep the known part of the corrector, and advance u."""
    modes, u = scheme.modes, scheme.u
    for i in range(len(scheme.f)):
        state, f = scheme.states[i], scheme.f[i]
        kernel = state.kernel
        predictor = corrector = spread(0.0)
        for m in range(0, u.shape[1], WIDTH):
            old = load(u, (i, m))
            predictor += load(modes, (kernel, PREDICTOR, m)) * old
            corrector += load(modes, (kernel, CORRECTOR, m)) * old
            store(u, (i, m), load(modes, (kernel, DECAY, m)) * old + f)
        far_predictor = total(predictor)
        far_corrector = total(corrector) - state.first_f * scheme.first_weight[kernel]
        base = state.initial
        if state.above_one:
            base += state.slope * elapsed
            far_predictor, far_corrector = _carry(state, f, far_predictor, far_corrector)
        y[row, i] = (base + state.scale * far_predictor) + state.predictor * f
        state.known = (base + state.scale * far_corrector) + state.corrector * f


@inlined
def _carry(state: Any, f: float, predictor: float, corrector: float) -> tuple[float, float]:
    """Above order 1, return the running sums and add this step's changes to them."""
    sums = state.carried_predictor, state.carried_corrector + state.carry_right * f
    state.carried_predictor = sums[0] + state.carry_whole * f + predictor
    state.carried_corrector = sums[1] + (state.carry_left + state.right_sum) * f + corrector
    return sums


@entry
def advance(scheme: Scheme, watches: Any, y: Array, last_step: int) -> int:
    """Step up to `last_step`, writing rows of `y`.

    Stop early at a value that is not finite, or when a second correction would move y nearly as far
    as the first did: the caller then decides from the Jacobian whether the scheme is diverging.
    """
    watch, size = watches[0], len(scheme.f)
    h = (scheme.end - scheme.start) / scheme.steps
    if watch.step == 0:
        _look_back(scheme, y, 0, 0, scheme.start, h)
        call(scheme.rhs, scheme.start, y[0], scheme.lag, scheme.parameters, scheme.f)
        for i in range(size):
            state = scheme.states[i]
            state.first_f, state.carried_corrector = scheme.f[i], -state.carry_right * scheme.f[i]
    for step in range(watch.step + 1, last_step + 1):
        row = step - watch.first_row
        t = scheme.end if step == scheme.steps else scheme.start + step * h
        _weigh_first(scheme, watch)
        _predict(scheme, y, row, step * h)
        if scheme.lag.size:
            _look_back(scheme, y, step, row, t, h)
        call(scheme.rhs, t, y[row], scheme.lag, scheme.parameters, scheme.predicted_f)
        gap = norm = second_gap = 0.0
        for i in range(size):
            corrected = scheme.states[i].known + scheme.states[i].newest * scheme.predicted_f[i]
            gap += abs(corrected - y[row, i])
            norm += abs(corrected)
            y[row, i] = corrected
        if not gap < math.inf:
            return NOT_FINITE
        if scheme.lag.size:
            _look_back(scheme, y, step, row, t, h)
        call(scheme.rhs, t, y[row], scheme.lag, scheme.parameters, scheme.f)
        for i in range(size):
            second_gap += abs(scheme.states[i].newest * (scheme.f[i] - scheme.predicted_f[i]))
        watch.step = step
        watch.gaps += gap
        watch.sizes += norm
        suspect = second_gap >= 0.9 * gap and gap > 1e-12 * norm
        if suspect and (step >= watch.next_check or gap > 2 * watch.checked_gap):
            watch.checked_gap = gap
            return SUSPECT
    return RUNNING
