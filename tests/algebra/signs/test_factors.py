import pytest
import sympy as sp

from modelc.algebra.signs import follows

a, b, c = sp.symbols("a b c", positive=True)
x, z = sp.Symbol("x", real=True), sp.Symbol("z", nonnegative=True)


def possible_signs(expression, given=sp.true):
    proofs = {sp.Gt: {1}, sp.Lt: {-1}, sp.Ge: {0, 1}, sp.Le: {-1, 0}}
    proved = (
        x for kind, x in proofs.items() if follows(kind(expression, 0, evaluate=False), given)
    )
    return {-1, 0, 1}.intersection(*proved)


@pytest.mark.parametrize(
    ("expression", "signs"),
    [
        (1 - a / (a + b), {1}),
        (a / (a + b + c) - a / (a + b), {-1}),
        (a / b + b / a - 2, {0, 1}),
        (1 / a + 1 / b - (a + b) / (a * b), {0}),
        (z - z / (1 + a), {0, 1}),
        (1 - sp.exp(-z), {0, 1}),
        (2 + sp.sin(x), {1}),
        (a - b, {-1, 0, 1}),
        (sp.sqrt(x), {-1, 0, 1}),  # It may not be real.
        ((1 + sp.sqrt(x)) ** 2, {-1, 0, 1}),
        (a**5_000_000 - 1, {-1, 0, 1}),
    ],
    ids=str,
)
def test_the_signs_that_remain(expression, signs):
    assert possible_signs(expression) == signs


def test_a_condition_settles_a_factor():
    endemic = c / b - c / a
    assert possible_signs(endemic, a / b > 1) == {1} and possible_signs(endemic, a < b) == {-1}
    assert follows(endemic > 0, a > b) and not follows(endemic > 0, a >= b)
    assert not follows(endemic > 0, (a - b) ** 2 > 0)
    assert not follows(endemic > 0, (a - b) * (c - 1) > 0)
