"""Schistosomiasis with two delays, under the Caputo derivative.

Han Ji Song and Kim Sang Mun, "Stability and Hopf bifurcation of an equilibrium of a fractional
schistosomiasis transmission model with two-time delays" (2021).

H counts humans and S snails, susceptible (s) or infected (i); C and M are the densities of
cercariae and miracidia. Time is in days. The paper gives no values, so all are our choice.

`reduced` is the paper's system (3). `full` is its system (1), with two misprints repaired in the
equation for S_s: it loses d_s S_s, not d_s S_i, and its incidence has no delay.

`full` is the less stable. Its total H_s + H_i departs from Lambda_h/d_h by an amount n that obeys
D n = -d_h n - beta_ch gamma_ch C n(t - tau1), which `reduced` takes to be zero. With these values
and q = 1, n starts to grow at tau1 = 53.5, while `reduced` is stable up to tau1 = 218.8 (tau2 = 0).
"""

import sympy as sp

from modelc import Caputo, Model, delayed

H_s, H_i, S_s, S_i, C, M = sp.symbols("H_s H_i S_s S_i C M")
Lambda_h, d_h, theta_is, Lambda_s, d_s = sp.symbols("Lambda_h d_h theta_is Lambda_s d_s")
beta_ch, gamma_ch, beta_ms, gamma_ms = sp.symbols("beta_ch gamma_ch beta_ms gamma_ms")
sigma, b, d_c, d_m, alpha, h_h, g_h = sp.symbols("sigma b d_c d_m alpha h_h g_h")
q, tau1, tau2 = sp.symbols("q tau1 tau2")
D = Caputo(q)

humans, snails = Lambda_h / d_h, Lambda_s / d_s
k1, k2 = beta_ch * gamma_ch, beta_ms * gamma_ms

reduced = Model(
    equations={
        D(H_i): k1 * C * (humans - delayed(H_i, tau1)) - (theta_is + d_h) * H_i,
        D(S_i): k2 * M * (snails - S_i) - d_s * S_i,
        D(C): sigma / b * S_i - k1 * C - d_c * C,
        D(M): alpha * h_h * g_h / b * delayed(H_i, tau2) - k2 * M - d_m * M,
    },
    parameters={
        Lambda_h: 0.04,
        d_h: 4e-5,
        theta_is: 0.05,
        Lambda_s: 100,
        d_s: 0.02,
        beta_ch: 0.002,
        gamma_ch: 0.05,
        beta_ms: 0.002,
        gamma_ms: 0.05,
        sigma: 200,
        b: 1000,
        d_c: 1,
        d_m: 2,
        alpha: 0.01,
        h_h: 300,
        g_h: 150,
        q: 0.9,
        tau1: 40,
        tau2: 10,
    },
    initial={H_i: 100, S_i: 500, C: 100, M: 20},
    t_span=(0, 400),
    infected=[H_i, S_i, C, M],
)

full = Model(
    equations={
        D(H_s): Lambda_h - k1 * C * delayed(H_s, tau1) + theta_is * H_i - d_h * H_s,
        D(H_i): reduced.equations[H_i],
        D(S_s): Lambda_s - k2 * M * S_s - d_s * S_s,
        D(S_i): reduced.equations[S_i],
        D(C): reduced.equations[C],
        D(M): reduced.equations[M],
    },
    parameters=reduced.parameters,
    initial={H_s: humans - 100, S_s: snails - 500, **reduced.initial},
    t_span=reduced.t_span,
    infected=reduced.infected,
)

models = {"reduced": reduced, "full": full}
