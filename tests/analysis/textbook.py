"""Textbook models that are not shipped, each with its R0 as derived by hand."""

import functools

import sympy as sp

from modelc import Caputo, Model, Ordinary, delayed

D = Ordinary()
S, E, I, R, V, A, C = sp.symbols("S E I R V A C")
Lam, mu, beta, gamma, k, d, p, w, a, tau, q = sp.symbols("Lambda mu beta gamma k d p w a tau q")


def make(equations, parameters=None, initial=None, operator=D, **fields):
    """A model with one operator, whose states start at 1 unless `initial` says otherwise."""
    start = dict.fromkeys(equations, 1) | (initial or {})
    return Model({operator(x): f for x, f in equations.items()}, parameters or {}, start, **fields)


def seir():
    sides = {
        S: Lam - mu * S - beta * S * I,
        E: beta * S * I - (mu + k) * E,
        I: k * E - (mu + gamma) * I,
    }
    values = {Lam: 1, mu: 0.1, beta: 0.08, k: 0.5, gamma: 0.3, q: 0.9}
    model = make(sides, values, operator=Caputo(q), infected=[E, I])
    return model, k * beta * Lam / (mu * (mu + k) * (mu + gamma))


def vector_host():
    U, W, b, nu, M = sp.symbols("U W b nu M")
    N = S + I + R
    sides = {
        S: Lam - beta * S * W / N - mu * S,
        I: beta * S * W / N - (gamma + mu + d) * I,
        R: gamma * I - mu * R,
        U: M - b * U * I / N - nu * U,
        W: b * U * I / N - nu * W,
    }
    values = {Lam: 10, beta: 0.3, mu: 0.01, gamma: 0.1, d: 0.005, M: 300, b: 0.2, nu: 0.1}
    model = make(sides, values, {S: 900, U: 2000}, infected=[I, W])
    return model, sp.sqrt(beta * b * M * mu / (nu**2 * Lam * (gamma + mu + d)))


def ross():
    x, y, b = sp.symbols("x y b")
    sides = {x: beta * y * (1 - x) - gamma * x, y: b * x * (1 - y) - mu * y}
    model = make(sides, {beta: 0.3, gamma: 0.1, b: 0.2, mu: 0.5}, {x: 0.1, y: 0}, infected=[x, y])
    return model, sp.sqrt(beta * b / (gamma * mu))


def vaccination():
    force = beta * I / (S + V + I + R)
    sides = {
        S: Lam - force * S - (mu + p) * S + w * V,
        V: p * S - (1 - a) * force * V - (mu + w) * V,
        I: force * (S + (1 - a) * V) - (gamma + mu) * I,
        R: gamma * I - mu * R,
    }
    values = {Lam: 20, beta: 0.9, mu: 0.02, p: 0.05, w: 0.01, a: 0.8, gamma: 0.2}
    model = make(sides, values, {S: 500}, infected=[I])
    return model, beta * (mu + w + (1 - a) * p) / ((gamma + mu) * (mu + w + p))


def staged():
    J, b = sp.symbols("J b")
    incidence = S * (beta * I + b * J) / (S + I + J)
    sides = {
        S: Lam - incidence - mu * S,
        I: incidence - (k + mu) * I,
        J: k * I - (gamma + mu) * J,
        A: gamma * J - (d + mu) * A,
    }
    values = {Lam: 5, beta: 0.3, b: 0.1, mu: 0.02, k: 0.4, gamma: 0.1, d: 0.3}
    model = make(sides, values, {S: 200}, infected=[I, J, A])
    return model, beta / (k + mu) + b * k / ((k + mu) * (gamma + mu))


def two_groups():
    S1, S2, I1, I2, b11, b12, b21, b22 = sp.symbols("S1 S2 I1 I2 b11 b12 b21 b22")
    first, second = S1 * (b11 * I1 + b12 * I2), S2 * (b21 * I1 + b22 * I2)
    sides = {
        S1: mu - first - mu * S1,
        S2: mu - second - mu * S2,
        I1: first - (gamma + mu) * I1,
        I2: second - (gamma + mu) * I2,
    }
    values = {mu: 0.05, gamma: 0.2, b11: 0.4, b12: 0.1, b21: 0.15, b22: 0.2}
    root = sp.sqrt((b11 - b22) ** 2 + 4 * b12 * b21)
    return make(sides, values, infected=[I1, I2]), (b11 + b22 + root) / (2 * (gamma + mu))


