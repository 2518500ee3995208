"""The predictor-corrector as papers write it, with a full sum at every step."""

import math

import numpy as np


def plain_pece(f, y0, a, h, steps, c0=0.0, c1=1.0, slope=0.0, newest_c0=None):
    """Return the states on the grid, of shape (states, steps + 1).

    `newest_c0` replaces c0 in the corrector's last weight only.
    """
    y0 = np.asarray(y0, dtype=float)
    y, F = np.empty((2, steps + 1, y0.size))
    y[0], F[0] = y0, f(0.0, y0)
    lag = np.arange(steps + 2, dtype=np.longdouble)
    rectangle = np.diff(lag**a).astype(float) * c1 * h**a / math.gamma(a + 1)
    scale = c1 * h**a / math.gamma(a + 2)
    trapezoid = np.diff(lag ** (a + 1), 2).astype(float) * scale
    first = (lag ** (a + 1) - (lag - a) * (lag + 1) ** a).astype(float) * scale
    newest = scale + (c0 if newest_c0 is None else newest_c0)
    for n in range(steps):
        t = (n + 1) * h
        predicted = y0 + slope * t + c0 * F[n] + rectangle[n::-1] @ F[: n + 1]
        known = y0 + slope * t + first[n] * F[0] + trapezoid[:n][::-1] @ F[1 : n + 1]
        y[n + 1] = known + newest * f(t, predicted)
        F[n + 1] = f(t, y[n + 1])
    return y.T
