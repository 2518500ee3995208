"""Small models whose long-run behaviour is known."""

import functools

import sympy as sp

import modelc
from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model, Ordinary, delayed, t
from tests.helpers import shipped

x, y, z = sp.symbols("x y z")
a, b, c, k, r, w, tau, alpha, beta = sp.symbols("a b c k r w tau alpha beta")
D, d = Caputo(alpha), Ordinary()


def _decay(operator):
    return Model(
        equations={operator(x): -k * x},
        parameters={k: 1, alpha: 0.8},
        initial={x: 1},
        t_span=(0, 5),
    )


MODELS = {
    "decay": lambda: _decay(D).replace(outputs={"twice": 2 * x}),
    "decay_ab": lambda: _decay(AtanganaBaleanu(alpha)),
    "decay_cf": lambda: _decay(CaputoFabrizio(alpha)),
    "blow_up": lambda: Model(
        equations={d(x): k * x**2}, parameters={k: 1}, initial={x: 1}, t_span=(0, 2)
    ),
    "lorenz": lambda: Model(
        equations={D(x): 10 * (y - x), D(y): x * (r - z) - y, D(z): x * y - 8 * z / 3},
        parameters={alpha: 1, r: 28},
        initial={x: 1, y: 1, z: 20},
        t_span=(0, 50),
    ),
    "diagonal": lambda: Model(
        equations={D(x): a * x, D(y): b * y, D(z): c * z},
        parameters={alpha: 0.95, a: -1, b: 0.5, c: -5},
        initial={x: 1, y: 1, z: 1},
        t_span=(0, 200),
    ),
    "mixed": lambda: Model(
        equations={D(x): a * x + b * y, Caputo(beta)(y): c * x + k * y},
        parameters={alpha: 1, beta: 0.9, a: -5, b: 0, c: 1, k: -1},
        initial={x: 0, y: 0},
        t_span=(0, 100),
    ),
    "cascade": lambda: Model(
        equations={d(x): -5 * x, D(y): x - y},
        parameters={alpha: 0.9},
        initial={x: 0, y: 0},
        t_span=(0, 100),
    ),
    "second_order": lambda: Model(
        equations={D(x): k * x},
        parameters={alpha: 2, k: 4},
        initial={x: 0},
        initial_slope={x: 0},
        t_span=(0, 100),
    ),
    "delay": lambda: Model(
        equations={D(x): -k * delayed(x, tau)},
        parameters={alpha: 1, k: 1, tau: 1},
        initial={x: 1},
        t_span=(0, 200),
    ),
    "mackey_glass": lambda: Model(
        equations={d(x): 0.2 * delayed(x, tau) / (1 + delayed(x, tau) ** 10) - 0.1 * x},
        parameters={tau: 17},
        initial={x: 1.2},
        history={x: 1.2 + 0.1 * sp.sin(t)},
        t_span=(0, 500),
    ),
    "forced": lambda: Model(
        equations={D(x): -k * x + a * sp.cos(t) + b * sp.cos(w * t) + c},
        parameters={alpha: 1, k: 1, a: 1, b: 0, w: 0.5, c: 0},
        initial={x: 3},
        t_span=(0, 100),
    ),
    "hopf": lambda: Model(  # At order 1, a circle of radius sqrt(a / c). z only counts.
        equations={
            D(x): a * x - y - c * x * (x**2 + y**2),
            D(y): x + a * y - c * y * (x**2 + y**2),
            D(z): 1 + x,
        },
        parameters={alpha: 1, a: 0.25, c: 1},
        initial={x: 1, y: 0, z: 0},
        t_span=(0, 100),
    ),
    "relay": lambda: Model(
        equations={d(x): y, d(y): -x - abs(x) / 2 - b * sp.sign(x) - y / 10 + sp.cos(t)},
        parameters={b: 0.1},
        initial={x: 1, y: 0},
        t_span=(0, 100),
    ),
    "late_relay": lambda: Model(  # It settles on a cycle, yet its Jacobian is -1 throughout.
        equations={d(x): -x - sp.sign(delayed(x, 1))}, initial={x: 0.5}, t_span=(0, 20)
    ),
    "endemic": lambda: Model(  # Births at the rate k. It tends to x = (k + 0.1) / b.
        equations={d(x): k * (1 - x) - b * x * y, d(y): b * x * y - (k + 0.1) * y},
        parameters={k: 1e-4, b: 0.5},
        initial={x: 0.999, y: 0.001},
        t_span=(0, 2000),
    ),
    "seasonal": lambda: Model(
        equations={d(x): (2 * sp.cos(t) - 1) * x}, initial={x: 1}, t_span=(0, 1000)
    ),
    "sudden": lambda: Model(  # The eigenvalues are 0 and -2 k from t = 53, and 0 before.
        equations={
            d(x): sp.Piecewise((0, t < 53), (k, True)) * (y - x),
            d(y): sp.Piecewise((0, t < 53), (k, True)) * (x - y),
        },
        parameters={k: 10},
        initial={x: 0, y: 0},
        t_span=(0, 100),
    ),
}


@functools.cache
def built(name):
    """The module of a model above, or of a shipped one such as plague_p1."""
    return modelc.build(MODELS[name]() if name in MODELS else shipped(name.split("_")[0])[name])
