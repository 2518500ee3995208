"""Decay with a <b>square</b>, whose solutions are known at order 1."""

import sympy as sp

from modelc import Caputo, Model

x, k, half, N, alpha = sp.symbols("x k half N alpha")
q = sp.Symbol("it's <img src=q> $$q$$")
n = sp.Symbol("n", integer=True, positive=True)

model = Model(
    equations={Caputo(alpha)(x): -k * x + q * x**2},
    parameters={half: 0.5, k: 2 * half, q: 0, N: 2, n: 1, alpha: 0.5},
    initial={x: N - 1},
    t_span=(0, 4),
    outputs={"<i>root</i>": n * sp.sqrt(x - sp.Rational(1, 100))},
    meanings={x: "<u>amount</u>"},
)
