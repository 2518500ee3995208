import dataclasses
import pickle

import pytest
import sympy as sp

import modelc
from modelc import Caputo, Model, Ordinary, SpecError, delayed, t
from modelc.document.names import latex_name
from modelc.spec import exact

x, y, a, k = sp.symbols("x y a k")
D = Caputo(a)
MODEL = Model({D(x): -k * x, D(y): x}, {a: 0.5, k: 2}, {x: 1, y: k}, claims=["a claim"])


def test_replace_merges_mappings_and_leaves_the_original():
    variant = MODEL.replace(parameters={"k": 3}, equations={Ordinary()(x): y}, t_span=(1, 2))
    assert dict(variant.parameters) == {a: 0.5, k: 3}
    assert (variant.states, variant.rhs) == ((x, y), (y, x))
    assert variant.operators == (Ordinary(), D)
    assert (variant.t_span, variant.claims) == ((1, 2), ())
    assert (MODEL.parameters[k], MODEL.equations[D(x)]) == (2, -k * x)


def test_replace_names_a_mistyped_field():
    with pytest.raises(SpecError, match="Did you mean 'parameters'"):
        MODEL.replace(parameter={k: 1})


def test_a_model_is_immutable_and_can_be_pickled():
    with pytest.raises(dataclasses.FrozenInstanceError):
        MODEL.t_span = (0, 1)
    with pytest.raises(TypeError):
        MODEL.parameters[k] = 1
    assert pickle.loads(pickle.dumps(MODEL)).rhs == MODEL.rhs


def test_any_symbol_called_t_is_time():
    model = MODEL.replace(equations={D(x): sp.Symbol("t", positive=True) + sp.Symbol("t")})
    assert model.rhs[0] == 2 * t


def test_a_delay_reaches_every_state_and_time_inside_it():
    model = MODEL.replace(equations={D(x): delayed(t * x * delayed(y, 1), k) + delayed(y, 0)})
    assert model.rhs[0] == (t - k) * delayed(x, k) * delayed(y, k + 1) + y
    assert set(model.delays) == {k, k + 1}


def test_floats_are_read_as_the_decimals_they_show():
    assert exact(0.1 * x + 2.5e-7) == x / 10 + sp.Rational(1, 4_000_000)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("β", r"\beta"),
        (r"\tau_1", r"\tau_{1}"),
        ("H_{i}", "H_{i}"),
        (r"\input{x}%", r"\text{\textbackslash{}input\{x\}\%}"),
    ],
)
def test_names_are_typeset_or_stay_text(name, expected):
    assert latex_name(name) == expected


def test_a_constant_is_itself_however_often_it_is_delayed():
    x, k = sp.symbols("x k")
    twice = modelc.delayed(modelc.delayed(k, 1), 1)
    assert Model({modelc.Ordinary()(x): twice}, {k: 1}, {x: 1}).rhs == (k,)
