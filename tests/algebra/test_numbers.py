"""Floats are read as they were meant, and no exact power is worked out that would take long."""

import math
import pickle

import pytest
import sympy as sp

import modelc
from modelc.algebra.intervals import enclose
from modelc.algebra.numbers import as_meant, exact, substitute
from modelc.analysis.r0 import r0_value
from modelc.claims import R0, Identity, Inequality
from modelc.control import certify
from tests.analysis.textbook import make

S, I, p, n = sp.symbols("S I p n")
R = sp.Rational


@pytest.mark.parametrize(
    ("number", "meant"),
    [
        (0.1 + 0.2, R(3, 10)),
        (1 - 0.99, R(1, 100)),  # Five units in the last place away.
        (1 / 7, R(1, 7)),
        (0.3 / 25550, R(3, 255500)),
        (1.234567891 * 3, R("3.703703673")),
        (1e4 * math.pi, R(repr(1e4 * math.pi))),  # Some long fraction is as near as rounding.
        (1 + R(1, 10**20), 1 + R(1, 10**20)),
    ],
)
def test_what_a_number_means(number, meant):
    assert as_meant(number) == meant and as_meant(-number * p) == -meant * p


def test_the_decimal_that_a_float_shows():
    assert exact(0.1 + 0.2) == R("0.30000000000000004")


def test_a_claim_does_not_round_an_exact_fraction():
    model = make({S: -S}, claims=[Identity(p * (1 + R(1, 10**20)), p, over={p: (1, 2)})])
    assert modelc.verify(model)[0].verdict == "fails"


def test_a_long_power_stays_exact():
    power = substitute((p - 1) ** n, {p: R(13, 10**8), n: 5_000_001})
    low, high = enclose(power, {})
    assert float(power) == pytest.approx(-math.exp(5_000_001 * math.log1p(-1.3e-7)), rel=1e-14)
    assert low < power.evalf(70) < high < low + R(1, 10**40)
    assert pickle.loads(pickle.dumps(power)) - power == 0
    assert substitute((p * S) ** n, {p: R(2, 3), n: 4}) == 16 * S**4 / 81


ESCAPE = -math.expm1(5e6 * math.log1p(-1.3e-7))


@pytest.mark.parametrize(
    ("beta", "values", "value"),
    [
        (1 - (1 - p) ** n, {p: 1.3e-7, n: 5e6}, ESCAPE),
        (1 - (1 - p) ** 5_000_000, {p: R(13, 10**8)}, ESCAPE),
        (1 - sp.exp(n * sp.log(1 - p)), {p: 1.3e-7, n: 5e6}, ESCAPE),
        (p**n, {p: 0.72, n: 0.987654321}, 0.72**0.987654321),
        (sp.loggamma(n) / n, {n: 5e6}, math.lgamma(5e6) / 5e6),
    ],
    ids=str,
)
def test_a_rate_with_a_vast_exact_value(beta, values, value):
    sides = {S: 1 - beta * S * I - S, I: beta * S * I - I / 10}
    claims = [R0(10 * value), Inequality(beta > 0.2)]
    model = make(sides, values, infected=[I], claims=claims)
    result = modelc.analyse(model)
    assert result.r0.value == pytest.approx(10 * value) and result.positivity.invariant
    assert result.equilibria_complete and result.equilibria[1].state[S] == pytest.approx(
        0.1 / value
    )
    assert modelc.build(model).r0() == pytest.approx(10 * value)
    assert [verdict.verdict for verdict in modelc.verify(model)] == ["holds", "holds"]
    assert [certify(make({S: k * beta * S}, values)).holds for k in (-1, 1)] == [True, False]


def test_a_high_power_is_not_multiplied_out_for_floats():
    model = make({I: (1 - (1 - p) ** 100) * I - I / 10}, {p: 0.9}, infected=[I])
    assert r0_value(model) == pytest.approx(10)
