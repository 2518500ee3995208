import math

import pytest
import sympy as sp
from pymittagleffler import mittag_leffler

from modelc import AtanganaBaleanu, Caputo, CaputoFabrizio, Model
from modelc.analysis.lipschitz import lipschitz_bounds

x, y = sp.symbols("x y")


def constant(operator, slope, end=2):
    model = Model({operator(x): slope * x}, {}, {x: 1}, (0, end))
    return lipschitz_bounds(model, {x: 1}).ulam_hyers


@pytest.mark.parametrize("order", [0.3, 0.8, 1, 1.6])
def test_caputo(order):
    slope = {"initial_slope": {x: 0}} if order > 1 else {}
    model = Model({Caputo(order)(x): -1.5 * x}, {}, {x: 1}, (1, 3), **slope)
    expected = (mittag_leffler(1.5 * 2**order, order, 1).real - 1) / 1.5
    assert lipschitz_bounds(model, {x: 1}).ulam_hyers == pytest.approx(expected)


def test_without_feedback_it_is_the_integral_of_one():
    assert constant(Caputo(0.5), 0) == pytest.approx(2**0.5 / math.gamma(1.5))


def test_an_operator_that_jumps():
    """u = (u + 1) / 4 + the integral of 3 (u + 1) / 4 has u + 1 = 4 exp(t) / 3."""
    assert constant(CaputoFabrizio(0.75), 1) == pytest.approx(4 * math.exp(2) / 3 - 1)
    assert constant(AtanganaBaleanu(0.5), 2) is None


def test_a_long_span_overflows():
    assert constant(Caputo(0.5), 2, end=1000) == math.inf


def test_mixed_orders_cover_each_alone():
    model = Model({Caputo(0.5)(x): x, Caputo(0.9)(y): y}, {}, {x: 1, y: 1}, (0, 2))
    found = lipschitz_bounds(model, {x: 1, y: 1}).ulam_hyers
    assert max(constant(Caputo(order), 1) for order in (0.5, 0.9)) <= found < math.inf
