import pytest
import sympy as sp

from modelc import Caputo, delayed, t
from modelc.analysis.bounds import population_balance, positivity
from tests.analysis.textbook import R, S, a, make, textbook
from tests.helpers import shipped

x, y = sp.symbols("x y")


def test_the_balance_exposes_the_cancelled_zombie_term():
    model, (N, alpha, Z) = shipped("zombie")["zombie"], sp.symbols("N alpha Z")
    assert population_balance(model).expression == N and not population_balance(model).unmatched
    printed = model.replace(equations={model.operators[0](R): model.equations[R] - alpha * S * Z})
    balance = population_balance(printed)
    assert balance.expression == N - alpha * S * Z and balance.unmatched == (-alpha * S * Z,)


def test_the_balance_sees_through_a_common_denominator():
    model = textbook("vaccination")[0]
    joined = model.replace(equations={k: sp.together(v) for k, v in model.equations.items()})
    assert population_balance(joined) == population_balance(model)


@pytest.mark.parametrize(
    ("side", "expected"),
    [
        (y * (1 - a) - x, True),
        (y * (1 - 3 * a) - x, False),
        ((1 + sp.cos(t)) * y, True),
        ((y - 1) ** 2, True),
        (1 - sp.exp(-y), True),
        (y / (x + y) - x, True),
        (-delayed(x, 1), False),
        (1 - y / 1e9, False),
        (sp.cos(t), False),
        (y - sp.sin(y), None),
    ],
)
def test_positivity(side, expected):
    assert positivity(make({x: side, y: -y}, {a: 0.5})).invariant is expected


def test_positivity_of_shipped_models_and_high_orders():
    assert positivity(shipped("zombie")["zombie"]).invariant
    result = positivity(shipped("schistosomiasis")["schistosomiasis_reduced"])
    assert result.invariant is False and "H_i = 0" in result.reason
    assert not positivity(make({x: -x}, operator=Caputo(1.5), initial_slope={x: 0})).invariant


def test_gompertz_growth_is_positive():
    assert positivity(make({x: x * sp.log(a / x) - x * y, y: x - y}, {a: 5})).invariant


def test_a_cumulative_state_leaves_no_contact_unmatched():
    assert not population_balance(make({S: -S * x, x: S * x - x, y: S * x})).unmatched
