"""Gaussian elimination with row exchanges, for a matrix of 8 x 8 blocks within a band.

Row r is stored from column `first_column(r, band)` on, with room for the fill that exchanges cause
and for a last lane that overhangs.
"""

import numpy as np
from numpy.typing import NDArray

from modelc.runtime.exponentials import Array
from modelc.runtime.jit.compiling import compiled, inlined
from modelc.runtime.jit.simd import WIDTH, load, spread, store, total


def storage_shape(blocks: int, band: int) -> tuple[int, int]:
    """Return the shape that holds `blocks` block rows with `band` blocks beside the diagonal."""
    return WIDTH * blocks, WIDTH * (min(blocks, 3 * band + 1) + 1)


@inlined
def first_column(row: int, band: int) -> int:
    """Return the column with which a stored row begins."""
    return max(0, (row // WIDTH - band) * WIDTH)


@inlined
def _band_end(k: int, band: int, size: int) -> int:
    return min(size, (k // WIDTH + band + 1) * WIDTH)


@compiled
def factorise(matrix: Array, pivots: NDArray[np.int64], band: int) -> None:
    """Overwrite `matrix` with L and U. A singular matrix leaves values that are not finite."""
    size = pivots.size
    reach = 0
    for k in range(size):
        below = _band_end(k, band, size)
        best, pivot = k, 0.0
        for row in range(k, below):
            value = matrix[row, k - first_column(row, band)]
            if abs(value) > abs(pivot):
                best, pivot = row, value
        pivots[k] = best
        reach = max(reach, _band_end(best, band, size))
        own = k - first_column(k, band)
        if best != k:
            other = k - first_column(best, band)
            for c in range(0, reach - k, WIDTH):
                upper = load(matrix, (k, own + c))
                store(matrix, (k, own + c), load(matrix, (best, other + c)))
                store(matrix, (best, other + c), upper)
        inverse = 1 / pivot
        for row in range(k + 1, below):
            other = k - first_column(row, band)
            factor = matrix[row, other] * inverse
            if factor != 0:
                matrix[row, other] = factor
                for c in range(1, reach - k, WIDTH):
                    rest = load(matrix, (row, other + c)) - factor * load(matrix, (k, own + c))
                    store(matrix, (row, other + c), rest)


@compiled
def substitute(matrix: Array, pivots: NDArray[np.int64], band: int, vector: Array) -> None:
    """Overwrite `vector`, which ends in a spare lane, with the solution of the system."""
    size = pivots.size
    store(vector, (size,), 0.0)
    for k in range(size):
        value = vector[pivots[k]]
        vector[pivots[k]] = vector[k]
        vector[k] = value
        for row in range(k + 1, _band_end(k, band, size)):
            vector[row] -= matrix[row, k - first_column(row, band)] * value
    for k in range(size - 1, -1, -1):
        own = k - first_column(k, band)
        known = spread(0.0)
        for c in range(1, _band_end(k, 2 * band, size) - k, WIDTH):
            known += load(matrix, (k, own + c)) * load(vector, (k + c,))
        vector[k] = (vector[k] - total(known)) / matrix[k, own]
