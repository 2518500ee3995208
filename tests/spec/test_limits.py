"""The limits of a model's size."""

import pytest
import sympy as sp

from modelc import Model, Ordinary, SpecError
from modelc.codegen import render
from modelc.runtime.modules import import_source
from modelc.spec import reading

X = sp.symbols("x:1200")
TOTAL = sp.Add(*X)


def make(side, **fields):
    return Model({Ordinary()(x): side(x) for x in X}, {}, dict.fromkeys(X, 1), **fields)


def test_a_sum_may_run_over_all_the_states():
    module = import_source(render(make(lambda x: 1, outputs={"total": TOTAL})))
    out = [0.0]
    module._output.function(0, range(1200), [], [], out)
    assert out == [1200 * 1199 / 2]


def test_too_many_states_are_refused(monkeypatch):
    monkeypatch.setattr(reading, "MAX_STATES", 1199)
    with pytest.raises(SpecError, match="from 1 to 1,199"):
        make(lambda x: 1)


def test_too_dense_a_model_is_refused_when_it_is_made():
    with pytest.raises(SpecError, match="over 1,000,000 entries"):
        make(lambda x: x * TOTAL)


def test_a_formula_that_doubles_again_and_again_is_refused():
    side = X[0]
    for _ in range(17):
        side = sp.Add(sp.sin(side, evaluate=False), sp.cos(side, evaluate=False), evaluate=False)
    with pytest.raises(SpecError, match="once those that repeat are written out"):
        Model({Ordinary()(X[0]): side}, {}, {X[0]: 1})