def saturated():
    incidence = beta * S * I / (1 + a * I)
    sides = {S: Lam - incidence - mu * S, I: incidence - (gamma + mu) * I, R: gamma * I - mu * R}
    model = make(sides, {Lam: 2, beta: 0.05, a: 0.3, mu: 0.1, gamma: 0.2}, infected=[I])
    return model, beta * Lam / (mu * (gamma + mu))


def asymptomatic():
    incidence = beta * S * (I + a * A) / (S + E + I + A + R)
    sides = {
        S: -incidence + w * R,
        E: incidence - k * E,
        I: p * k * E - gamma * I,
        A: (1 - p) * k * E - d * A,
        R: gamma * I + d * A - w * R,
    }
    values = {beta: 0.6, a: 0.5, w: 0.01, k: 0.2, p: 0.7, gamma: 1 / 7, d: 0.25}
    model = make(sides, values, {S: 990}, infected=[E, I, A])
    return model, beta * (p / gamma + a * (1 - p) / d)


def logistic():
    K = sp.Symbol("K")
    sides = {S: a * S * (1 - (S + I) / K) - beta * S * I, I: beta * S * I - d * I}
    return make(sides, {a: 0.5, K: 1e4, beta: 1e-4, d: 0.4}, infected=[I]), beta * K / d


def latent_period():
    matured = beta * sp.exp(-mu * tau) * delayed(S * I, tau)
    sides = {
        S: Lam - beta * S * I - mu * S,
        E: beta * S * I - matured - mu * E,
        I: matured - (gamma + mu) * I,
    }
    model = make(sides, {Lam: 1, beta: 0.1, mu: 0.1, gamma: 0.2, tau: 2}, infected=[E, I])
    return model, beta * Lam * sp.exp(-mu * tau) / (mu * (gamma + mu))


def twelve():
    """Twelve compartments, 25 parameters and standard incidence."""
    P, Q, H, U, T, W = sp.symbols("P Q H U T W")
    names = "nu eps s1 s2 eA eP eH th h u gA gH gU gT dH dU rho"
    nu, eps, s1, s2, eA, eP, eH, th, h, u, gA, gH, gU, gT, dH, dU, rho = extra = sp.symbols(names)
    N = S + V + E + P + A + I + Q + H + U + T + R + W
    force = beta * (I + eA * A + eP * P + eH * H) / N
    sides = {
        S: Lam - force * S - (nu + mu) * S + w * W,
        V: nu * S - (1 - eps) * force * V - mu * V,
        E: force * (S + (1 - eps) * V) - (s1 + mu) * E,
        P: s1 * E - (s2 + mu) * P,
        A: (1 - p) * s2 * P - (gA + th + mu) * A,
        I: p * s2 * P - (gamma + h + d + mu) * I,
        Q: th * A - (k + mu) * Q,
        H: h * I - (u + gH + dH + mu) * H,
        U: u * H - (gU + dU + mu) * U,
        T: gU * U - (gT + mu) * T,
        R: gA * A + gamma * I + k * Q + gH * H + gT * T - (rho + mu) * R,
        W: rho * R - (w + mu) * W,
    }
    numbers = (1e-4, 0.6, 0.3, 0.5, 0.45, 0.7, 0.1, 0.05, 0.03, 0.02, 0.14, 0.1, 0.08, 0.2)
    values = dict(zip(extra, (*numbers, 0.01, 0.04, 0.006), strict=True))
    values |= {Lam: 40, mu: 1 / 25550, beta: 0.8, w: 0.01, p: 0.6, gamma: 0.12, d: 0.002, k: 0.07}
    model = make(sides, values, {S: 1e6}, infected=[E, P, A, I, Q, H, U, T])
    ill = p * s2 / (gamma + h + d + mu) * (1 + eH * h / (u + gH + dH + mu))
    onward = eP + eA * (1 - p) * s2 / (gA + th + mu) + ill
    return model, beta * (mu + (1 - eps) * nu) / (mu + nu) * s1 / (s1 + mu) / (s2 + mu) * onward


BUILDERS = (seir, vector_host, ross, vaccination, staged, two_groups, saturated, asymptomatic)
BUILDERS += (logistic, latent_period, twelve)
NAMES = [builder.__name__ for builder in BUILDERS]


@functools.cache
def textbook(name):
    """The model called `name`, and its R0."""
    return BUILDERS[NAMES.index(name)]()
