"""The dense output of collocation: on each step, the polynomial through its start and its nodes."""

import ctypes
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modelc.runtime.collocation.radau import DENSE_BASIS, STAGES
from modelc.runtime.collocation.records import Walls
from modelc.runtime.exponentials import Array
from modelc.runtime.jit import compiled, inlined, part
from modelc.runtime.jit.simd import Lanes, largest, load, smallest, spread, total
from modelc.runtime.jit.structs import Floats, Integers, Struct, floats_from, rows_from

ANCHOR, OFFSET, LENGTH, END = range(4)


@inlined
def basis_at(u: float) -> Lanes:
    """Return the weights of Y - y in the dense output, at the fraction `u` of a step."""
    x = 2 * min(max(u, 0.0), 1.0) - 1
    result = spread(0.0)
    for k in range(STAGES, -1, -1):
        result = result * x + load(DENSE_BASIS, (k, 0))
    return result


@compiled
def _held(walls: Walls, i: int, start: float, nodes: Lanes, value: float) -> float:
    """Put a value back on a barrier that it is across, if no node is and the tolerance allows."""
    for b in range(-1, walls.count):
        wall = walls.value[b] if b >= 0 else 0.0
        if (b < 0 or walls.state[b] == i) and (value < wall) != (start < wall):
            gaps = math.copysign(1.0, wall - value) * (nodes - wall)
            slack = walls.atol[i] + walls.rtol * largest(gaps)
            if smallest(gaps) >= 0 and abs(value - wall) <= slack:
                return wall
    return value


@inlined
def dense(walls: Walls, i: int, start: float, nodes: Lanes, basis: Lanes) -> float:
    """Return state i within a step."""
    value = start + total(basis * (nodes - start))
    if walls.count or (value < 0) != (start < 0):
        return _held(walls, i, start, nodes, value)
    return value


class _Query(Struct):
    walls: Walls
    n: int
    steps: Floats
    values: Floats
    count: int
    times: Floats
    rows: Integers  # The step that holds each time.
    result: Floats


@part("dense output")
def _interpolate(query: _Query) -> int:
    for k in range(query.count):
        step = floats_from(query.steps, 4 * query.rows[k])
        basis = basis_at(((query.times[k] - step[ANCHOR]) - step[OFFSET]) / step[LENGTH])
        for i in range(query.n):
            values = floats_from(query.values, (query.rows[k] * query.n + i) * (STAGES + 1))
            nodes = rows_from(values, 1)[0]
            query.result[k * query.n + i] = dense(query.walls, i, values[0], nodes, basis)
    return 0


class Polynomials(NamedTuple):
    """Consecutive steps, laid out as in `records.Past`, and what `Walls` holds for them."""

    times: Array
    values: Array
    barriers: frozenset[tuple[int, float]] = frozenset()
    rtol: float = 0.0
    atol: Array | float = 0.0

    @property
    def end(self) -> float:
        return float(self.times[-1, END])

    @property
    def nbytes(self) -> int:
        return self.times.nbytes + self.values.nbytes

    def __call__(self, times: Array) -> Array:
        n = self.values.shape[1]
        walls = Walls(count=len(self.barriers), rtol=self.rtol, atol=np.full(n, self.atol))
        if self.barriers:
            walls.state, walls.value = map(np.array, zip(*sorted(self.barriers), strict=True))
        query = _Query(walls=walls, n=n, steps=self.times, values=self.values, count=times.size)
        query.times, query.result = np.ascontiguousarray(times, float), np.empty((times.size, n))
        query.rows = np.minimum(self.times[:, END].searchsorted(times), len(self.times) - 1)
        _interpolate.run(ctypes.addressof(query))
        return query.result

    def knots(self) -> tuple[Array, Array]:
        ends = self.times[:, END]
        new = ends > np.concatenate((self.times[:1, ANCHOR] + self.times[:1, OFFSET], ends[:-1]))
        if self.times[:, ANCHOR].any():  # The ends were rounded, and y may be steep there.
            return ends[new], self(ends[new])
        return ends[new], self.values[new, :, -1]

    def joined(self, later: Sequence["Polynomials"]) -> "Polynomials":
        if not later:
            return self
        times, values, barriers, *_ = zip(self, *later, strict=True)
        whole = np.concatenate(times), np.concatenate(values), frozenset().union(*barriers)
        return Polynomials(*whole, self.rtol, self.atol)
