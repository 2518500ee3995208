"""The nodes of a step, and the polynomials and integrals that belong to them."""

import functools
import math

import numpy as np
from numpy.polynomial import legendre

from modelc.runtime.exponentials import Array
from modelc.runtime.jit.simd import WIDTH

STAGES = WIDTH
LAST = STAGES - 1  # The node at the end of a step.


def _gauss_jacobi(count: int, alpha: float) -> tuple[Array, Array]:
    """Gauss nodes on [0, 1] for the weight (1 - u)^alpha, with weights that sum to 1."""
    k = np.arange(1.0, count)
    s = 2 * k + alpha
    diagonal = np.concatenate(([-alpha / (alpha + 2)], -(alpha**2) / (s * (s + 2))))
    beside = 2 * k * (k + alpha) / (s * np.sqrt(s**2 - 1))
    nodes, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside, -1))
    return (nodes + 1) / 2, vectors[0] ** 2


NODES = np.append(_gauss_jacobi(STAGES - 1, 1.0)[0], 1.0)

# Row j holds the Legendre coefficients, in x = 2u - 1, of the j-th Lagrange polynomial.
TO_LEGENDRE = np.ascontiguousarray(np.linalg.inv(legendre.legvander(2 * NODES - 1, STAGES - 1)).T)


def lagrange(u: Array) -> Array:
    """Return the Lagrange polynomials of the nodes at `u`, along a new last axis."""
    return legendre.legvander(2 * u - 1, STAGES - 1) @ TO_LEGENDRE.T


AT_START = lagrange(np.zeros(1))[0]


def _dense_basis() -> Array:
    """Row k holds the coefficients of x^k in the Lagrange polynomials that also vanish at u = 0."""
    x = 2 * np.append(0.0, NODES) - 1
    others = [np.delete(x, j) for j in range(1, STAGES + 1)]
    columns = [np.poly(roots)[::-1] / np.prod(x[j + 1] - roots) for j, roots in enumerate(others)]
    return np.ascontiguousarray(np.transpose(columns))


DENSE_BASIS = _dense_basis()


@functools.lru_cache(maxsize=256)
def integration_matrix(power: float) -> Array:
    """Return A transposed: entry (j, i) is I^power of the j-th Lagrange polynomial at node i."""
    nodes, weights = _gauss_jacobi(STAGES // 2, max(power - 1, -1 + 1e-15))
    means = weights @ lagrange(NODES[:, None] * nodes)
    return np.ascontiguousarray(means.T * NODES**power / math.gamma(power + 1))


QUADRATURE = integration_matrix(1.0)[:, -1].copy()
