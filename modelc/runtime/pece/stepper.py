"""The predictor-corrector's loop over equal steps, and the memory that it carries between them.

With a the power of the operator, a step from t_n to t_n + h is

    predictor:  y0 + c0 f_n + c1 (P + h^a f_n / Gamma(a + 1))
    corrector:  y0 + c0 f_p + c1 (C + h^a (a f_n + f_p) / Gamma(a + 2)),   f_p = f(predictor).

P and C are the integral over all earlier steps, with f constant and linear on each. The kernel is
sum_m w_m exp(-x_m t), so C is a weighted sum of modes: the integrals of exp(-x_m (t_n - s)) f(s).
Within a leg, z_m is such a mode less its term in f_n, in units of what it takes up of f_n in a
step. So z_m <- decay z_m + f_n. P is then another weighted sum of the same z_m, but for a term in
f_0, which decays as a mode does.
From power 1 up, P and C are the integral's rise over the step, which y0 takes in.
"""

import ctypes
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from modelc.errors import SolverError
from modelc.runtime.exponentials import Array, shortest_sum
from modelc.runtime.jit import call, inlined, part
from modelc.runtime.jit.simd import WIDTH, Lanes, aligned, padded, spread, total
from modelc.runtime.jit.structs import Floats, Integers, Rows, Struct, floats_from, rows_from
from modelc.runtime.marching import MAX_STORED_BYTES
from modelc.runtime.problem import IVP, Operator, weight_table

RUNNING, NOT_FINITE, SUSPECT = range(3)
_SHORTEST = 5e-10  # Of the first step: the least distance at which uneven steps read the kernel.
_IN_P, _IN_C, _DECAY, _UPTAKE, _NEWEST = range(_TABLES := 5)
# A state's row of weights: c0, c1 and the power; the rise of y0 in a step; the weights of f_n in
# the predictor and the corrector; and that of f_p, without c0 and with it.
_C0, _C1, _POWER, _RISE, _PREDICTING, _CORRECTING, _LAST, NEWEST = range(WIDTH)
_CHECK_EVERY = 8


class Scheme(Struct):
    """What the loop works on. An array has an entry for each of the n states, unless it says."""

    n: int
    rhs: int
    parameters: Floats
    # The leg, which is a run of equal steps.
    start: float
    end: float
    h: float
    steps: int
    done: int
    # The points so far, of which `row` is the last.
    times: Floats
    values: Floats
    row: int
    f: Floats
    predicted_f: Floats
    # The operators and the memory. In each pair, the predictor's part comes first.
    weights: Rows  # (n) see `_C0` and the names beside it.
    bases: Floats  # (n, 2) y0, with what events and the steps have added to it.
    sums: Floats  # (n, 2) the step's sums, without their terms in c0 and f_p.
    modes: Rows  # (n + powers, groups) the last rows follow the term in f_0,
    first: Rows  # (powers) whose weight in P is the sum of this.
    first_f: Floats
    first_groups: int  # In which that term has not died out.
    powers: int
    accumulates: bool  # Whether any of them is at least 1.
    memory_start: float
    groups: int  # Of eight modes.
    kernel: Integers  # Which of the distinct powers each state has.
    tables: Rows  # (powers, groups, 5) see `_tables`.
    # The delays.
    lags: int
    lag: Floats  # (lags) as are the next three.
    delay: Floats
    lag_state: Integers
    cursor: Integers
    side: float  # A tiny shift in time, which says on which side of a jump a delay reads.
    origin: float
    history: int
    initial: Floats
    scratch: Floats
    # The watch on the corrections, whose size |corrected - predicted| is the gap.
    age: int  # Steps since the last change of the step size or of the states.
    next_check: int
    checked_gap: float
    gaps: float  # Summed over the steps,
    sizes: float  # as is |corrected|.
    largest_gap: float
    largest_size: float


