"""A small epidemic that every command can work on, with an objective, meanings and claims."""

import sympy as sp

from modelc import Caputo, Minimise, Model
from modelc.claims import R0, Bifurcation, GloballyStable, Region

S, I, beta, gamma, mu, u, alpha = sp.symbols("S I beta gamma mu u alpha")
D = Caputo(alpha)

model = Model(
    equations={D(S): mu - beta * S * I - (mu + u) * S, D(I): beta * S * I - (gamma + mu) * I},
    parameters={beta: 1, gamma: 0.4, mu: 0.1, u: 0, alpha: 0.9},
    initial={S: 0.9, I: 0.1},
    t_span=(0, 10),
    infected=[I],
    meanings={S: "susceptible", I: "infected", u: "vaccination rate"},
    objective=Minimise(I + u**2, controls={u: (0, 1)}, budgets={u: 5}),
    claims=[
        R0(2),
        Region(S + I, 1),
        GloballyStable((0.5, 0.1)),
        Bifurcation(beta, "forward", 0.5),
    ],
)
