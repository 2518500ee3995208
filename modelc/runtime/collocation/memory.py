"""The memory of all earlier steps, carried by exponential modes at a constant cost a step.

Rates x lie on the grid 2^(m/2) and steps h on the grid 2^(k/4), so x h is on the second grid too,
and one table of exp(-x h u) and its integrals serves every step, order and model. Modes that die
before a step's first node are left out. When a shorter step needs them again they depend on the
last step alone, and are computed from it.
"""

import ctypes
import functools
import math

import numpy as np
from numpy.polynomial import legendre

from modelc.runtime.collocation.radau import LAST, NODES, QUADRATURE, STAGES, TO_LEGENDRE, lagrange
from modelc.runtime.collocation.records import TABULATE, Tables, Work, run
from modelc.runtime.exponentials import SLOWEST, Array, exponential_weights
from modelc.runtime.jit import compiled, inlined, part
from modelc.runtime.jit.simd import WIDTH, Lanes, aligned, largest, load, padded, spread, total
from modelc.runtime.jit.structs import floats_from, rows_from

EPSILON = 2.0**-52
SHORTEST_STEP = 2.0**-900
OFF_GRID = 1 << 30

_FASTEST = 21  # Past x h = 2^(21/2), a mode has decayed by 1e-14 at the first node.
_LOWEST = -2560  # The table starts at x h = 2^(-2560/2), below any that can arise,
_ROWS = _FASTEST - _LOWEST + 2 * WIDTH  # and has this many rows for each parity of k.

# The integrals of exp(-x (1 - u)) times each Lagrange polynomial: by Taylor series for small x, by
# Gauss quadrature, and for large x by parts, which ends because the polynomial's derivatives do.
_GAUSS, _WEIGHTS = legendre.leggauss(32)
_BACK = (1 - _GAUSS) / 2
_SAMPLES = np.ascontiguousarray(lagrange(1 - _BACK) * _WEIGHTS[:, None] / 2)
_TAYLOR = np.array([(-_BACK) ** k / math.factorial(k) @ _SAMPLES for k in range(18)])
_BY_PARTS = np.array(
    [legendre.legval(1.0, legendre.legder(TO_LEGENDRE.T, k, scl=-2)) for k in range(STAGES)]
)


@functools.lru_cache(maxsize=64)
def modes(powers: tuple[float, ...], first: int) -> tuple[Array, Array, Array]:
    """Return the rates, each power's weights, and each power's weight of the rate 0."""
    if min(powers) == 1:
        return np.empty(0), np.empty((len(powers), 0)), np.ones(len(powers))
    count = padded(_FASTEST - first - 2 * round(math.log2(SHORTEST_STEP)) + WIDTH)
    rates = np.exp2((first + np.arange(count)) / 2)
    lasting, weights = zip(*(exponential_weights(power, rates) for power in powers), strict=True)
    return rates, np.array(weights), np.array(lasting)


def first_mode(span: float) -> int:
    """Return the index, on the grid of rates, of the slowest mode that a solve needs."""
    return math.floor(2 * math.log2(SLOWEST / span))


def allocate_tables(rates: Array) -> Tables:
    """Make room to tabulate one step for these rates."""
    decay, gain = aligned(rates.size, STAGES), aligned(STAGES + 1, rates.size)
    return Tables(rates=rates, count=rates.size, h=1, decay=decay, gain=gain, capacity=rates.size)


@functools.cache
def grid_tables() -> Tables:
    """Return the tables for every step on the grid."""
    exponents = (_LOWEST + np.arange(_ROWS)) / 2
    tables = allocate_tables(np.exp2(np.maximum(np.append(exponents, exponents + 0.25), -100)))
    tabulate_step.run(ctypes.addressof(tables))
    return tables


@inlined
def _decayed(x: float, u: Lanes) -> Lanes:
    """Return exp(-x u) for u up to 1, by a series for exp - 1 and by squaring."""
    squarings = 0
    while x > 0.25:
        x, squarings = x / 2, squarings + 1
    z, less_one = -x * u, spread(0.0)
    for k in range(12, 0, -1):
        less_one = (less_one + 1.0) * (z * (1 / k))
    for _ in range(squarings):
        less_one *= less_one + 2.0
    return less_one + 1.0


@inlined
def _fast_uptake(x: float) -> Lanes:
    """Return int_0^1 exp(-x (1 - u)) l_j(u) du for the Lagrange polynomials l_j, if x >= 42."""
    result, inverse = spread(0.0), 1 / x
    for k in range(STAGES - 1, -1, -1):
        result = (result + load(_BY_PARTS, (k, 0))) * inverse
    return result


