"""Formulas and totals as an author writes them."""

import pytest
import sympy as sp

import modelc
from modelc.analysis.equilibria import conserved_totals
from tests.analysis.textbook import (
    A,
    C,
    E,
    I,
    Lam,
    R,
    S,
    V,
    a,
    beta,
    d,
    gamma,
    k,
    make,
    mu,
    textbook,
)

R0 = sp.Symbol("R0")


def written_out(formula, names):
    return written_out(formula.xreplace(dict(names)), names) if formula.has(*names) else formula


def test_sums_get_names_and_the_endemic_state_has_r0():
    model, expected = textbook("seir")
    result = modelc.analyse(model)
    assert set(result.r0.names.values()) == {mu + k, mu + gamma}
    assert result.r0.short == k * beta * Lam / (mu * sp.prod(result.r0.names))
    endemic = result.equilibria[1]
    assert endemic.short[I] == mu * (R0 - 1) / beta and endemic.short[S] == Lam / (mu * R0)
    assert written_out(endemic.names[R0], endemic.names) == expected
    for x, formula in endemic.short.items():
        value = written_out(formula, endemic.names).subs(model.parameters)
        assert float(value) == pytest.approx(endemic.state[x])
    assert not {name.name for name in result.r0.names} & {"k", "k1"}


def test_a_long_disease_free_value_gets_a_name_and_negative_points_one_line():
    sides = {
        S: Lam + a * S * (1 - S) - mu * S - beta * S * V,
        I: beta * S * V - d * I,
        V: k * I - V,
    }
    values = {Lam: 1, a: 2, mu: 1, beta: 3, d: 1, k: 4}
    result = modelc.analyse(make(sides, values, infected=[I, V]))
    (name,) = result.r0.names
    assert result.r0.short == sp.sqrt(beta * k * name / d) and name.name == "S_0"
    assert float(result.r0.expression.subs(values)) == pytest.approx(12**0.5)
    assert [x.negative for x in result.equilibria] == [False, False, True]
    assert "One point has negative entries" in str(result) and "Equilibrium 3" not in str(result)


@pytest.mark.parametrize("side", [S - S**3, 1 - S**2 - 3 * S / 2 - 2 + sp.Rational(1, 2)])
def test_what_is_no_population_shows_its_negative_points(side):
    assert "(has negative entries)" in str(modelc.analyse(make({S: side})))


def test_the_population_comes_before_other_totals():
    sides = {C: k * E, S: -S * I, E: S * I - k * E, I: a * k * E - I, A: (1 - a) * k * E, R: I}
    first, *others = conserved_totals(make(sides, {k: 2, a: 0.123}))
    assert (first.expression, first.value, first.plain) == (S + E + I + A + R, 5, True)
    assert len(others) == 2 and not others[-1].plain
