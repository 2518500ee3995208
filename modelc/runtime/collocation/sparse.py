"""Sparse Gaussian elimination of eight complex matrices I - J W at once, one in each lane.

J is the Jacobian, and W a diagonal of complex weights. There are no row exchanges: a pivot vanishes
only where a part of the system has an eigenvalue at exactly 1 / w. Each complex number is two rows
of lanes, and each pivot is stored as its reciprocal.

On a random network elimination fills the matrix almost completely. Incomplete factors drop all the
fill, and leave it to the Krylov iteration to make up for that.
"""

import heapq

import numpy as np

from modelc.runtime.collocation.radau import STAGES
from modelc.runtime.collocation.records import Newton, Sparse, Work
from modelc.runtime.collocation.stages import node_slopes
from modelc.runtime.jit import inlined, part
from modelc.runtime.jit.simd import WIDTH, Lanes, aligned, spread
from modelc.runtime.jit.structs import Rows

MAX_PRODUCTS = 4e8  # In one factorisation: about a second.
PAIRS = STAGES // 2  # Of A's eigenvalues. The lane after theirs holds the test for real growth.


def allocate_factors(newton: Newton, size: int) -> None:
    """Lay out the complete factors if they are cheap, and otherwise the incomplete ones."""
    allocate_complete(newton, size, limit=30 * newton.entries + 30_000)
    if newton.sparse.ready:
        return
    neighbours = np.bincount(np.concatenate((newton.row, newton.state)), minlength=size)
    place = np.argsort(np.argsort(neighbours > 4 * neighbours.mean(), kind="stable"))  # Hubs last.
    _lay_out(newton, newton.incomplete, place, place[newton.row], place[newton.state])
    keys, opposites = newton.row * size + newton.state, newton.state * size + newton.row
    order = np.argsort(keys)
    found = order[keys[order].searchsorted(opposites) % keys.size]
    newton.mirror = np.where(keys[found] == opposites, found, -1)


def allocate_complete(newton: Newton, size: int, limit: float = MAX_PRODUCTS) -> None:
    """Order the states so that elimination fills in little, and lay out the factors."""
    if newton.sparse.ready:
        return
    if found := _eliminate(size, newton.row.tolist(), newton.state.tolist(), limit):
        order, later = found
        place, counts = np.argsort(order), np.array([len(others) for others in later])
        first, second = np.repeat(np.arange(size), counts), place[np.concatenate(later)]
        _lay_out(newton, newton.sparse, place, np.r_[first, second], np.r_[second, first])
        newton.sparse.products = int(counts @ counts)


def _lay_out(
    newton: Newton, sparse: Sparse, place: np.ndarray, rows: np.ndarray, columns: np.ndarray
) -> None:
    size = place.size
    own = np.arange(size) * (size + 1)
    keys = np.unique(np.concatenate((rows * size + columns, own)))
    sparse.place, sparse.columns, sparse.diagonal = place, keys % size, keys.searchsorted(own)
    sparse.starts = keys.searchsorted(np.arange(size + 1) * size)
    sparse.where = keys.searchsorted(place[newton.row] * size + place[newton.state])
    sparse.values, sparse.vector = aligned(keys.size, 2, WIDTH), aligned(size, 2, WIDTH)
    sparse.ready = True


