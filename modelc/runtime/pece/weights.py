"""The weights of the predictor and the corrector, with the distant ones as sums of exponentials.

With u_m = sum_{j<n} r_m^(n-1-j) f_j and r_m = exp(-x_m h), the intervals before the last add

    predictor:  sum_m P_m u_m
    corrector:  sum_m (L_m + r_m R_m) u_m + f_n sum_m R_m - f_0 sum_m R_m r_m^n

to y_(n+1), where P, L and R are the integrals of a mode over one interval against 1 and against the
hat functions of its left and right ends. Above order 1 the kernel is the integral of such a sum, so
the same expressions give the change in these two sums from one step to the next.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from modelc.runtime.exponentials import SLOWEST, Array, exponential_weights
from modelc.runtime.lanes import padded

DECAY, PREDICTOR, CORRECTOR, RIGHT = range(4)  # The rows of `Weights.modes`.
_SPACING = 0.38  # In log x, for a relative error in the kernel of about 1e-11.
_FASTEST = 26.0


class Weights(NamedTuple):
    """The weights for one order, in units of h^a."""

    modes: Array  # (4, modes)
    predictor: float  # Of f_n.
    corrector: float  # Of f_n.
    newest: float  # Of f at the predicted y_(n+1).
    carried: tuple[float, float, float]  # Above order 1: P, L and R of the last interval but one,
    right_sum: float  # and sum_m R_m.


@functools.lru_cache(maxsize=64)
def weights_for(order: float, steps: int) -> Weights:
    """Return the weights for a run of `steps` steps."""
    slowest = SLOWEST / (steps + 1)
    count = padded(math.ceil(math.log(_FASTEST / slowest) / _SPACING) + 2)
    rates = np.geomspace(slowest, _FASTEST, count - 1)
    lasting, weights = exponential_weights(order - 1 if order > 1 else order, rates)
    rates, weights = np.append(0.0, rates), np.append(lasting, weights)
    decay = np.exp(-rates)
    whole, right = _interval_integrals(rates)
    weights *= decay * (whole if order > 1 else 1.0)
    P, R = weights * whole, weights * right
    modes = np.array([decay, P, P - R + decay * R, R])

    newest = 1 / math.gamma(order + 2)
    second_whole = (2**order - 1) * (order + 1) * newest
    second_right = (2 ** (order + 1) - 2 - order) * newest
    carried = second_whole, second_whole - second_right, second_right
    corrector = order * newest + (0.0 if order > 1 else R.sum())
    return Weights(modes, (order + 1) * newest, corrector, newest, carried, R.sum())


def _interval_integrals(x: Array) -> tuple[Array, Array]:
    """Return int_0^1 exp(-x s) ds and int_0^1 (1 - s) exp(-x s) ds, without cancellation."""
    small, large = np.minimum(x, 0.5), np.maximum(x, 0.5)
    series = np.polyval([1 / math.factorial(k) for k in range(17, 1, -1)], -small)
    right = np.where(x < 0.5, series, (np.expm1(-large) + large) / large**2)
    return np.where(x < 0.5, 1 - small * series, -np.expm1(-large) / large), right
