"""Newton's method for the stage equations F = f(H + W F), where W = c0 + c1 h^a A.

The matrix I - J W takes the Jacobian J at each node, and the delays that are shorter than the
step. States are ordered so that it is banded, so the work for a chain grows only with its length.
"""

import functools
import math

import numpy as np

from modelc.runtime.collocation.banded import factorise, first_column, storage_shape, substitute
from modelc.runtime.collocation.radau import STAGES
from modelc.runtime.collocation.records import Clock, Integers, Model, Newton, Past, Stages
from modelc.runtime.compiling import call, compiled, inlined
from modelc.runtime.exponentials import Array
from modelc.runtime.lanes import WIDTH, load, store
from modelc.runtime.problem import Equations

MAX_WORK = 300**3  # States times the band squared: about a second for one factorisation.


def allocate_newton(equations: Equations, split: tuple[int, ...]) -> Newton:
    """Make the arrays for Newton's method."""
    band, place, entries = _structure(equations, split)
    shape = storage_shape(place.size, band) if band >= 0 else (0, 0)
    slopes = np.ones((STAGES, len(entries)))  # dy'/dv = 1 stands last, and is never overwritten.
    pivots, vector = np.empty(shape[0], np.int64), np.empty(shape[0] + WIDTH)
    return Newton(band, place, entries, slopes, np.empty(shape), pivots, vector)


@functools.lru_cache(maxsize=64)
def _structure(equations: Equations, split: tuple[int, ...]) -> tuple[int, Integers, Integers]:
    own = len(equations.states)
    size = own + len(split)
    moved = {state: own + k for k, state in enumerate(split)}
    listed = [
        (moved.get(row, row), column, -1)
        if column < own
        else (moved.get(row, row), equations.lagged[column - own][0], column - own)
        for row, column in equations.pattern
    ]
    listed += [(state, slope, -1) for state, slope in moved.items()]
    entries = np.array(listed, np.int64).reshape(-1, 3)

    def width(place: Integers) -> int:
        return int(abs(place[entries[:, 0]] - place[entries[:, 1]]).max(initial=0))

    place = np.arange(size, dtype=np.int64)
    if size > 12 and width(place) > 1:
        place = min(place, _narrow_order(entries, size), key=width)
    band = width(place)
    return band if size * band**2 <= MAX_WORK else -1, place, entries


def _narrow_order(entries: Integers, size: int) -> Integers:
    from scipy.sparse import csgraph, csr_matrix

    graph = csr_matrix((np.ones(len(entries)), (entries[:, 0], entries[:, 1])), (size, size))
    return np.argsort(csgraph.reverse_cuthill_mckee(graph)).astype(np.int64)


@compiled
def linearise(
    model: Model, stages: Stages, past: Past, newton: Newton, clock: Clock, points: Array
) -> None:
    """Build and factorise Newton's matrix at `points`. An infinite derivative counts as 0."""
    matrix, band = newton.matrix, newton.band
    for j in range(STAGES):
        for i in range(stages.y.size):
            stages.point[i] = points[i, j]
        call(
            model.jacobian,
            stages.times[j],
            stages.point,
            past.lag[j],
            model.parameters,
            newton.slopes[j],
        )
    for row in range(matrix.shape[0]):
        for column in range(0, matrix.shape[1], WIDTH):
            store(matrix, (row, column), 0.0)
        matrix[row, row - first_column(row, band)] = 1.0
    for e in range(newton.entries.shape[0]):
        state, lag = newton.entries[e, 1], newton.entries[e, 2]
        for j in range(0 if lag < 0 else past.inside[lag], STAGES):
            slope = newton.slopes[j, e]
            if not math.isfinite(slope):
                continue
            row = STAGES * newton.place[newton.entries[e, 0]] + j
            column = STAGES * newton.place[state] - first_column(row, band)
            for node in range(j if lag < 0 else 0, j + 1 if lag < 0 else STAGES):
                share = slope if lag < 0 else slope * past.basis[lag, j, node]
                matrix[row, column + node] -= share * stages.present[state]
                share *= stages.recent[state]
                for m in range(STAGES):
                    matrix[row, column + m] -= (
                        share * model.integration[model.kernel[state], m, node]
                    )
    factorise(matrix, newton.pivots, band)
    clock.factorisations += 1


@inlined
def correct(stages: Stages, newton: Newton) -> None:
    """Take one Newton step from F, given G = f(Y)."""
    for i in range(stages.y.size):
        residual = load(stages.G, (i, 0)) - load(stages.F, (i, 0))
        store(newton.vector, (STAGES * newton.place[i],), residual)
    substitute(newton.matrix, newton.pivots, newton.band, newton.vector)
    for i in range(stages.y.size):
        change = load(newton.vector, (STAGES * newton.place[i],))
        store(stages.F, (i, 0), load(stages.F, (i, 0)) + change)