def _eliminate(
    size: int, rows: list[int], columns: list[int], limit: float
) -> tuple[list[int], list[np.ndarray]] | None:
    """Take the state with the fewest neighbours, again and again. Return each one's neighbours."""
    joined = [1 << i for i in range(size)]  # Sets of states, as bits.
    for row, column in zip(rows, columns, strict=True):
        joined[row] |= 1 << column
        joined[column] |= 1 << row
    waiting = sorted((members.bit_count(), i) for i, members in enumerate(joined))
    order, later, products = [], [], 0
    while waiting:
        count, i = heapq.heappop(waiting)
        if count != joined[i].bit_count():
            continue
        products += count**2
        if products + count**3 / 3 > limit:  # No later state has far fewer neighbours.
            return None
        others, joined[i] = joined[i] ^ 1 << i, 0
        packed = np.frombuffer(others.to_bytes(size // 8 + 1, "little"), np.uint8)
        order.append(i)
        later.append(np.flatnonzero(np.unpackbits(packed, bitorder="little")))
        for other in later[-1].tolist():
            joined[other] = (joined[other] | others) ^ 1 << i
            heapq.heappush(waiting, (joined[other].bit_count(), other))
    return order, later


@inlined
def _subtract(target: Rows, k: int, real: Lanes, imaginary: Lanes, source: Rows, m: int) -> None:
    """Take from number k of `target` the given multiple of number m of `source`."""
    a, b = source[2 * m], source[2 * m + 1]
    target[2 * k] = target[2 * k] - real * a + imaginary * b
    target[2 * k + 1] = target[2 * k + 1] - real * b - imaginary * a


@part("stiff equations")
def factorise_complete(work: Work) -> int:
    """Factorise the matrices, or return 0 if that would take more products than the `budget`."""
    sparse = work.newton.sparse
    if not sparse.ready or sparse.products > work.newton.budget:
        return 0
    _factorise(work, sparse)
    return 1


@part("large stiff equations")
def factorise_incomplete(work: Work) -> int:
    """Factorise the matrices without fill."""
    _factorise(work, work.newton.incomplete)
    return 1


@inlined
def _factorise(work: Work, sparse: Sparse) -> None:
    """Build the matrices from `weights` and the Jacobian at its `node`, and factorise them.

    Fill for which `sparse` has no place is dropped. A singular matrix leaves values that are not
    finite.
    """
    newton, n = work.newton, work.model.n
    values, row, starts, columns = sparse.values, sparse.vector, sparse.starts, sparse.columns
    slopes = node_slopes(work)
    for k in range(2 * starts[n]):
        values[k] = 0.0
    for e in range(2 * newton.entries):
        weight = newton.weights[2 * newton.column[e >> 1] + (e & 1)]
        values[2 * sparse.where[e >> 1] + (e & 1)] -= slopes[e >> 1] * weight
    for i in range(n):
        for k in range(starts[i], starts[i + 1]):
            row[2 * columns[k]], row[2 * columns[k] + 1] = values[2 * k], values[2 * k + 1]
        for k in range(starts[i], sparse.diagonal[i]):
            j = columns[k]
            pivot = sparse.diagonal[j]
            a, b, c, d = row[2 * j], row[2 * j + 1], values[2 * pivot], values[2 * pivot + 1]
            real, imaginary = a * c - b * d, a * d + b * c
            row[2 * j], row[2 * j + 1] = real, imaginary
            for m in range(pivot + 1, starts[j + 1]):
                _subtract(row, columns[m], real, imaginary, values, m)
        a, b = row[2 * i] + 1.0, row[2 * i + 1]
        inverse = 1.0 / (a * a + b * b)
        row[2 * i], row[2 * i + 1] = a * inverse, (0.0 - b) * inverse
        for k in range(starts[i], starts[i + 1]):
            values[2 * k], values[2 * k + 1] = row[2 * columns[k]], row[2 * columns[k] + 1]


@inlined
def _reduced(sparse: Sparse, i: int, first: int, last: int) -> tuple[Lanes, Lanes]:
    """Return number i of the vector, less its row's products with the others."""
    values, x = sparse.values, sparse.vector
    real, imaginary = x[2 * i], x[2 * i + 1]
    for k in range(first, last):
        a, b = x[2 * sparse.columns[k]], x[2 * sparse.columns[k] + 1]
        real = real - values[2 * k] * a + values[2 * k + 1] * b
        imaginary = imaginary - values[2 * k] * b - values[2 * k + 1] * a
    return real, imaginary


@inlined
def substitute(sparse: Sparse, n: int) -> None:
    """Overwrite `vector` with the solutions of the eight systems."""
    x, diagonal = sparse.vector, sparse.diagonal
    for i in range(n):
        x[2 * i], x[2 * i + 1] = _reduced(sparse, i, sparse.starts[i], diagonal[i])
    for i in range(n - 1, -1, -1):
        a, b = _reduced(sparse, i, diagonal[i] + 1, sparse.starts[i + 1])
        c, d = sparse.values[2 * diagonal[i]], sparse.values[2 * diagonal[i] + 1]
        x[2 * i], x[2 * i + 1] = a * c - b * d, a * d + b * c


@inlined
def factors(newton: Newton) -> Sparse:
    """Return those that Newton's method is using."""
    return newton.sparse if newton.complete else newton.incomplete


@inlined
def solve_decoupled(work: Work, right: Rows, x: Rows) -> None:
    """Solve (I - J W) x = right, in the eigenvectors of A. The two may be one array."""
    sparse, transform = factors(work.newton), work.newton.transform
    for i in range(work.model.n):
        real = imaginary = spread(0.0)
        for j in range(STAGES):
            real += right[i, j] * transform[j]
            imaginary += right[i, j] * transform[STAGES + j]
        sparse.vector[2 * sparse.place[i]], sparse.vector[2 * sparse.place[i] + 1] = real, imaginary
    substitute(sparse, work.model.n)
    for i in range(work.model.n):
        change = spread(0.0)
        for k in range(PAIRS):
            change += sparse.vector[2 * sparse.place[i], k] * transform[2 * STAGES + k]
            change += sparse.vector[2 * sparse.place[i] + 1, k] * transform[2 * STAGES + PAIRS + k]
        x[i] = change
