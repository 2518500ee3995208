"""The power-law kernel as a sum of exponentials, which gives memory a constant cost a step.

    t^(a-1) / Gamma(a) = sin(pi a) / pi * int_0^inf x^(-a) exp(-x t) dx

The trapezoidal rule in log x, with spacing d, turns this into sum_m w_m exp(-x_m t) with a relative
error of about exp(-pi^2 / d). The infinitely many slow rates are then replaced by a few.
"""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SLOWEST = 0.02  # The slowest rate times the time span must not exceed this.
_FOLDED = 6


def _trapezoid(power: float, rates: Array) -> tuple[float, Array]:
    """Return the spacing of `rates`, a geometric sequence, and the rule's weights at them."""
    spacing = math.log(rates[1] / rates[0])
    density = math.sin(math.pi * min(power, 1 - power)) / math.pi
    return spacing, spacing * density * rates ** (1 - power)


def exponential_weights(power: float, rates: Array) -> tuple[float, Array]:
    """Return the weight of the rate 0 and those of given `rates`, a geometric sequence.

    Slower rates are folded into 0 and the first six, by interpolating exp(-x t) in x.
    """
    if power == 1:
        return 1.0, np.zeros_like(rates)
    spacing, weights = _trapezoid(power, rates)
    degrees = np.arange(_FOLDED + 1)
    tail_moments = weights[0] / np.expm1(spacing * (1 - power + degrees))
    nodes = np.concatenate(([0.0], rates[:_FOLDED] / rates[0]))
    folded = np.linalg.solve(nodes ** degrees[:, None], tail_moments)
    weights[:_FOLDED] += folded[1:]
    return float(folded[0]), weights


def shortest_sum(power: float, span: float) -> tuple[Array, Array]:
    """Return few rates and their weights, with a relative error near 1e-12 for 1 <= t <= span.

    The rates below 2 / span are replaced by the six of their own Gauss rule.
    """
    if power == 1:
        return np.zeros(1), np.ones(1)
    exponent = math.log(max(1e12 * 5 * 17 ** (0.5 - power) / math.gamma(1 - power), 1e3))
    spacing = math.pi**2 / exponent
    fast, slow = math.ceil(math.log(exponent * span / 2) / spacing), math.ceil(32 / spacing)
    rates = 2 / span * np.exp(spacing * (np.arange(-slow, fast) + 0.5))
    _, weights = _trapezoid(power, rates)
    weights[0] /= -math.expm1(-spacing * (1 - power))  # It stands for all that are slower still.
    nodes, masses = _gauss_rule(span * rates[:slow], weights[:slow])
    return np.append(nodes / span, rates[slow:]), np.append(masses, weights[slow:])


def _gauss_rule(points: Array, masses: Array) -> tuple[Array, Array]:
    """Return the Gauss rule of a discrete measure: the Ritz values of its Krylov space."""
    vandermonde = np.polynomial.chebyshev.chebvander(points - 1, _FOLDED - 1)
    basis, _ = np.linalg.qr(np.sqrt(masses)[:, None] * vandermonde)
    nodes, vectors = np.linalg.eigh(basis.T * points @ basis)
    return np.maximum(nodes, 0.0), masses.sum() * vectors[0] ** 2
