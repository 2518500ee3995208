"""Small models, and their solutions by formulas that do not use modelc's solvers."""

import functools
import math

import numpy as np
import sympy as sp
from pymittagleffler import mittag_leffler

import modelc
from modelc import Caputo, Model, Ordinary, delayed
from tests.helpers import shipped

x, y, a, b, c, k, alpha, tau, x0 = sp.symbols("x y a b c k alpha tau x0")
d = Ordinary()

_MODELS = {
    # x decays into y. c does nothing, and k and b act only as a product.
    "decay": lambda: Model(
        {Caputo(alpha)(x): -k * b * x, Caputo(alpha)(y): k * b * x},
        {k: 1, b: 1, c: 1, alpha: 0.9, x0: 100},
        {x: x0, y: 0},
        outputs={"half": x / 2},
    ),
    "line": lambda: Model({d(x): b, d(y): a**2}, {a: 1, b: 1}, {x: 1, y: 0}),
    "explosion": lambda: Model({d(x): k * x**2}, {k: 0.1}, {x: 1}),
    "lag": lambda: Model({d(x): -k * delayed(x, tau)}, {k: 0.5, tau: 0.5}, {x: 1}),
    "spring": lambda: Model(
        {Caputo(alpha)(x): -k * x}, {k: 1, alpha: 1.2}, {x: 1}, initial_slope={x: 0}
    ),
    "sir": lambda: shipped("sir")["sir"],
}


@functools.cache
def built(name):
    return modelc.build(_MODELS[name]())


def relaxation(t, rate, order):
    """The solution of D^order x = -rate x from x = 1."""
    return mittag_leffler(-rate * np.asarray(t, float) ** order, order, 1.0).real


def lagged_decay(times, rate, delay):
    """The solution of x' = -rate x(t - delay) with history 1, by the method of steps."""
    return np.array(
        [
            sum(
                (-rate * (t - (n - 1) * delay)) ** n / math.factorial(n)
                for n in range(int(t / delay) + 2)
            )
            for t in times
        ]
    )


def noise(size, seed=0):
    return np.random.default_rng(seed).standard_normal(size)