@inlined
def _delayed(scheme: Scheme, k: int, then: float, side: float) -> float:
    """Interpolate the k-th delayed value linearly, or take it from the history."""
    state, times, past = scheme.lag_state[k], scheme.times, scheme.scratch
    if then + side < scheme.origin:
        past[state] = scheme.initial[state]
        if scheme.history:
            call(scheme.history, then, past, past, scheme.parameters, past)
        return past[state]
    row = min(scheme.cursor[k], scheme.row)
    while row < scheme.row and times[row] < then + side:
        row += 1
    while row > 0 and times[row - 1] >= then + side:
        row -= 1
    scheme.cursor[k], value = row, scheme.values[row * scheme.n + state]
    if row > 0 and then < times[row]:
        back = min((times[row] - then) / (times[row] - times[row - 1]), 1.0)
        value += back * (scheme.values[(row - 1) * scheme.n + state] - value)
    return value


@inlined
def _evaluate(scheme: Scheme, f: Floats, side: float) -> None:
    """Write the right side at the last point."""
    t, y = scheme.times[scheme.row], floats_from(scheme.values, scheme.row * scheme.n)
    for k in range(scheme.lags):
        scheme.lag[k] = _delayed(scheme, k, t - scheme.delay[k], side)
    call(scheme.rhs, t, y, scheme.lag, scheme.parameters, f)


@inlined
def _open_leg(scheme: Scheme) -> None:
    """Evaluate f at the start of a leg, and take its term out of the modes."""
    _evaluate(scheme, scheme.f, abs(scheme.side))
    groups, n, is_first = scheme.groups, scheme.n, scheme.start == scheme.memory_start
    for g in range(groups):
        for i in range(n):
            table = rows_from(scheme.tables, WIDTH * _TABLES * (groups * scheme.kernel[i] + g))
            mode = scheme.modes[groups * i + g] / table[_UPTAKE]
            scheme.modes[groups * i + g] = mode - table[_NEWEST] * scheme.f[i]
        for k in range(scheme.powers if is_first else 0):
            scheme.modes[groups * (n + k) + g] = scheme.tables[_TABLES * (groups * k + g) + _NEWEST]
    for i in range(n if is_first else 0):
        scheme.first_f[i] = scheme.f[i]


@inlined
def _read_modes(z: Rows, table: Rows, groups: int, f: float) -> tuple[Lanes, Lanes]:
    """Return the terms of P and C from one row of the modes, and move those on by a step."""
    P = C = spread(0.0)
    for g in range(groups):
        P += table[_IN_P] * z[g]
        C += table[_IN_C] * z[g]
        z[g] = table[_DECAY] * z[g] + f
        table = rows_from(table, WIDTH * _TABLES)
    return P, C


@inlined
def _predict(scheme: Scheme, y: Floats) -> None:
    """Set the step's sums, and write the predictor."""
    n, groups, kernel, f, first_f = scheme.n, scheme.groups, scheme.kernel, scheme.f, scheme.first_f
    modes, tables, first, width = scheme.modes, scheme.tables, scheme.first, WIDTH * groups
    weights, bases, sums = scheme.weights, scheme.bases, scheme.sums
    for k in range(scheme.powers):
        z, table = rows_from(modes, width * (n + k)), rows_from(tables, width * _TABLES * k)
        first[k] = _read_modes(z, table, scheme.first_groups, -0.0)[0]
    for i in range(n):
        predictor = bases[2 * i] + weights[i, _RISE] + weights[i, _PREDICTING] * f[i]
        corrector = bases[2 * i + 1] + weights[i, _RISE] + weights[i, _CORRECTING] * f[i]
        if groups:
            table = rows_from(tables, width * _TABLES * kernel[i])
            P, C = _read_modes(rows_from(modes, width * i), table, groups, f[i])
            predictor += total(P + first[kernel[i]] * first_f[i]) * weights[i, _C1]
            corrector += total(C) * weights[i, _C1]
        y[i] = predictor + weights[i, _C0] * f[i]
        sums[2 * i], sums[2 * i + 1] = predictor, corrector


