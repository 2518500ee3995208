"""The weights of the predictor and the corrector, arranged for blocks of eight steps.

In units of h^a, y_(n+1) takes f_j with the weight b_k in the predictor and a_k in the corrector,
where k = n - j. The corrector also gives back r_n f_0, because f_0 has no interval before it.

Within a block these weights are used as they are. For earlier blocks, each of the three sequences
is a sum of exponentials q_k = sum_m c_m p_m^k, carried by the modes u_m = sum_j p_m^(age of j) f_j.
Above order 1 it is the running total of such a sum. Mode 0 then holds sum_j f_j, and the others
weigh f_j by S_m(age) = 1 + p_m + ... + p_m^(age - 1).
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from modelc.runtime.exponentials import Array, shortest_sum
from modelc.runtime.jit.simd import WIDTH, aligned, padded

BLOCK = WIDTH
PREDICTOR, CORRECTOR, FIRST = range(3)  # The sequences b, a and r.
DECAY, TOTAL = BLOCK, BLOCK + 1  # The rows of `uptake` after those for the block's eight f.


class Weights(NamedTuple):
    """The weights for each distinct order. `d` counts the steps of a block."""

    near: Array  # (orders, 8, 3, 8) at (j, d): the sequence at k = d - j, or 0 for k < 0.
    far: Array  # (orders, modes, 3, 8) at (m, d): what u_m adds.
    uptake: Array  # (orders, modes / 8, 10, 8) how a block changes each eight of u.
    used: int  # The modes in use, before padding.


@functools.lru_cache(maxsize=64)
def weights_for(orders: tuple[float, ...], steps: int) -> Weights:
    """Return the weights for a run of `steps` steps."""
    tables = [_tables(order, steps) for order in orders]
    used = max(uptake.shape[1] for _, _, uptake in tables)
    size = padded(used)
    shapes = (BLOCK, 3, BLOCK), (size, 3, BLOCK), (size // WIDTH, BLOCK + 2, WIDTH)
    all_near, all_far, all_uptake = (aligned(len(orders), *shape) for shape in shapes)
    for place, (near, far, uptake) in enumerate(tables):
        count = uptake.shape[1]
        all_near[place], all_far[place, :count] = near.swapaxes(0, 1), far.swapaxes(0, 1)
        groups = np.pad(uptake, ((0, 0), (0, size - count))).reshape(BLOCK + 2, -1, WIDTH)
        all_uptake[place] = groups.swapaxes(0, 1)
    return Weights(all_near, all_far, all_uptake, used)


def _tables(order: float, steps: int) -> tuple[Array, Array, Array]:
    sequences, d = _sequences(order), np.arange(BLOCK)
    near = np.triu(sequences[:, abs(d - d[:, None])])
    rates, weights = shortest_sum(order - 1 if order > 1 else order, steps + 2.0)
    whole, falling = interval_integrals(rates)
    powers = np.exp(-rates * np.arange(BLOCK + 1)[:, None])
    shares = weights * np.array([whole, whole + (powers[1] - 1) * falling, powers[1] * falling])
    far = shares[:, :, None] * powers[1:].T
    if order <= 1:
        return near, far, np.vstack((powers[BLOCK - 1 :: -1], powers[BLOCK], 0 * rates))
    sums = np.cumsum(powers, axis=0) - powers
    uptake = np.vstack((sums[BLOCK - 1 :: -1], powers[BLOCK], sums[BLOCK]))
    far = np.concatenate((sequences[:, None, 1:], whole[:, None] * far), axis=1)
    return near, far, np.column_stack((np.arange(BLOCK + 2) != TOTAL, uptake))


def _sequences(order: float) -> Array:
    """Return b_k, a_k and r_k for k = 0 to 8, from the first and second integrals of the kernel."""
    s = np.arange(BLOCK + 3.0)
    once, twice = s**order / math.gamma(order + 1), s ** (order + 1) / math.gamma(order + 2)
    return np.array([np.diff(once)[:-1], np.diff(twice, 2), np.diff(twice)[1:] - once[1:-1]])


def interval_integrals(x: Array) -> tuple[Array, Array]:
    """Return int_0^1 exp(-x s) ds and int_0^1 (1 - s) exp(-x s) ds, without cancellation."""
    small, large = np.minimum(x, 0.5), np.maximum(x, 0.5)
    series = np.polyval([1 / math.factorial(k) for k in range(17, 1, -1)], -small)
    falling = np.where(x < 0.5, series, (np.expm1(-large) + large) / large**2)
    return np.where(x < 0.5, 1 - small * series, -np.expm1(-large) / large), falling
