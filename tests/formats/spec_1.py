"""Uses every part of format 1, and has a closed-form solution."""

import sympy as sp

from modelc import Caputo, CaputoFabrizio, Model, Ordinary, delayed, t

x, y, z, S, I, a, k, tau, beta = sp.symbols("x y z S I a k tau beta")
d = Ordinary()
on = sp.Piecewise((1, sp.sin(4 * sp.pi * t) > 0), (0, True))

model = Model(
    equations={
        Caputo(a)(x): 1,
        CaputoFabrizio(0.5)(y): -3 * y,
        d(z): delayed(z, tau) + on + sp.erf(k) * sp.Heaviside(t - 0.25),
        d(S): 10 - S - beta * S * I,
        d(I): beta * S * I - 4 * I,
    },
    parameters={a: 1.5, k: 1, tau: 2, beta: 0.1},
    initial={x: 1, y: 1, z: 0, S: 5, I: k},
    initial_slope={x: 2},
    history={z: t},
    t_span=(0, 1),
    outputs={"earlier": delayed(x, 0.5)},
    infected=[I],
)
