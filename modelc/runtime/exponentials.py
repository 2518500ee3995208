"""The power-law kernel as a sum of exponentials, which gives memory a constant cost a step.

    t^(a-1) / Gamma(a) = sin(pi a) / pi * int_0^inf x^(-a) exp(-x t) dx

The trapezoidal rule in log x, with spacing d, turns this into sum_m w_m exp(-x_m t) with a relative
error of about exp(-pi^2 / d). The infinitely many rates below the slowest one kept are folded into
the rate 0 and the next six, by polynomial interpolation of exp(-x t) in x.
"""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SLOWEST = 0.02  # The slowest rate times the time span must not exceed this.
_FOLDED = 6


def exponential_weights(power: float, rates: Array) -> tuple[float, Array]:
    """Return the weight of the rate 0 and those of `rates`, a geometric sequence; power <= 1."""
    if power == 1:
        return 1.0, np.zeros_like(rates)
    spacing = math.log(rates[1] / rates[0])
    weights = spacing * math.sin(math.pi * min(power, 1 - power)) / math.pi * rates ** (1 - power)
    degrees = np.arange(_FOLDED + 1)
    tail_moments = weights[0] / np.expm1(spacing * (1 - power + degrees))
    nodes = np.concatenate(([0.0], rates[:_FOLDED] / rates[0]))
    folded = np.linalg.solve(nodes ** degrees[:, None], tail_moments)
    weights[:_FOLDED] += folded[1:]
    return float(folded[0]), weights
