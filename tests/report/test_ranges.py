import pytest
import sympy as sp

from modelc import Model, Ordinary
from modelc.reporting.results import around

x, b, p, q = sp.symbols("x b p q")


@pytest.mark.parametrize(
    ("side", "values", "expected"),
    [
        (b * p * x, {b: -2, p: 0.9}, {b: (-2.4, -1.6), p: (0.72, 1.08)}),
        (b * (1 - p) * x, {b: 2, p: 0.9}, {b: (1.6, 2.4), p: (0.72, 1)}),
        ((1 - p) * x, {p: 1}, {p: (0.8, 1)}),
        ((p - 1) * x, {p: 1.1}, {p: (1, 1.32)}),
        ((1 - p - q) * x, {p: 0.6, q: 0.3}, {p: (0.48, 2 / 3), q: (0.24, 1 / 3)}),
    ],
)
def test_a_share_keeps_its_sign_throughout_the_ranges(side, values, expected):
    found = around(list(values), Model({Ordinary()(x): side}, values, {x: 1}))
    assert found == {name: pytest.approx(ends) for name, ends in expected.items()}