@inlined
def _drop_faded(scheme: Scheme) -> None:
    """Stop following the term in f_0 in the fastest group of modes, once it has died out there."""
    left = spread(0.0)
    for k in range(scheme.powers):
        left += scheme.modes[scheme.groups * (scheme.n + k) + scheme.first_groups - 1]
    if total(left) < 1e-20:
        scheme.first_groups -= 1


@inlined
def _correct(scheme: Scheme, y: Floats) -> tuple[float, float]:
    """Write the corrector. Return the gap, and the size of y."""
    weights, sums, predicted_f = scheme.weights, scheme.sums, scheme.predicted_f
    gap = size = 0.0
    for i in range(scheme.n):
        new = sums[2 * i + 1] + weights[i, NEWEST] * predicted_f[i]
        gap += abs(new - y[i])
        size += abs(new)
        y[i] = new
    return gap, size


@inlined
def _accumulate(scheme: Scheme) -> None:
    """From power 1 up, take the step's rise into the bases."""
    weights, bases, sums = scheme.weights, scheme.bases, scheme.sums
    for i in range(scheme.n):
        if weights[i, _POWER] >= 1:
            bases[2 * i] = sums[2 * i]
            bases[2 * i + 1] = sums[2 * i + 1] + weights[i, _LAST] * scheme.f[i]


@inlined
def _is_suspect(scheme: Scheme, gap: float, size: float) -> bool:
    """Tell, now and then, whether a second correction would be nearly as large as the first."""
    scheme.gaps += gap
    scheme.sizes += size
    if scheme.age < scheme.next_check and gap <= 2 * scheme.checked_gap:
        return False
    scheme.largest_size = max(scheme.largest_size, size)
    if gap <= 1e-12 * size:
        return False
    scheme.checked_gap, scheme.next_check = gap, scheme.age + _CHECK_EVERY
    if scheme.age > _CHECK_EVERY:  # The first steps are coarse at any step size.
        scheme.largest_gap = max(scheme.largest_gap, gap)
    second = 0.0
    for i in range(scheme.n):
        second += abs(scheme.weights[i, NEWEST] * (scheme.f[i] - scheme.predicted_f[i]))
    return second >= 0.9 * gap


@part("pece")
def advance(scheme: Scheme) -> int:
    """Step to the end of the leg. Stop early at a value that is not finite, or at a suspect one."""
    if scheme.done == 0:
        _open_leg(scheme)
    while scheme.done < scheme.steps:
        step, scheme.row = scheme.done + 1, scheme.row + 1
        t = scheme.end if step == scheme.steps else scheme.start + step * scheme.h
        scheme.times[scheme.row], y = t, floats_from(scheme.values, scheme.row * scheme.n)
        _predict(scheme, y)
        if step % _CHECK_EVERY == 0 and scheme.first_groups:
            _drop_faded(scheme)
        _evaluate(scheme, scheme.predicted_f, scheme.side)
        gap, size = _correct(scheme, y)
        if not gap < math.inf:
            scheme.row -= 1
            return NOT_FINITE
        _evaluate(scheme, scheme.f, scheme.side)
        if scheme.accumulates:
            _accumulate(scheme)
        scheme.done, scheme.age = step, scheme.age + 1
        if _is_suspect(scheme, gap, size):
            return SUSPECT
    return RUNNING


