"""Zombie outbreak with quarantine, under the Atangana-Baleanu derivative.

S. Sharma and A. Chaudhary, "Mathematical model to speculate zombies attack using fractional
derivatives" (2022), after the quarantine model of Munz et al. (2009).

The paper's equation for R adds and subtracts alpha S Z, so destroyed zombies vanish. Here they
join R. The paper gives the orders 0.5 and 0.98 and no other value: beta, alpha and rho are those
quoted from Munz et al., and the other rates and the initial state are our choice.
"""

import sympy as sp

from modelc import AtanganaBaleanu, Model

S, I, Z, R, Q = sp.symbols("S I Z R Q")  # susceptible, infected, zombie, removed, quarantined
N, beta, rho, delta, chi, eta, alpha, sigma, r, zeta = sp.symbols(
    "N beta rho delta chi eta alpha sigma r zeta"
)
D = AtanganaBaleanu(zeta)

model = Model(
    equations={
        D(S): N - beta * S * Z - rho * S,
        D(I): beta * S * Z - (delta + rho + chi) * I,
        D(Z): delta * I + eta * R - alpha * S * Z - sigma * Z,
        D(R): rho * S + rho * I + alpha * S * Z - eta * R + r * Q,
        D(Q): chi * I + sigma * Z - r * Q,
    },
    parameters={
        N: 0.02,  # births
        beta: 0.0095,  # transmission
        rho: 1e-4,  # natural death
        delta: 0.5,  # the infected turn
        chi: 0.05,  # the infected are quarantined
        eta: 0.05,  # the removed rise
        alpha: 0.005,  # zombies are destroyed
        sigma: 0.05,  # zombies are quarantined
        r: 0.1,  # the quarantined are removed
        zeta: 0.98,  # order
    },
    initial={S: 200, I: 0, Z: 10, R: 0, Q: 0},
    t_span=(0, 200),
    infected=[I, Z, Q],
)