@part("memory")
def tabulate_step(tables: Tables) -> int:
    """Tabulate a step of length h for the first `count` modes.

    decay[m, i] is what is left of mode m at node i. gain[j, m] is the share of h F_j that the mode
    has taken up by the end of the step, and gain[8, m] repeats decay[m, 7].
    """
    decay = tables.decay
    for m in range(tables.count):
        x, uptake = tables.rates[m] * tables.h, spread(0.0)
        if x < 1:
            for k in range(17, -1, -1):
                uptake = uptake * x + load(_TAYLOR, (k, 0))
        elif x < 42:
            for first in range(0, 32, WIDTH):
                decay[m] = _decayed(x, load(_BACK, (first,)))
                for k in range(WIDTH):
                    uptake += decay[m, k] * load(_SAMPLES, (first + k, 0))
        else:
            uptake = _fast_uptake(x)
        decay[m] = uptake
        for j in range(STAGES):
            tables.gain[j * tables.capacity + m] = decay[m, j]
        decay[m] = _decayed(x, load(NODES, (0,)))
        tables.gain[STAGES * tables.capacity + m] = decay[m, LAST]
    return 0


@compiled
def _select_modes(work: Work, grid: int) -> None:
    """Find the tables for the step h = 2^(grid/4), and the fast modes that the last left out."""
    memory, model, h = work.memory, work.model, work.clock.step
    level = math.floor(4 * math.log2(h)) if grid == OFF_GRID else grid
    needed = _FASTEST + 1 - (level >> 1) - memory.first
    memory.needed = min((needed + WIDTH - 1) & -WIDTH, memory.capacity)
    if grid == OFF_GRID:
        memory.own.count, memory.own.h = memory.needed, h
        run(work, TABULATE, memory.own)
        memory.tables, memory.row = memory.own, 0
    else:
        memory.tables = memory.grid
        memory.row = (grid & 1) * _ROWS + (grid >> 1) + memory.first - _LOWEST
    for m in range(memory.live, memory.needed):
        rate = memory.own.rates[m]
        last = min(work.clock.last_h, 1e20 / rate)  # Longer makes no difference, but overflows.
        uptake = last * _fast_uptake(rate * last)
        for i in range(model.n):
            share = memory.weights[model.kernel[i] * memory.capacity + m] * uptake
            memory.z[i * memory.capacity + m] = total(share * work.stages.last_F[i])
    memory.live = max(memory.live, memory.needed)


@inlined
def recall(work: Work, grid: int) -> None:
    """Set H_i = y0 + c1 sum_m exp(-x_m c_i h) z_m."""
    memory, model, stages = work.memory, work.model, work.stages
    if memory.capacity:
        _select_modes(work, grid)
    for i in range(model.n):
        stages.H[i] = memory.base[i]
        stages.noise[i] = EPSILON * abs(memory.base[i]) + work.barriers.grain[i]
        if model.power[i] < 1:
            z = floats_from(memory.z, i * memory.capacity)
            decay = rows_from(memory.tables.decay, STAGES * memory.row)
            a = b = c = d = spread(0.0)  # Four sums, so that none waits for the one before.
            for m in range(0, memory.needed, 4):
                a += z[m] * decay[m]
                b += z[m + 1] * decay[m + 1]
                c += z[m + 2] * decay[m + 2]
                d += z[m + 3] * decay[m + 3]
            fading = model.c1[i] * ((a + b) + (c + d))
            stages.H[i] += fading
            stages.noise[i] += EPSILON * largest(abs(fading))


@inlined
def remember(work: Work) -> None:
    """Advance every mode exactly across an accepted step."""
    memory, model, F, h = work.memory, work.model, work.stages.F, work.clock.step
    for i in range(model.n):
        if model.power[i] == 1:
            memory.base[i] = work.stages.Y[i, LAST] - model.c0[i] * F[i, LAST]
            continue
        kernel, gain, length = model.kernel[i], memory.tables.gain, memory.tables.capacity
        integral = h * total(load(QUADRATURE, (0,)) * F[i])
        memory.base[i] += model.c1[i] * memory.lasting[kernel] * integral
        z = rows_from(memory.z, i * memory.capacity)
        weights = rows_from(memory.weights, kernel * memory.capacity)
        for m in range(memory.needed // WIDTH):
            uptake = spread(0.0)
            for j in range(STAGES):
                uptake += F[i, j] * rows_from(gain, j * length + memory.row)[m]
            kept = rows_from(gain, STAGES * length + memory.row)[m] * z[m]
            z[m] = kept + h * weights[m] * uptake
    memory.live = memory.needed
