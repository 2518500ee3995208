"""Bounds and relaxations hold at every point that is tried."""

import pytest
import sympy as sp
from hypothesis import given, strategies as st

from modelc.algebra.intervals import enclose
from modelc.algebra.signs.proofs import relaxations
from tests.control.plants import x

FUNCTIONS = [
    *(f(x) for f in (sp.sin, sp.cos, sp.tan, sp.exp, sp.log, sp.sinh, sp.cosh, sp.tanh, sp.atan)),
    *(sp.erf(x), sp.Abs(x - 1), sp.sign(x), sp.Heaviside(x), sp.Max(x, 1), sp.Min(x**2, 2)),
    *(1 / (x + 2), (x - 1) ** -2, sp.sqrt(x + 3), x**x, x / (1 + x**2), sp.pi * x**3),
]
quarters = st.integers(-24, 24).map(lambda n: sp.Rational(n, 4))


@given(st.lists(quarters, min_size=3, max_size=3).map(sorted))
def test_values_lie_within_their_bounds(points):
    low, middle, high = points
    for function in FUNCTIONS:
        value = function.subs(x, middle)
        for span in ((low, high), (-sp.oo, high), (low, sp.oo)):
            bounds = enclose(function, {x: span})
            assert not value.is_real or bounds[0] <= value.evalf(90) + 1e-80
            assert not value.is_real or value.evalf(90) - 1e-80 <= bounds[1]


@pytest.mark.parametrize("function", FUNCTIONS, ids=str)
@pytest.mark.parametrize("span", [(-1, 2), (1, 5), (-5, -3)])
def test_a_relaxation_takes_the_original_value_within_its_box(function, span):
    for form in relaxations(function, {x: tuple(map(sp.Integer, span))}, [x]):
        for point in (span[0] + sp.Rational(1, 7), span[1] - sp.Rational(1, 7)):
            value = function.subs(x, point).evalf(30)
            if value.is_real:
                added = {s: e.subs(x, point).evalf(30) for s, e in form.meanings.items()}
                assert abs(form.polynomial.subs({x: point, **added}) - value) < 1e-20
                assert all(form.box[s][0] <= added[s] <= form.box[s][1] for s in form.box if s != x)


@pytest.mark.parametrize(
    "function", [sp.erf, sp.asin, sp.asinh, sp.atanh, sp.floor, sp.ceiling, lambda x: x**100_001]
)
def test_a_rising_function_is_bounded_by_its_ends(function):
    ends = sp.Rational(-1, 3), sp.Rational(9, 10)
    low, high = enclose(function(x), {x: ends})
    least, most = (function(x).evalf(90, subs={x: end}) for end in ends)
    assert least - 1e-30 < low <= least and most <= high < most + 1e-30


def test_bounds_are_not_rounded_inwards():
    assert enclose(sp.cos(x) - 1, {x: (0, 1e-9)})[0] < 0  # Floats give 0, and "prove" it is >= 0.
    assert enclose(sp.Heaviside(x, 2), {x: (-1, 1)}) == (0, 2)


def test_any_function_of_a_number_is_bounded():
    low, high = enclose(sp.gamma(sp.Rational(1, 3)) * sp.gamma(sp.Rational(2, 3)), {})
    assert low < 2 * sp.pi / sp.sqrt(3) < high < low + sp.Rational(1, 10**30)