class Stepper:
    """A `Scheme` at a problem's start. Its steps are h, or if `uneven` from 1e-9 h up."""

    def __init__(self, problem: IVP, h: float, span: float, uneven: bool = False) -> None:
        equations, n = problem.equations, problem.initial.size
        self._kernels = _Kernels(
            tuple(problem.operators), problem.slopes.tobytes(), h, span, uneven
        )
        tables, _, kernel = _tables(self._kernels, h)
        self.scheme = scheme = Scheme(n=n, rhs=equations.rhs.address, origin=problem.start)
        self.address, self._reach = ctypes.addressof(scheme), problem.reach
        scheme.parameters, scheme.kernel = problem.parameters, kernel
        scheme.accumulates = any(operator.power >= 1 for operator in problem.operators)
        scheme.powers, scheme.groups = tables.shape[:2]
        scheme.f, scheme.predicted_f, scheme.first_f = np.zeros((3, n))
        scheme.first = np.zeros((scheme.powers, WIDTH))
        scheme.bases, scheme.sums = problem.initial.repeat(2), np.zeros(2 * n)
        scheme.modes = aligned(n + scheme.powers, scheme.groups * WIDTH)
        scheme.memory_start, scheme.first_groups = problem.start, scheme.groups
        scheme.times, scheme.values = np.array([problem.start]), problem.initial[None].copy()
        scheme.lags, scheme.lag = len(equations.lagged), np.zeros(len(equations.lagged))
        if equations.lagged:
            scheme.lag_state, delays = np.array(equations.lagged).T.copy()
            scheme.delay, scheme.cursor = problem.delays[delays], np.zeros(scheme.lags, np.int64)
            scheme.initial, scheme.scratch = problem.initial, np.zeros(n)
            scheme.history = equations.history.address if equations.history else 0

    def begin(self, start: float, end: float, steps: int, h: float) -> None:
        """Lay out a leg from the last point."""
        scheme = self.scheme
        scheme.start, scheme.end, scheme.steps, scheme.done = start, end, steps, 0
        if scheme.h:  # The last leg's modes lack their term in the last f.
            tables, modes = scheme.tables[scheme.kernel], scheme.modes[: scheme.n]
            modes += tables[:, :, _NEWEST].reshape(scheme.n, -1) * scheme.f[:, None]
            modes *= tables[:, :, _UPTAKE].reshape(scheme.n, -1)
            modes[abs(modes) < 1e-290] = 0.0  # Subnormal numbers are slow.
        if scheme.h not in (0, h):
            self.restart()
        scheme.h, (scheme.tables, scheme.weights, _) = h, _tables(self._kernels, h)

    def restart(self) -> None:
        """Let the predictor go on from the corrector's memory, which is the more accurate."""
        scheme = self.scheme
        scheme.modes[scheme.n :], scheme.bases[::2] = 0.0, scheme.bases[1::2]
        scheme.age = scheme.next_check = scheme.first_groups = 0

    def move(self, state: int, old: float, new: float, f: float) -> None:
        """Change a state's present value. At power 1 that is exact, so a state set to 0 is 0."""
        scheme, own = self.scheme, slice(2 * state, 2 * state + 2)
        operator = self._kernels.operators[state]
        if operator.power == 1:
            scheme.bases[own] = new - operator.c0 * f
        else:
            scheme.bases[own] += new - old

    def add_point(self, time: float, y: Array) -> None:
        """Append a point that no step has made."""
        self.scheme.row += 1
        self.scheme.times[self.scheme.row], self.scheme.values[self.scheme.row] = time, y

    def make_room(self, count: int) -> None:
        """Move the points that a delay can reach, so that `count` more fit. Views stay valid."""
        scheme = self.scheme
        times, values = scheme.times[: scheme.row + 1], scheme.values[: scheme.row + 1]
        if times.size + count <= scheme.times.size:
            return
        first = max(0, int(times.searchsorted(times[-1] - self._reach)) - 2)
        kept = times.size - first
        if 8 * (2 * kept + count) * scheme.n > MAX_STORED_BYTES:
            raise SolverError("the longest delay spans more steps than fit in 4 GB.", times[-1])
        scheme.times = np.empty(2 * kept + count)
        scheme.values = np.empty((scheme.times.size, scheme.n))
        scheme.times[:kept], scheme.values[:kept] = times[first:], values[first:]
        scheme.row = kept - 1

    def bookmark(self) -> Callable[[], None]:
        """Return a function that goes back to this point of the present leg."""
        scheme = self.scheme
        numbers, modes, bases = bytes(scheme), scheme.modes.copy(), scheme.bases.copy()

        def go_back() -> None:
            ctypes.memmove(self.address, numbers, len(numbers))
            scheme.modes[:], scheme.bases[:] = modes, bases

        return go_back


