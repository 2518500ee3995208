import pytest
import sympy as sp

from modelc.algebra.polynomials import are_equal

x, y = sp.symbols("x y", positive=True)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (1 / x - 1 / (x + y), y / (x**2 + x * y)),
        ((sp.exp(2 * x) - 1) / (sp.exp(x) + 1), sp.exp(x) - 1),
        (sp.sqrt(x) + sp.sqrt(y), sp.sqrt(x + y + 2 * sp.sqrt(x * y))),
        (x**5_000_000 * (1 + y), x**5_000_000 + y * x**5_000_000),
    ],
    ids=str,
)
def test_an_identity_is_proved_and_a_near_miss_is_not(left, right):
    assert are_equal(left, right) and not are_equal(left, right + sp.Rational(1, 10**30))
