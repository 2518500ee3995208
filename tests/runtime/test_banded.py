import numpy as np
import pytest

from modelc.runtime.collocation import banded
from modelc.runtime.jit.compiling import entry


@entry
def solve(matrix, pivots, band, vector):
    banded.factorise(matrix, pivots, band)
    banded.substitute(matrix, pivots, band, vector)


@pytest.mark.parametrize(("blocks", "band"), [(1, 0), (3, 2), (6, 0), (9, 1), (12, 3), (5, 3)])
def test_it_solves_systems_that_need_row_exchanges(blocks, band):
    random, size = np.random.default_rng(blocks), 8 * blocks
    block = np.arange(size) // 8
    dense = random.normal(size=(size, size)) * (abs(block[:, None] - block) <= band)
    np.fill_diagonal(dense, 0)
    stored = np.zeros(banded.storage_shape(blocks, band))
    for row in range(size):
        part = dense[row, max(0, 8 * (block[row] - band)) : 8 * (block[row] + band + 1)]
        stored[row, : part.size] = part
    expected = random.normal(size=size)
    vector = np.append(dense @ expected, np.full(8, np.nan))
    solve(stored, np.empty(size, np.int64), band, vector)
    assert vector[:size] == pytest.approx(expected, abs=1e-9)
