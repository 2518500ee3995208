"""Steep switches and removable singularities, against the formula as written at 1,200 digits."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Rational, cos, cosh, exp, log, sin, sinh, sqrt

import modelc
from modelc import Model, Ordinary
from modelc.algebra.numbers import as_meant
from modelc.analysis.study import Study

x, K, n, k, zero = sp.symbols("x K n k zero")
VALUES = {K: 1000, n: 200, k: 3, zero: 0}
WIDE = (-2000, -50, 0, 0.5, 50, 999, 1000, 2000)
DOSES = (0, 1e-3, 1, 990, 1000, 1e6)
NEAR = (0, 1e-200, -1e-13, 1e-8, 1e-4, 0.03, -0.12, 0.13, 0.26, 0.9)
AT_55 = tuple(-55 + offset for offset in (0, 1e-12, -1e-7, 1e-3, 1.2, 1.3, -9000, 9000))
CASES = [
    (1 / (1 + exp(-(x - 1000))), WIDE),
    (1 / (1 + exp(-k * (x - K))), WIDE),
    (x * exp(k * x) / (2 + exp(k * x)), WIDE),
    (1 / (1 + exp(-0.8 * (x - 30.0))) / (1 + exp(0.8 * (x - 1000))), WIDE),
    ((exp(x) - 1) / (exp(x) + 1), WIDE),
    (exp(x) / (exp(x) + exp(K) + 1), WIDE),
    (exp(-x) / (1 + exp(-x)) ** 2, WIDE),
    (1 / (1 + 10 ** (k - x)), WIDE),
    ((1 + exp(-x)) ** (-1 / k), WIDE),
    (log(1 + exp(k * x)) / k, WIDE),
    (log(cosh(x)), (*WIDE, 1e-9)),
    (1 / cosh(x) ** 2, WIDE),
    (exp(-exp(-x)), (-2000, 0, 2000)),
    (x**n / (K**n + x**n), DOSES),
    (K**n / (K**n + x**n), DOSES),
    (1000**n / (1000**n + x**n), DOSES),
    (x / (1 + x**n), DOSES),
    (1 / (1 + (K / x) ** n), DOSES),
    ((K / x) ** k / (1 + (K / x) ** k), DOSES),
    ((x / K) ** n / (1 + (x / K) ** n), DOSES),
    (x**120 / (K**120 + x**120), DOSES),
    (1 / (1 + (x / 1000) ** 120), DOSES),
    (x**60 / (1000**60 + x**60), DOSES),
    (x / (exp(x) - 1), (*NEAR, -900, 900)),
    (x * exp(x) / (exp(x) - 1), (*NEAR, -900, 900)),
    ((1 - exp(-x)) / x, (*NEAR, 900)),
    (1 - exp(-x), NEAR),
    (sin(x) / x, NEAR),
    (sp.sinc(k * x), NEAR),
    ((1 - cos(k * x)) / x**2, NEAR),
    ((exp(x) - 1 - x) / x**2, NEAR),
    (log(1 + x) / x, NEAR),
    (sp.tanh(x) / sinh(2 * x), NEAR),
    ((sqrt(1 + x) - 1) / x, NEAR),
    (sp.coth(x) - 1 / x, NEAR),
    ((1 - exp(-zero * x)) / zero, (0, 2)),
    ((x**zero - 1) / zero, (0.5, 2)),
    ((exp(-k) - exp(-x)) / (x - k), (3, 3 + 1e-9, 3.1, 900)),
    (log(x) / (x - 1), (1, 1 + 1e-9, 1.02, 1.04, 9)),
    ((x**3 - 1) / (x - 1), (1, 1 + 1e-9, 9)),
    ((x + 55) / (1 - exp(-(x + 55) / 10)), AT_55),
    (0.01 * (x + 55) * (1 - k) / (1 - exp(-0.1 * (x + 55))), AT_55),
    ((x - K) / (exp((x - K) / k) - 1), (1000, 1000 + 1e-9, 1001, -9000, 9000)),
    (((1 + x) ** n - 1) / x, (*NEAR, 3e-5, 1e-3)),
    (((1 + x) ** 3 - 1) / x, NEAR),
    (((1 + x) ** k - 1 - k * x) / x**2, NEAR),
    (x / (1 - (1 + x) ** -k), NEAR),
    (1 - (1 - x) ** n, NEAR),
    ((x - K) / (log(x) - log(K)), (1000, 1000 - 1e-9, 1001, 1011, 1020, 9)),
    ((sin(x) - sin(k)) / (x - k), (3, 3 + 1e-9, 3.01, 3.1, 9)),
    ((exp(sin(x)) - 1) / x, NEAR),
    (1 / x - k / (exp(k * x) - 1), NEAR),
    (sp.coth(x**2) - 1 / x**2, (1e-30, 1e-8, 1e-4, 0.03, 0.9)),
]
WRITTEN = {41: Rational(-2, 100) * (x + 55) / (1 - exp(-(x + 55) / 10))}
WRITTEN[3] = 1 / (1 + exp(-(x - 30) * 4 / 5)) / (1 + exp((x - 1000) * 4 / 5))


@pytest.fixture(scope="module")
def model():
    states = sp.symbols(f"u0:{len(CASES)}")
    equations = {Ordinary()(u): f.subs(x, u) for u, (f, _) in zip(states, CASES, strict=True)}
    return Model(equations, VALUES, dict.fromkeys(states, 1))


@pytest.fixture(scope="module", params=["module", "analysis"])
def evaluate(request, model):
    if request.param == "module":
        module, p = modelc.build(model), np.array(list(VALUES.values()), float)

        def run(kernel, y):  # As Python, since compiling so much would take long.
            out = np.empty(len(y))
            with np.errstate(all="ignore"):
                kernel.function(0.0, y, None, p, out)
            return out

        return lambda y: (run(module._rhs, y), np.diag(run(module._jacobian, y)))
    prepared = Study.of(model)
    sides, p = prepared.equations, prepared.p
    return lambda y: (sides.rates(y, p), sides.jacobians(y, p)[0])


@pytest.mark.parametrize("row", range(len(CASES)), ids=lambda row: str(CASES[row][0]))
def test_values_and_slopes(evaluate, row):
    formula, points = CASES[row]
    exact = sp.lambdify([x, *VALUES], WRITTEN.get(row, as_meant(formula)), "mpmath")
    for point in points:
        with mpmath.workdps(1200):
            tiny = mpmath.mpf(10) ** -250
            values = [mpmath.mpf(value) or tiny for value in VALUES.values()]
            here, there = (exact(point + step * tiny, *values) for step in (1, 2))
            value, slope = float(here), float((there - here) / tiny)
        rates, jacobian = evaluate(np.full(len(CASES), float(point)))
        assert rates[row] == pytest.approx(value, rel=1e-11, abs=1e-240), point
        assert jacobian[row, row] == pytest.approx(slope, rel=1e-9, abs=1e-13), point


def test_poles_stay_and_x_log_x_is_zero_at_zero():
    y, z = sp.symbols("y z")
    sides = {x: x * log(K / x), y: sin(y) / y**2, z: z / (1 - cos(z))}
    model = Model({Ordinary()(u): f for u, f in sides.items()}, {K: 2}, dict.fromkeys(sides, 1))
    rhs = modelc.build(model).rhs
    assert rhs(0, [0, 0, 0]).tolist() == [0, np.inf, np.inf]
    assert rhs(0, [1, 1e-9, 1e-9]) == pytest.approx([np.log(2), 1e9, 2e9])


def test_the_forms_compile_and_equilibria_are_found_on_both_sides_of_a_switch():
    y = sp.Symbol("y")
    sides = {x: 2000 / (1 + exp(1000 - x)) - x, y: y**n / (K**n + y**n) - log(1 + exp(y))}
    model = Model({Ordinary()(u): f for u, f in sides.items()}, {K: 1000, n: 200}, {x: 1, y: 1})
    assert modelc.build(model).jacobian(0, [0, 1000]) == pytest.approx(np.diag([-1, 0.05 - 1]))
    found = modelc.analyse(Model({Ordinary()(x): sides[x]}, {}, {x: 1})).equilibria
    assert {round(point.state[x]) for point in found if point.stability == "stable"} == {0, 2000}
