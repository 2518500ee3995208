"""From runs to indices.

The design is Saltelli's: two independent samples A and B, and for each name i the sample AB_i,
which is A with column i taken from B. Arrays of responses have the axes (block, sample, response),
with the blocks A, B, AB_1, AB_2, ... Every index has the axes (name, response).
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from modelc.runtime.exponentials import Array

CONFIDENCE = 0.95
_RESAMPLES = 200
_AGAINST = 0.05  # The share of a name's effect that may run against its main direction.


class IndexEstimate(NamedTuple):
    """Indices, and the ends of their intervals."""

    value: Array
    low: Array
    high: Array


def design(low: Array, high: Array, samples: int, seed: int) -> Array:
    """Return the points, with the axes (block, sample, name), from a scrambled Sobol sequence."""
    unit = stats.qmc.Sobol(2 * low.size, seed=seed).random(samples)
    a, b = (stats.qmc.scale(half, low, high) for half in np.hsplit(unit, 2))
    return np.array([a, b, *(np.where(own, b, a) for own in np.eye(low.size, dtype=bool))])


def partial_rank_correlations(x: Array, y: Array) -> IndexEstimate:
    """Correlate the ranks of each column of x and of y, less what the other columns explain.

    The intervals are Fisher's: artanh of the coefficient is nearly normal.
    """
    count, names = x.shape
    x, y = (stats.rankdata(part, axis=0) - (count + 1) / 2 for part in (x, y))
    value = np.zeros((names, y.shape[1]))
    for i in range(names):
        others, both = np.delete(x, i, axis=1), np.c_[x[:, i], y]
        rest = both - others @ np.linalg.lstsq(others, both, rcond=None)[0]
        sizes = np.linalg.norm(rest, axis=0)
        left = sizes[1:] > 1e-9 * count  # Otherwise the other names explain it all.
        np.divide(rest[:, 0] @ rest[:, 1:], sizes[0] * sizes[1:], out=value[i], where=left)
    value = value.clip(-1, 1)
    reach = np.tanh(stats.norm.ppf((1 + CONFIDENCE) / 2) / np.sqrt(count - names - 2))
    return IndexEstimate(value, *((value + r) / (1 + value * r) for r in (-reach, reach)))


def sobol_indices(y: Array, seed: int) -> tuple[IndexEstimate, IndexEstimate]:
    """Return the first-order and the total indices, with bootstrap intervals."""
    y = np.ascontiguousarray(y.transpose(0, 2, 1))
    names, responses, samples = len(y) - 2, *y.shape[1:]

    def both(rows: np.ndarray) -> Array:
        drawn = y[..., rows]
        runs = {"f_A": drawn[0], "f_B": drawn[1], "f_AB": drawn[2:]}
        found = stats.sobol_indices(func=runs, n=samples)
        return np.array(
            [x.reshape(responses, names).T for x in (found.first_order, found.total_order)]
        )

    value = both(np.arange(samples))
    draws = np.random.default_rng(seed).integers(samples, size=(_RESAMPLES, samples))
    reach = stats.norm.ppf((1 + CONFIDENCE) / 2) * np.std([both(rows) for rows in draws], axis=0)
    first, total = (IndexEstimate(x, x - r, x + r) for x, r in zip(value, reach, strict=True))
    return first, total


def turns(x: Array, y: Array, noise: Array) -> np.ndarray:
    """Tell where a response rises with a name in some places and falls with it in others.

    A and AB_i differ in name i alone, so each pair of their runs shows one direction.
    """
    signs = np.sign(x[1] - x[0]).T[:, :, None]
    changes = (y[2:] - y[0]) * signs
    up, down = (np.where(side > noise, side, 0.0).sum(axis=1) for side in (changes, -changes))
    return np.minimum(up, down) > _AGAINST * (up + down)
