import numpy as np
import pytest
import sympy as sp

import modelc
from modelc import Caputo, Model, Ordinary
from modelc.analysis.stability import stability_at
from modelc.spec import Operator

x, y = sp.symbols("x y")


def spiral(first, second):
    return Model({first(x): x - 3 * y, second(y): 2 * x - y / 2}, initial={x: 1, y: 1})


def test_orders_are_scaled_in_their_ratio():
    """With the orders 2q and 3q, the roots are w = s^q of a polynomial, and |arg w| > q pi / 2."""
    roots = np.roots(np.polyadd(np.polymul([1, 0, -1], [1, 0, 0, 0.5]), [6]))
    q = 2 / np.pi * abs(np.angle(roots)).min()
    (point,) = modelc.analyse(spiral(Caputo(0.4), Caputo(0.6))).equilibria
    assert list(point.critical_orders.values()) == pytest.approx([2 * q, 3 * q], rel=1e-7)
    assert point.critical_order == point.critical_orders[y]


def test_an_ordinary_derivative_stays_as_it_is():
    critical = modelc.analyse(spiral(Caputo(0.5), Ordinary())).equilibria[0].critical_orders
    assert list(critical) == [x]
    nearby = (spiral(Caputo(critical[x] + d), Ordinary()) for d in (-1e-4, 1e-4))
    assert [stability_at(model, [0, 0]).stability for model in nearby] == ["stable", "unstable"]


def test_an_operator_of_ones_own_needs_no_normalisation():
    """With c0 = 1 - a, an eigenvalue v is critical where arg(v / (1 - c0 v)) = a pi / 2."""

    class Blended(Operator):
        c0 = property(lambda self: 1 - self.order)
        c1 = property(lambda self: self.order)

    order = stability_at(spiral(Blended(0.9), Blended(0.9)), [0, 0]).critical_order
    root = max(np.linalg.eigvals([[1, -3], [2, -0.5]]), key=np.imag)
    assert np.angle(root / (1 - (1 - order) * root)) == pytest.approx(order * np.pi / 2)
