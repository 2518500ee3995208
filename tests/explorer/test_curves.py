import math

import numpy as np
import pytest
import sympy as sp
from scipy.special import erfcx

import modelc
from modelc.document import as_text
from modelc.errors import Note
from modelc.explorer import explored_model as curves
from modelc.explorer.explored_model import (
    MAX_POINTS,
    ExploredModel,
    Request,
    Solver,
    read_data,
    thinned,
)
from tests.explorer.models import ROOT_OF_X, Q, module, never, subject


def frame(values, names=("x",), ordinary=False, **options):
    return Solver(subject(**options)).frame(Request(values, names, ordinary), never)


def said(found):
    return as_text(list(found.document()), 10**6)


def test_the_curves_at_the_order_and_at_order_1():
    found = frame({"N": 4, "half": 1}, ordinary=True)
    t, x = found.own.levels["x"]
    assert x == pytest.approx(3 * erfcx(2 * np.sqrt(t)), abs=1e-5)
    t, x = found.ordinary.levels["x"]
    assert x == pytest.approx(3 * np.exp(-2 * t), abs=1e-5)
    assert "dashed curves have alpha = 1." in said(found)


def test_order_1_replaces_an_order_that_is_a_number():
    x = sp.Symbol("x")
    fixed = modelc.build(modelc.Model({modelc.AtanganaBaleanu(0.5)(x): -x}, initial={x: 1}))
    (operator,) = curves.pose(ExploredModel(fixed), {}, ordinary=True)[0].operators
    assert (operator.c0, operator.c1, operator.power) == (0, 1, 1)


@pytest.mark.parametrize(
    ("order", "changed", "start"),
    [("1 - e", {"e": 0}, 4), ("e", {"e": 1}, 4), ("e**2 / 2", {}, 4**0.125)],
)
def test_order_1_reaches_whatever_else_holds_the_order(order, changed, start):
    x, e, order = *sp.symbols("x e"), sp.sympify(order)
    model = modelc.Model({modelc.Caputo(order)(x): -x}, {e: 0.5}, {x: 4**order})
    explored = ExploredModel(modelc.build(model))
    problem = curves.pose(explored, {}, ordinary=True)[0]
    assert curves.at_order_1(explored, {}) == changed
    assert (problem.operators[0].power, problem.initial[0]) == (1, pytest.approx(start))


def test_a_failure_keeps_its_message_and_the_curve_before_it():
    found = frame({Q: 2, "alpha": 1})
    assert found.own.levels["x"][0][-1] == pytest.approx(math.log(2), rel=1e-4)
    assert "blows up" in said(found) and "Solved" not in said(found)
    assert not (refused := frame({"alpha": 3})).own.levels and "order" in said(refused)


def test_an_output_without_a_value_is_reported():
    found = frame({"alpha": 1, "half": 1}, [ROOT_OF_X])  # x falls to 1/100 at t = 2.303.
    assert f"{ROOT_OF_X} has no finite value at t = 2.30" in said(found)


def test_the_solvers_doubts_are_shown(monkeypatch):
    solve = curves.solve
    monkeypatch.setattr(
        curves, "solve", lambda *given: (solve(*given)[0], Note("A doubt.", "doubt"))
    )
    assert "A doubt." in said(frame({}))


def test_counts_are_compared_with_the_models_rises():
    data = read_data(module(), {"t": [1, 2, 4], "new": [5, 3, 4]}, {"new": "x"}, increments="new")
    t, rises = frame({"alpha": 1}, data=data).own.rises[0]
    assert rises == pytest.approx(np.diff(np.exp(-np.array([0, 1, 2, 4])))[-t.size :], abs=1e-5)


def test_no_run_is_repeated(monkeypatch):
    solve, orders = curves.solve, []

    def counted(problem, *rest):
        orders.append(problem.operators[0].order)
        return solve(problem, *rest)

    monkeypatch.setattr(curves, "solve", counted)
    solver = Solver(subject())
    for order, names in ((0.5, ("x",)), (0.5, (ROOT_OF_X,)), (0.7, ("x",)), (1, ("x",))):
        solver.frame(Request({"alpha": order}, names, True), never)
    assert orders == [0.5, 1, 0.7]


def test_thinning_keeps_every_spike():
    t, y = np.arange(100_003.0), np.zeros(100_003)
    y[[17, 50_001, 100_001]] = 3, -2, 5
    times, values = thinned(t, y)
    assert times.size <= MAX_POINTS + 2 and (np.diff(times) > 0).all()
    assert list(times[values != 0]) == [17, 50_001, 100_001] and times[-1] == t[-1]
