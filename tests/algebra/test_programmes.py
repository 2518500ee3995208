import numpy as np
import sympy as sp

from modelc.algebra.linear import approximate, exact_amounts


def test_floats_choose_the_columns_and_the_amounts_are_exact():
    columns, goal = [{0: 3}, {0: 1, 1: 7}, {1: 1}], {0: 1, 1: 1}
    found = approximate(np.ones(3), np.array([[3.0, 1, 0], [0, 7, 1]]), np.ones(2))
    assert exact_amounts(columns, goal, found.x) == {0: sp.Rational(2, 7), 1: sp.Rational(1, 7)}


def test_a_mix_that_only_rounding_allows_is_refused():
    columns, goal = [{0: 1, 1: 1}], {0: 1, 1: 1 + sp.Rational(1, 10**20)}
    assert exact_amounts(columns, goal, np.ones(1)) is None