class _Kernels(NamedTuple):
    """What the weights of a `Stepper` depend on, besides the step."""

    operators: tuple[Operator, ...]
    slopes: bytes
    h: float
    span: float
    uneven: bool


@functools.lru_cache(maxsize=64)
def _modes(kernels: _Kernels, powers: tuple[float, ...]) -> Array:
    """Return the rates and the weights for each power, filled out with fast modes of weight 0."""
    nearest = kernels.h * (_SHORTEST if kernels.uneven or powers[-1] > 1 else 1)
    owns = {k: a - 1 if a > 1 else a for k, a in enumerate(powers) if a != 1}
    sums = {k: shortest_sum(own, kernels.span / nearest + 2) for k, own in owns.items()}
    table = np.zeros((2, len(powers), padded(max((x.size for x, _ in sums.values()), default=0))))
    table[0] = 1e3 / nearest
    for k, (rates, weights) in sums.items():
        table[:, k, : rates.size] = rates / nearest, weights * nearest ** (owns[k] - 1)
    return table


@functools.lru_cache(maxsize=64)
def _tables(kernels: _Kernels, h: float) -> tuple[Array, Array, np.ndarray]:
    """Return, for a step h, the tables of the modes, and each state's weights and kernel."""
    c0, c1, a = weight_table(kernels.operators).T
    powers, kernel = np.unique(a, return_inverse=True)
    rates, weights = _modes(kernels, tuple(powers.tolist()))
    x = np.minimum(rates * h, 1e100)
    decay = np.where(x < 300, np.exp(-np.minimum(x, 300)), 0.0)
    whole, newer, older = (h * integral for integral in _interval_integrals(x))
    uptake = np.maximum(decay * newer + older, 1e-300)
    reading = weights * np.where(powers[:, None] > 1, whole, decay)
    rows = np.array([reading * whole, reading * uptake, decay, uptake, newer / uptake])
    if not kernels.uneven and powers[-1] > 1:
        slow = int(((x < 40) & (weights != 0)).sum(axis=1).max())
        rows = _with_fast_modes_joined(rows, padded(slow + 1))
    tables = aligned(len(powers), rows.shape[2] // WIDTH, _TABLES, WIDTH)
    tables[...] = rows.reshape(_TABLES, *tables.shape[:2], WIDTH).transpose(1, 2, 0, 3)
    unit = c1 * np.array([h**power / math.gamma(power + 2) for power in powers])[kernel]
    correcting = a * unit + c1 * (reading * newer).sum(axis=1)[kernel]
    rise = h * np.where(a > 1, np.frombuffer(kernels.slopes), 0.0)
    columns = c0, c1, a, rise, (a + 1) * unit, correcting, unit, unit + c0
    return tables, np.column_stack(columns), kernel


def _with_fast_modes_joined(rows: Array, count: int) -> Array:
    """Keep `count` modes. The last stands for all the others, which forget within one step."""
    if count >= rows.shape[2]:
        return rows
    in_p, in_c, _, _, newest = rows[:, :, count - 1 :]
    in_p, in_c, newest = (x.sum(axis=1) for x in (in_p, in_c, in_c * newest))
    rows[:, :, count - 1] = in_p, in_c, 0 * in_c, 1 + 0 * in_c, newest / np.where(in_c, in_c, 1)
    return rows[:, :, :count]


def _interval_integrals(x: Array) -> tuple[Array, Array, Array]:
    """Return the integrals of exp(-x s) times 1, 1 - s and s over (0, 1), without cancellation."""
    small, large = np.minimum(x, 0.5), np.maximum(x, 0.5)
    series = np.polyval([1 / math.factorial(k) for k in range(17, 1, -1)], -small)
    whole = np.where(x < 0.5, 1 - small * series, -np.expm1(-large) / large)
    falling = np.where(x < 0.5, series, (1 - whole) / large)
    return whole, falling, np.where(x < 0.5, whole - series, (whole - np.exp(-large)) / large)
