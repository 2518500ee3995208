"""Exact solutions, and the small models that have them."""

import functools
import math

import mpmath
import numpy as np
import sympy as sp
from pymittagleffler import mittag_leffler

import modelc

x, y, a, k, tau = sp.symbols("x y a k tau")


@functools.cache
def scalar(operator, right, start=1, slope=None, history=None):
    """The module for one equation in y, with the parameters a, k and tau."""
    return modelc.build(
        modelc.Model(
            {operator(y): right},
            {a: 0.5, k: 1, tau: 1},
            {y: start},
            (0, 1),
            initial_slope={} if slope is None else {y: slope},
            history={} if history is None else {y: history},
        )
    )


def E(order, z, second=1.0):
    """The Mittag-Leffler function."""
    if order == 1 and second == 1:
        return np.exp(z)
    return mittag_leffler(np.asarray(z, dtype=complex), order, second).real


def relaxation(operator, order, rate, t):
    """The solution of D y = -rate y with y(0) = 1, for t > 0."""
    if operator is modelc.Caputo:
        return E(order, -rate * t**order)
    c = 1 + (1 - order) * rate
    power = order if operator is modelc.AtanganaBaleanu else 1
    return E(power, -order * rate * t**power / c) / c


def delayed_relaxation(order, delay, times):
    """The solution of D^order y = -y(t - delay) with the history 1, by its series."""

    def at(t):
        terms = (
            (-1) ** j * (t - (j - 1) * delay) ** (j * order) / mpmath.gamma(j * order + 1)
            for j in range(1, math.ceil(t / delay) + 1)
            if t > (j - 1) * delay
        )
        return float(1 + mpmath.fsum(terms))

    with mpmath.workdps(30):
        order, delay = mpmath.mpf(order), mpmath.mpf(delay)
        return np.array([at(mpmath.mpf(t)) for t in times])


def probe_times(solution):
    """Times that test a whole solution: the steps' ends, and points early and late in each."""
    t = solution.t
    times = np.concatenate([t[1:], t[:-1] + 0.01 * np.diff(t), t[:-1] + 0.6 * np.diff(t)])
    return np.unique(times[times > t[0]])


def error_in_tolerances(solution, exact, rtol, atol):
    """The largest error of the first state along the solution, over atol + rtol |y|."""
    times = probe_times(solution)
    expected = exact(times)
    return np.max(abs(solution(times)[0] - expected) / (atol + rtol * abs(expected)))


# Which is blamed depends on whether the finest solve ends within its steps, and so on rounding.
ERRORS_DECIDE = "(rounding decides|errors decide) when it leaves"
