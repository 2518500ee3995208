"""Newton's method with the whole matrix I - J W, for the steps that defeat the decoupled one.

It takes the Jacobian J at each node, each state's own order, and the delays that are shorter than
the step. States are ordered so that it is banded, so the work for a chain grows with its length.
"""

import numpy as np

from modelc.runtime.collocation.banded import factorise, first_column, storage_shape, substitute
from modelc.runtime.collocation.radau import STAGES
from modelc.runtime.collocation.records import DIFFERENTIATE, Newton, Work, run
from modelc.runtime.collocation.stages import READY, look_inside
from modelc.runtime.jit.compiling import inlined, part
from modelc.runtime.jit.simd import WIDTH
from modelc.runtime.jit.structs import as_array, rows_from

# Past both of these, `krylov` is quicker.
_MAX_BAND = 6
_MAX_WORK = 60**3  # States times the band squared.


def allocate_banded(newton: Newton, size: int) -> None:
    """Order the states, and make room for the matrix unless it is too large."""

    def width(place: np.ndarray) -> int:
        return int(abs(place[newton.row] - place[newton.state]).max(initial=0))

    banded, place = newton.banded, np.arange(size, dtype=np.int64)
    if size > 12 and width(place) > 1:
        place = min(place, _narrow_order(newton, size), key=width)
    narrow = width(place) <= _MAX_BAND or size * width(place) ** 2 <= _MAX_WORK
    banded.place, banded.band = place, width(place) if narrow else -1
    rows, banded.width = storage_shape(size, banded.band) if banded.band >= 0 else (0, 0)
    banded.matrix, banded.vector = np.empty((rows, banded.width)), np.empty(rows + WIDTH)
    banded.pivots = np.empty(rows, np.int64)


def _narrow_order(newton: Newton, size: int) -> np.ndarray:
    from scipy.sparse import csgraph, csr_matrix

    graph = csr_matrix((np.ones(newton.entries), (newton.row, newton.state)), (size, size))
    return np.argsort(csgraph.reverse_cuthill_mckee(graph)).astype(np.int64)


@inlined
def differentiate_nodes(work: Work) -> None:
    """Evaluate the Jacobian at each node of Y or else, if `node` is -1, of `trial`."""
    if work.newton.node >= 0:
        look_inside(work)
        for i in range(work.model.n):
            work.stages.trial[i] = work.stages.Y[i]
    for j in range(STAGES):
        work.newton.node = j
        run(work, DIFFERENTIATE, work)


@part("Newton's method in full")
def prepare_whole(work: Work) -> int:
    """Build and factorise the matrix."""
    model, stages, newton, past = work.model, work.stages, work.newton, work.past
    banded = newton.banded
    differentiate_nodes(work)
    rows = STAGES * work.model.n
    matrix, pivots = as_array(banded.matrix, (rows, banded.width)), as_array(banded.pivots, (rows,))
    for k in range(matrix.size):
        banded.matrix[k] = 0.0
    for row in range(pivots.size):
        banded.matrix[row * banded.width + row - first_column(row, banded.band)] = 1.0
    for e in range(newton.entries):
        state, lag = newton.state[e], newton.column[e] - model.n
        for j in range(0 if lag < 0 else past.inside[lag], STAGES):
            row = STAGES * banded.place[newton.row[e]] + j
            first = (
                row * banded.width + STAGES * banded.place[state] - first_column(row, banded.band)
            )
            for node in range(j if lag < 0 else 0, j + 1 if lag < 0 else STAGES):
                share = newton.slopes[j * newton.entries + e]
                share *= 1.0 if lag < 0 else past.basis[STAGES * lag + j, node]
                banded.matrix[first + node] -= share * stages.present[state]
                for m in range(STAGES):
                    weight = model.integration[STAGES * model.kernel[state] + m, node]
                    banded.matrix[first + m] -= share * stages.recent[state] * weight
    factorise(matrix, pivots, banded.band)
    work.clock.factorisations += 1
    newton.factored_h, newton.whole = work.clock.step, True
    return READY


@part("Newton's method in full")
def correct_whole(work: Work) -> int:
    """Take one Newton step from F, given G = f(Y)."""
    stages, banded, n = work.stages, work.newton.banded, work.model.n
    vector = rows_from(banded.vector, 0)
    for i in range(n):
        vector[banded.place[i]] = stages.G[i] - stages.F[i]
    rows = STAGES * work.model.n
    matrix, pivots = as_array(banded.matrix, (rows, banded.width)), as_array(banded.pivots, (rows,))
    substitute(matrix, pivots, banded.band, as_array(banded.vector, (rows + WIDTH,)))
    for i in range(n):
        stages.F[i] += vector[banded.place[i]]
    return 0
