"""An infection on a ring, which is written as loops, beside tables and special functions."""

import sympy as sp

from modelc import Model, Ordinary, interpolated, t

NODES = 24
x, D = sp.IndexedBase("x"), Ordinary()
beta, gamma, weekly, held, special = sp.symbols("beta gamma weekly held special")


def force(i):
    return sp.Add(*(x[(i + k) % NODES] / abs(k) for k in (-4, -2, -1, 1, 3, 5, 6)))


model = Model(
    equations={
        **{D(x[i]): beta * (1 - x[i]) * force(i) - gamma * x[i] for i in range(NODES)},
        D(weekly): interpolated([0, 1, 2], [1, 3, 1], kind="step", outside="repeat"),
        D(held): interpolated([0, 1, 2, 3], [0, 1, 8, 27], kind="cubic", outside="hold"),
        D(special): sp.besselj(1, t),
    },
    parameters={beta: 0.3, gamma: 0.2},
    initial={**{x[i]: 0.1 * (i == 0) for i in range(NODES)}, weekly: 0, held: 0, special: 0},
    t_span=(0, 4),
    infected=[x[i] for i in range(NODES)],
    disease_free={weekly: 0, held: 0, special: 0},
)
